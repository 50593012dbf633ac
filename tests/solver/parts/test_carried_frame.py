"""Carrying a fit along a frame to a point within it."""

from dataclasses import replace

import numpy as np
from numerical_support import Driver

from parmin.problem.requests import evaluate
from parmin.solver.parts.frames import Frame, measure_frame
from parmin.solver.parts.quadratic.conjugate_frame import carried, with_frame


def test_a_fit_along_a_frame_vouches_only_for_a_point_that_it_foresaw():
    driver = Driver(lambda x: np.sum((x - 2) ** 2), [2.001, 2.0])
    model = driver.first_model()
    frame = Frame(0.01 * np.eye(2), model.scale, np.zeros(2, bool))
    model = with_frame(model, driver(measure_frame(driver.plan, frame, model.centre)))
    least, beyond = driver(evaluate([np.array([2.0, 2.0]), np.array([2.0, 2.1])]))
    there = carried(model, least, doubt=1e-12)
    assert there.frame_quadratic.centre is least and np.abs(there.gradient).max() < 1e-9
    assert carried(model, beyond, doubt=1e-12) is None
    assert carried(model, replace(least, values=least.values - 1e-9), doubt=1e-12) is None

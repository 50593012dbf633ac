"""A frame's cross terms: taken from the model if they pass a test, and else measured."""

from dataclasses import replace

import numpy as np
import pytest
from numerical_support import Driver, quadratic
from numpy.testing import assert_allclose

from parmin.derivatives.frames import Frame
from parmin.models.hessians import Hessians
from parmin.termination.cross_terms import verified_fit

N = 8
WHOLE = N * (N + 3) // 2


@pytest.mark.parametrize(("unknown", "is_cheap"), [(0.0, True), (3.0, False)])
def test_the_fit_is_right_whether_or_not_the_model_is(unknown, is_cheap):
    believed = 2 * np.eye(N) + 0.1
    hessian = believed.copy()
    hessian[2, 5] = hessian[5, 2] = 0.1 + unknown  # Enough to make it a saddle.
    driver = Driver(quadratic(hessian, 1, 1), np.ones(N), n_workers=1)
    model = replace(driver.first_model(), hessians=Hessians(believed[None], 1))
    frame = Frame(np.eye(N) / 100, np.ones(N), np.zeros(N, bool))
    fit = driver(verified_fit(driver.plan, model, frame, 1e-8))
    assert_allclose(fit.curvatures[0] * 100**2, hessian, atol=1e-6)
    assert (len(driver.points) < WHOLE) == is_cheap

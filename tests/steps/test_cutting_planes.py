"""The bundle method's planes, around the kink of |x - 1|."""

import numpy as np
import pytest
from numerical_support import Driver

from parmin.problem.evaluation import Layout
from parmin.steps.cutting_planes import CuttingPlanes
from parmin.steps.merit.penalties import ExactPenalty


def minimum(centre, places, proximity):
    driver = Driver(lambda x: abs(x[0] - 1), [centre])
    planes = CuttingPlanes(driver.plan, np.ones(1), np.ones(1), step=1e-8)
    driver(planes.add([np.array([place]) for place in places], driver.plan.random()))
    return planes.minimum(ExactPenalty(Layout(), np.zeros(1)), driver.at(driver.x), proximity)


def test_one_plane_gives_a_gradient_step_of_the_proximal_length():
    step, promised, assessment = minimum(3.0, [3.0], proximity=4.0)
    assert (step[0], promised) == pytest.approx((-0.25, 0.25), rel=1e-2)
    assert not assessment.stationary


def test_two_planes_lead_to_the_kink():
    step, promised, _ = minimum(1.2, [1.2, 0.9], proximity=1.0)
    assert (step[0], promised) == pytest.approx((-0.2, 0.2), rel=1e-3)


def test_only_nearby_planes_on_both_sides_prove_the_kink_a_minimum():
    assert minimum(1.0, [0.9999, 1.0001], proximity=1.0)[2].stationary
    assert not minimum(1.0, [0.5, 1.5], proximity=1.0)[2].stationary


@pytest.mark.parametrize(("slope", "is_tangent"), [(1.0, True), (0.0, False)])
def test_a_plane_that_was_taken_across_the_kink_is_dropped(slope, is_tangent):
    driver = Driver(lambda x: abs(x[0] - 1), [1.01])
    centre, jacobian = driver.at(driver.x), np.array([[slope]])
    planes = CuttingPlanes(
        driver.plan, np.ones(1), np.ones(1), 1e-8, [centre], [jacobian], np.ones(1)
    )
    assert driver(planes.are_tangent(driver.plan.random())) == is_tangent
    assert len(planes.points) == is_tangent

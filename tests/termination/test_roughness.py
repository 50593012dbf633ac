"""Kinks, told from sharp bends."""

import numpy as np
import pytest
from numerical_support import Driver

from parmin.termination.roughness import is_rough_along


@pytest.mark.parametrize(
    ("shape", "is_rough"),
    [
        (lambda t: abs(t - 0.4), True),
        (lambda t: t + (t > 0.6), True),
        (lambda t: 3 * t, False),
        (lambda t: 1e6 * (t - 0.4) ** 4, False),
        (lambda t: np.exp(2 * t), False),
    ],
    ids=["kink", "jump", "line", "quartic", "exponential"],
)
def test_only_what_no_polynomial_fits_is_rough(shape, is_rough):
    driver = Driver(lambda x: shape((x[0] - 1) / 0.1), [1.0])
    assert driver(is_rough_along(driver.plan, driver.model(), np.array([0.1]))) == is_rough


def test_a_kink_in_a_slack_constraint_does_not_count():
    driver = Driver(lambda x: {"fun": x[0], "ineq": 5 - abs(x[0] - 1.04)}, [1.0])
    assert not driver(is_rough_along(driver.plan, driver.model(), np.array([0.1])))

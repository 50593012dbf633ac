"""Noise estimates, on outputs whose noise is known."""

from dataclasses import replace

import numpy as np
import pytest
from numerical_support import Driver, for_seeds
from numpy.testing import assert_allclose

from parmin.problem.box import Box
from parmin.solver.parts.noise import (
    POSITIONS,
    SHORT_LINE,
    NoiseLine,
    measure_noise,
    scatter,
    short_line_noise,
)


def smooth(x):
    return np.exp(x[0]) + np.sin(3 * x[1])


def estimates(fun, count=15):
    """On so many lines. One alone has too few points to be within a factor of two."""
    driver = Driver(fun, [0.7, 1.3])
    known = driver.at(driver.x), np.ones(2), np.zeros(1), np.ones(1, bool), np.zeros(1)
    plans = (replace(driver.plan, seed=line) for line in range(count))
    return [driver(measure_noise(plan, *known))[0] for plan in plans]


@pytest.mark.parametrize("degree", [1, 3, 4])
def test_scatter_ignores_the_polynomial_and_its_square_is_unbiased(degree):
    random = np.random.default_rng(0)
    signal = np.vander(POSITIONS, degree + 1) @ random.normal(0, 1e3, (degree + 1, 4000))
    found = scatter(POSITIONS, signal + random.normal(0, 0.5, signal.shape), degree)
    assert np.mean(found**2) == pytest.approx(0.25, rel=0.05)


@pytest.mark.parametrize("deviation", [1e-10, 1e-6, 1e-2])
def test_random_noise_is_measured(deviation):
    random = np.random.default_rng(1)
    found = estimates(lambda x: smooth(x) + random.normal(0, deviation))
    assert 0.6 < np.median(found) / deviation < 1.5


@pytest.mark.parametrize("decimals", [2, 4, 7])
def test_rounding_has_the_deviation_of_a_uniform_error(decimals):
    found = estimates(lambda x: round(smooth(x), decimals))
    assert 0.6 < np.median(found) / (10.0**-decimals / np.sqrt(12)) < 1.5


def test_a_smooth_output_has_none_even_with_a_kink_at_the_centre():
    assert max(estimates(lambda x: smooth(x) + abs(x[0] - 0.7))) < 1e-13


def test_failed_points_are_left_out():
    driver = Driver(lambda x: np.nan if x[0] > 0.8 else 2 * x[0], [0.0])
    positions, changes = driver(NoiseLine(driver.x, np.ones(1), 8).sample(driver.at([0])))
    assert len(positions) == 7
    assert_allclose(changes[:, 0], 2 * positions)


def test_a_short_line_tells_noise_from_curvature():
    positions = np.r_[0, POSITIONS]
    noisy = np.random.default_rng(2).normal(0, 1e-8, len(positions))
    changes = np.column_stack([np.expm1(SHORT_LINE * positions), noisy])
    none, some = short_line_noise(positions, changes, np.ones(2))
    assert none == 0 and 1e-8 < some < 3e-8


@for_seeds(10)
def test_a_line_from_a_corner_leads_inside(random):
    box, corner = Box(np.zeros(5), np.ones(5)), random.integers(0, 2, 5).astype(float)
    points = np.array(NoiseLine.from_point(corner, np.full(5, 0.1), 8, box, random).points)
    assert np.all((points > 0) & (points < 1))


def test_printed_digits_are_recognized_on_one_line_however_many_steps_it_crosses():
    found = estimates(lambda x: 250 - round(100 * smooth(x), 3))
    assert_allclose(found, 1e-3 / np.sqrt(12))

"""The extrapolation of a branch."""

import numpy as np
import pytest

from parmin.solver.parts.extrapolation import extrapolated


@pytest.mark.parametrize("seed", range(5))
def test_powers_lines_and_bounds_are_followed_exactly(seed):
    random = np.random.default_rng(seed)
    *nodes, position = np.cumsum(random.uniform(0.05, 0.2, 5))
    power, slope = random.normal(size=2)

    def branch(t):
        return np.array([-3 * np.exp(power * t), slope * (t - np.mean(nodes)), 0.1, 0.0])

    guess = extrapolated(np.array(nodes[::-1]), np.array([*map(branch, nodes[::-1])]), position)
    assert guess == pytest.approx(branch(position))
    assert guess[2:].tolist() == [0.1, 0.0]


def test_a_leap_is_not_repeated():
    answers = np.array([[5.0, -1.0], [1.02, 1.0], [1.01, 1.0]])
    assert extrapolated(np.array([3.0, 2.0, 1.0]), answers, 4.0).tolist() == [5.0, -1.0]

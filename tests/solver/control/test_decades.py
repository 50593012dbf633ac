"""Variables that span decades, without a `scale` that says so."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax, xlogy

import parmin


def test_what_rounding_leaves_of_a_zero_is_no_scale():
    def goffin(z):
        x, bound = z[:-1], z[-1]
        return {"fun": bound, "ineq": bound - (50 * x - x.sum())}

    result = parmin.minimize(goffin, [*np.arange(50) - 24.5, 0], workers=1, n_workers=64)
    assert result.success and result.nrounds <= 20 and abs(result.fun) < 1e-9


@pytest.mark.parametrize(
    "fun", [lambda x: (np.log10(x[0]) + 7) ** 2, lambda x: 1e-7 / x[0] + 1e7 * x[0]]
)
def test_a_steep_bend_among_small_values_is_not_taken_for_a_kink(fun):
    result = parmin.minimize(fun, [0.5], bounds=[(1e-12, 1)], workers=1, n_workers=16)
    assert result.success and result.method == "sqp" and result.nrounds <= 35
    assert result.x[0] == pytest.approx(1e-7, rel=1e-3)


def free_energy(energies):
    return lambda x: {"fun": energies @ x + xlogy(x, x).sum(), "eq": x.sum() - 1}


@pytest.mark.parametrize(("method", "rounds"), [("auto", 45), ("multipliers", 110)])
def test_fractions_with_an_infinite_slope_at_zero_are_found_in_their_roots(method, rounds):
    energies = np.array([1.0, 14, 3, 9, 18, 0.5])
    result = parmin.minimize(
        free_energy(energies),
        np.full(6, 1 / 6),
        bounds=[(0, 1)] * 6,
        method=method,
        workers=1,
        n_workers=8,
    )
    assert result.success and result.nrounds <= rounds
    assert result.x == pytest.approx(softmax(-energies), abs=1e-4)
    assert result.jac[[0, 5]] == pytest.approx(1 - logsumexp(-energies), abs=1e-2)


def test_a_logarithm_does_not_hide_that_a_tiny_fraction_should_grow():
    energies = np.array([6.0, 1, 2])
    result = parmin.minimize(
        free_energy(energies),
        [1e-12, 0.7, 0.3],
        bounds=[(1e-14, 1)] * 3,
        scale="log",
        workers=1,
        n_workers=8,
    )
    assert result.success and result.fun == pytest.approx(-logsumexp(-energies), abs=1e-5)


def test_bounds_that_span_decades_turn_a_run_to_logarithms_at_its_first_bad_step():
    def cost(x):
        return x[0] / 50 + 50 / x[0] + x[1] * x[2] + 1e-3 / x[1] + 1e3 / x[2]

    bounds = [(1e-3, 1e6), (1e-7, 1e2), (1e-1, 1e8)]
    result = parmin.minimize(cost, [700, 8e-3, 150], bounds=bounds, workers=1, n_workers=4)
    assert result.success and result.fun == pytest.approx(5, rel=1e-5) and result.nrounds <= 35

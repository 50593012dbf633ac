"""Problems with far more entries in their Hessians than the workers can measure."""

from functools import cache

import numpy as np
import pytest
from known_problems import solve
from numpy.testing import assert_allclose

N = 60


def dense_quadratic(kind):
    """A function, its Hessian and its minimum."""
    random = np.random.default_rng(0)
    if kind == "low rank":
        rows = random.standard_normal((5, N))
        hessian = rows.T @ rows + 0.1 * np.eye(N)
    else:
        rotation = np.linalg.qr(random.standard_normal((N, N)))[0]
        hessian = rotation * np.geomspace(0.1, 10, N) @ rotation.T
    minimum = random.uniform(1, 3, N)
    return lambda x: 1 + (x - minimum) @ hessian @ (x - minimum) / 2, hessian, minimum


@cache
def solved(kind, uneven):
    start = np.linspace(0.1, 2, N) if uneven else np.ones(N)
    return solve(dense_quadratic(kind)[0], start, n_workers=64, max_rounds=4 * N)


@pytest.mark.parametrize("uneven", [False, True], ids=["even start", "uneven start"])
@pytest.mark.parametrize("kind", ["low rank", "rotated"])
def test_a_dense_quadratic_is_solved_in_a_few_steps_for_each_variable(kind, uneven):
    result, minimum = solved(kind, uneven), dense_quadratic(kind)[2]
    assert result.success
    assert_allclose(result.x, minimum, atol=5e-3)


def test_a_dense_quadratic_under_an_equality_has_the_right_multiplier():
    fun, hessian, minimum = dense_quadratic("low rank")
    result = solve(
        lambda x: {"fun": fun(x), "eq": [x.sum() - N]}, np.ones(N), n_workers=64, max_rounds=4 * N
    )
    expected = (N - minimum.sum()) / np.linalg.inv(hessian).sum()
    assert result.success
    assert result.multipliers["eq"] == pytest.approx([expected], rel=1e-3)


def test_units_cost_few_rounds():
    fun, _, minimum = dense_quadratic("rotated")
    start, units = np.linspace(0.1, 2, N), 10 ** np.random.default_rng(1).uniform(-3, 3, N)
    plain = solved("rotated", True)
    scaled = solve(lambda x: 1e3 * fun(x / units), start * units, n_workers=64)
    assert scaled.success
    assert_allclose(scaled.x / units, minimum, atol=5e-3)
    assert scaled.nrounds <= 1.5 * plain.nrounds


@pytest.mark.parametrize("n_workers", [16, 64])
def test_convex_secants_do_not_hide_a_saddle(n_workers):
    fun, _, _ = dense_quadratic("rotated")
    result = solve(
        lambda x: fun(x[1:]) + (x[0] ** 2 - 1) ** 2, np.r_[0.0, np.ones(N)], n_workers=n_workers
    )
    assert result.success
    assert abs(result.x[0]) == pytest.approx(1, abs=1e-3)


def test_a_concave_stretch_after_a_steep_one_is_not_crawled_along():
    bends = np.linspace(1e-3, 2e-3, N)
    result = solve(
        lambda x: 100 * (x[0] - 2) ** 2 - bends @ x[1:] ** 2,
        np.ones(N + 1),
        bounds=[(0, 50)] * (N + 1),
        n_workers=64,
        max_rounds=40,
    )
    assert result.success
    assert_allclose(result.x[1:], 50)

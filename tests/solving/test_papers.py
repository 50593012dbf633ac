"""Unaccelerated, each method reproduces what its paper says of it."""

import numpy as np
import pytest
from known_problems import HOCK_SCHITTKOWSKI, INNERS, PLAIN, A, rosenbrock, solve
from numpy.testing import assert_allclose


def quadratic(n):
    random = np.random.default_rng(n)
    rotation = np.linalg.qr(random.standard_normal((n, n))).Q
    hessian = rotation * np.linspace(1, 10, n) @ rotation.T
    minimum = random.standard_normal(n)
    return hessian, minimum, lambda x: (x - minimum) @ hessian @ (x - minimum) / 2


def funs(result):
    return np.array([record.fun for record in result.history])


def parameters(result):
    return np.array([record.parameter for record in result.history[1:]])


@pytest.mark.parametrize("n", [3, 8, 20])
@pytest.mark.parametrize("n_workers", [1, 64])
def test_chazan_miranker_ends_a_quadratic_in_n_conjugate_cycles(n, n_workers):
    hessian, minimum, fun = quadratic(n)
    result = solve(fun, np.zeros(n), method="chazan-miranker", options=PLAIN, n_workers=n_workers)

    points = np.array([record.x for record in result.history])
    assert fun(points[n]) < 1e-20
    assert np.abs(points[n] - minimum).max() < 1e-11
    assert np.abs(points[n - 1] - minimum).max() > 1e-4
    moves = np.diff(points[: n + 1], axis=0)
    moves /= np.sqrt(np.sum(moves @ hessian * moves, axis=1))[:, None]
    assert_allclose(moves @ hessian @ moves.T, np.eye(n), atol=1e-9)
    assert result.success


@pytest.mark.parametrize("accelerate", [False, True])
def test_chazan_miranker_descends_to_the_minimum_of_a_convex_function(accelerate):
    def fun(x):
        return np.sum(np.exp(x) - x) + np.sum(np.diff(x) ** 4)

    result = solve(
        fun, [1, -2, 3, 0.5], method="chazan-miranker", options={"accelerate": accelerate}
    )
    assert result.success
    assert_allclose(result.x, 0, atol=1e-5)
    assert np.all(np.diff(funs(result)) <= 0)


@pytest.mark.parametrize("n_workers", [1, 3, 64])
def test_plain_chazan_miranker_follows_a_valley_onto_a_bound(n_workers):
    bounds = [(-2, 0.5), (-2, 2), (-2, 2)]
    result = solve(
        rosenbrock,
        [-1, 1, 1],
        bounds=bounds,
        method="chazan-miranker",
        options=PLAIN,
        n_workers=n_workers,
    )
    assert result.success
    assert_allclose(result.x, [0.5, 0.257426, 0.066268], atol=1e-4)


@pytest.mark.parametrize("inner", ["quasi-newton", "newton", "chazan-miranker"])
def test_sumt_follows_the_path_of_the_inverse_barrier(inner):
    result = A.solve(method="sumt", inner=inner, options={**PLAIN, "barrier": "inverse"})
    assert result.success
    assert_allclose(parameters(result)[:5], 0.1 ** np.arange(5))
    for record in result.history[1:8]:
        root = record.parameter**0.5
        assert_allclose(record.x, [(1 + root) ** 0.5, root], atol=1e-7)


@pytest.mark.parametrize("barrier", ["inverse", "log"])
@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("maxiter", [1, 3, 100])
def test_sumt_brackets_the_minimum(barrier, accelerate, maxiter):
    options = {"accelerate": accelerate, "barrier": barrier, "maxiter": maxiter}
    result = A.solve(method="sumt", options=options)
    assert result.lower_bound <= A.f < result.fun
    assert result.maxcv == 0
    if maxiter == 100:
        assert result.fun - result.lower_bound < 1e-6


def test_extrapolation_shortens_sumt():
    runs = [A.solve(method="sumt", options={**PLAIN, "extrapolate": on}) for on in (True, False)]
    assert all(run.success for run in runs)
    assert runs[0].nit < runs[1].nit
    assert runs[0].nrounds < runs[1].nrounds


@pytest.mark.parametrize("inner", ["quasi-newton", "newton"])
def test_sumt_without_parameters_lies_on_the_path_of_sumt(inner):
    options = {**PLAIN, "distance": "inverse", "maxiter": 22}
    result = A.solve(method="centers", inner=inner, options=options)
    drops, gaps = -np.diff(funs(result)), funs(result) - A.f

    assert_allclose(result.history[1].x, [1.675600, 1.807636], atol=1e-6)
    for record, drop in zip(result.history[1:], drops, strict=True):
        assert_allclose(record.x, [(1 + drop) ** 0.5, drop], atol=1e-6)
    assert np.all(np.diff(drops) < 0)
    assert gaps[-1] / gaps[-2] == pytest.approx(0.75, abs=1e-3)


def test_centers_needs_only_continuity():
    def kinked(x):
        return {"fun": abs(x[0] - 1) + 2 * abs(x[1] - 2), "ineq": 2 - abs(x[0]) - abs(x[1] - 0.5)}

    options = {"distance": "inverse", "maxiter": 12}
    result = solve(kinked, [0.1, 0.2], method="centers", inner="chazan-miranker", options=options)
    assert_allclose(result.x, [0.5, 2], atol=1e-4)
    assert result.maxcv == 0


@pytest.mark.parametrize(("beta", "factor"), [(0.25, 1 / 3), (1, 2 / 3)])
@pytest.mark.parametrize("inner", ["quasi-newton", "newton"])
def test_logarithmic_centers_converge_at_the_rate_of_mifflin(beta, factor, inner):
    result = A.solve(
        method="centers", inner=inner, options={**PLAIN, "distance": "log", "beta": beta}
    )
    drops, gaps = -np.diff(funs(result)), funs(result) - A.f
    k, s = int(np.argmax(gaps < 1e-4)), 2 * beta

    assert result.success
    assert np.all(drops > 0)
    assert all(record.maxcv == 0 for record in result.history)
    assert np.all(gaps[1 : k + 1] <= s * drops[:k] * (1 + 1e-4))
    assert gaps[k] / gaps[k - 1] == pytest.approx(factor, abs=2e-3)
    margins = A.fun(result.history[k].x)["ineq"]
    assert_allclose(beta * drops[k - 1] / np.array(margins), A.ineq, rtol=5e-3)
    assert A.f - 1e-6 < result.lower_bound <= A.f


def test_mifflins_steepest_ascent_keeps_the_bound_on_the_gap():
    beta, eps, diameter = 0.25, 0.05, 9
    options = {**PLAIN, "distance": "log", "beta": beta, "eps": eps, "maxiter": 5}
    result = A.solve(method="centers", inner="steepest", options=options)
    drops, gaps = -np.diff(funs(result)), funs(result)[1:] - A.f
    assert np.all(gaps <= (2 * beta + eps * diameter) * drops)
    assert gaps[-1] / gaps[-2] == pytest.approx(1 / 3, abs=0.02)


def test_huards_center_is_equally_far_from_every_side():
    result = A.solve(method="centers", options={**PLAIN, "distance": "min", "maxiter": 5})
    for record in result.history[1:]:
        assert_allclose(A.fun(record.x)["ineq"], record.parameter - record.fun, rtol=1e-4)
    assert len(result.history) == 6


def test_relaxation_moves_the_level_part_of_the_way():
    result = A.solve(method="centers", options={**PLAIN, "relaxation": 0.4, "maxiter": 6})
    levels, values = parameters(result), funs(result)[1:]
    assert_allclose(levels[1:], levels[:-1] + 0.4 * (values[:-1] - levels[:-1]))


@pytest.mark.parametrize("inner", ["quasi-newton", "newton"])
def test_morrisons_bounds_rise_to_the_minimum(inner):
    result = A.solve(method="morrison", inner=inner, options={**PLAIN, "lower_bound": 0})
    levels, values = parameters(result), funs(result)[1:]

    assert result.success
    assert_allclose(levels[:4], [0, 0.869620, 1.390741, 1.737013], atol=1e-6)
    assert np.all(np.diff(levels) > 0)
    assert np.all(np.diff(values) > 0)
    assert np.all((levels < values) & (values < A.f))
    assert A.f - 1e-6 < result.lower_bound <= A.f + 1e-12


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("lower_bound", [None, 2.7, 5, 1e3])
def test_morrison_finds_a_bound_or_recovers_from_a_wrong_one(accelerate, lower_bound):
    result = A.solve(
        method="morrison", options={"accelerate": accelerate, "lower_bound": lower_bound}
    )
    assert result.success
    assert_allclose(result.x, A.x, atol=1e-6)


@pytest.mark.parametrize(
    "norm", [lambda h: np.sqrt(h @ [[2, 1], [1, 3]] @ h), lambda h: np.linalg.norm(h, 4)]
)
def test_morrison_minimizes_with_the_callers_norm(norm):
    def fun(x):
        return {"fun": x @ x, "eq": [x[0] + x[1] - 2, x[1] - x[2] - 1]}

    options = {**PLAIN, "norm": norm, "lower_bound": 0, "weights": 2, "maxiter": 5}
    result = solve(fun, [3, 2, 1], method="morrison", options=options)
    first = fun(result.history[1].x)
    root = np.sqrt(first["fun"] ** 2 + 2 * norm(np.array(first["eq"])) ** 2)
    assert result.history[2].parameter == pytest.approx(root)
    assert_allclose(result.history[-1].x, [1, 1, 0], atol=0.05)


def test_the_penalty_stops_growing_only_in_algorithm_2():
    problem = HOCK_SCHITTKOWSKI["43"]
    options = {**PLAIN, "penalty": 0.5, "growth": 1.5}
    limited = problem.solve(method="multipliers", inner="newton", options=options)
    unlimited = problem.solve(
        method="multipliers", inner="newton", options={**options, "limit_penalty": False}
    )
    assert limited.success
    assert unlimited.success
    assert np.all(np.diff(parameters(unlimited)) > 0)
    assert np.all(parameters(limited)[-6:] == parameters(limited)[-1])
    errors = [np.linalg.norm(record.x - problem.x) for record in limited.history]
    assert len(errors) > 8
    assert np.all(np.diff(errors[:8]) < 0)


def test_the_multiplier_error_shrinks_in_proportion_to_the_penalty():
    def fun(x):
        return {"fun": x @ x / 2, "eq": x[0] + x[1] - 0.1}

    for penalty in (10, 100):
        options = {**PLAIN, "penalty": penalty, "inner_tol": 1e-12}
        result = solve(fun, [1, 2], method="multipliers", inner="newton", options=options)
        # The multiplier changes by c times the violation.
        first, second = result.history[1:3]
        assert first.parameter == second.parameter == penalty
        assert second.maxcv / first.maxcv == pytest.approx(1 / (1 + 2 * penalty), rel=1e-3)


def test_frozen_multipliers_give_the_plain_penalty_method():
    options = {**PLAIN, "multiplier_limit": 0, "limit_penalty": False, "inner_tol": 1e-9}
    result = A.solve(method="multipliers", inner="newton", options=options)
    for record in result.history[1:5]:
        assert record.x[1] == pytest.approx(-1 / record.parameter, rel=1e-4)


def test_the_step_limit_holds_every_step_of_a_subproblem():
    options = {**PLAIN, "step_limit": 0.05}
    points = []
    solve(
        lambda x: points.append(x[0]) or x[0] ** 2,
        [1.0],
        method="multipliers",
        inner="newton",
        options=options,
    )
    reached = np.minimum.accumulate(points)
    assert np.max(-np.diff(reached)) <= 0.05 + 1e-12
    assert reached[-1] < 1e-6


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("inner", INNERS)
def test_a_start_on_a_saddle_ends_at_a_minimum(accelerate, inner):
    def fun(x):
        return x[0] * x[1] + np.sum(x**4) / 4

    result = solve(
        fun, [0, 0], method="multipliers", inner=inner, options={"accelerate": accelerate}
    )
    assert result.success
    assert result.fun == pytest.approx(-0.5)


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("n_workers", [1, 16])
@pytest.mark.parametrize(("method", "inner"), [("multipliers", "newton"), ("sqp", None)])
def test_a_start_on_a_constrained_maximum_ends_at_the_minimum(accelerate, n_workers, method, inner):
    def fun(x):
        return {"fun": x[0], "eq": x @ x - 1}

    options = {"accelerate": accelerate}
    result = solve(fun, [1, 0], method=method, inner=inner, options=options, n_workers=n_workers)
    assert result.success
    assert_allclose(result.x, [-1, 0], atol=1e-5)

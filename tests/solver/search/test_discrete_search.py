"""Whole solves with discrete variables. Each checks that only allowed values were evaluated."""

import itertools
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from numerical_support import for_seeds, positive_definite, quadratic
from scipy.optimize import LinearConstraint

import parmin
from parmin import Status
from parmin.jobs.parsing import load_job

GAUGES = [0.8, 1.0, 1.5, 2.0, 4.5]
BEAM = {"bounds": [(1, 6), (2, 12), (None, None)], "discrete": [None, 1, GAUGES]}
BEST_BEAM = [(75 / 5**0.5) ** 0.5, 5, 0.8]


def beam(x):
    depth, ribs, gauge = x
    return {"fun": gauge * (depth + ribs + 4), "ineq": gauge * depth**2 * ribs**0.5 - 60}


def watched(fun, discrete):
    def checked(x):
        for value, allowed in zip(
            x, np.broadcast_to(discrete, len(x)) if np.isscalar(discrete) else discrete, strict=True
        ):
            if isinstance(allowed, list) and value not in allowed:
                pytest.fail(f"{value} is not in the catalogue")
            if np.isscalar(allowed) and value != round(round(value / allowed) * allowed, 9):
                pytest.fail(f"{value!r} is not a multiple of {allowed}")
        return fun(x)

    return checked


def solve(fun, x0, discrete, **keywords):
    keywords = {"workers": 1, "n_workers": 8} | keywords
    return parmin.minimize(watched(fun, discrete), x0, discrete=discrete, **keywords)


def assert_best_beam(result):
    assert result.success
    np.testing.assert_allclose(result.x, BEST_BEAM, rtol=1e-5)


def test_the_pressure_vessel():
    def vessel(x):
        s, h, r, length = x
        cost = 0.6224 * s * r * length + 1.7781 * h * r**2 + s**2 * (3.1661 * length + 19.84 * r)
        volume = np.pi * r**2 * (length + 4 / 3 * r)
        return {"fun": cost, "ineq": [s - 0.0193 * r, h - 0.00954 * r, volume - 1_296_000]}

    bounds, steps = [(0, 6.1875)] * 2 + [(10, 200)] * 2, [0.0625, 0.0625, None, None]
    result = solve(vessel, [1.25, 0.625, 50, 120], steps, bounds=bounds, n_workers=16)
    assert result.success and result.nrounds <= 30
    assert result.fun == pytest.approx(6059.714, abs=1e-3)
    assert result.x[:2].tolist() == [0.8125, 0.4375]
    for neighbour in "x[0] = 0.75", "x[0] = 0.875", "x[1] = 0.375", "x[1] = 0.5":
        assert neighbour in result.message
    assert np.isnan(result.jac[:2]).all() and np.isfinite(result.jac[2:]).all()


@for_seeds(2)
def test_correlated_quadratics_match_enumeration(random):
    hessian, centre = positive_definite(random, 5, 300), random.uniform(-2, 2, 5)
    reduced = quadratic(np.linalg.inv(np.linalg.inv(hessian)[:3, :3]), centre[:3], 1.0)
    least = min(map(reduced, itertools.product(range(-4, 5), repeat=3)))
    fun = quadratic(hessian, centre, 1.0)
    result = solve(
        fun, np.zeros(5), [1] * 3 + [None] * 2, bounds=[(-4, 4)] * 3 + [(None, None)] * 2
    )
    assert result.success and result.fun == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize(
    "keywords",
    [
        {"n_workers": 1},
        {"n_workers": 32},
        {"starts": 2},
        {"scale": ["log", 3, "log"]},
        {"inner": "newton", "grain": "subproblem"},
        {"asynchronous": True},
    ],
    ids=str,
)
def test_other_settings_reach_the_same_beam(keywords):
    result = solve(beam, [4, 6.3, 1.9], **BEAM, **keywords)
    assert_best_beam(result)
    assert result.history[0].x.tolist() == [4, 6, 2]


def test_derivatives_in_discrete_variables_are_not_believed():
    result = solve(
        lambda x: (x[0] - x[1] / 3) ** 2 + (x[1] - 4.2) ** 2,
        [0, 0],
        [None, 1],
        jac=lambda x: [2 * (x[0] - x[1] / 3), 0.0],
    )
    assert result.success and result.njev and result.x == pytest.approx([4 / 3, 4])


def test_a_fit_keeps_its_residuals():
    times = np.linspace(0.1, 2, 9)
    result = solve(
        lambda x: {"residuals": x[0] * times ** x[1] - 2.5 * times**3},
        [1, 1],
        [None, 1],
        bounds=[(0, 9)],
    )
    assert result.success and result.x == pytest.approx([2.5, 3], rel=1e-5)
    assert np.isnan(result.stderr).tolist() == [False, True]
    assert result.residuals == pytest.approx(0 * times, abs=1e-4)


def test_a_range_of_a_million_takes_few_rounds():
    result = solve(lambda x: 3e9 / x[0] + 0.7 * x[0], [1], 1, bounds=[(1, 1e6)])
    assert result.success and result.x == [65_465] and result.nrounds <= 40


def test_a_sum_of_tenths_meets_its_limit_despite_rounding():
    result = solve(lambda x: {"fun": (x[0] - 0.1) ** 2, "eq": x.sum() - 0.3}, [1, 1], 0.1)
    assert result.success and result.x.tolist() == [0.1, 0.2]


def test_a_large_coefficient_excuses_no_violation():
    result = solve(
        lambda x: {"fun": (x[0] - 0.5) ** 2 + x[1], "ineq": 1e7 * x[1] - x[0]},
        [0.5, 1],
        [None, 1],
        bounds=[(0, 2), (0, 1)],
    )
    assert result.success and result.x == pytest.approx([0, 0], abs=1e-6)


def test_round_prices_are_true_and_a_huge_number_marks_an_invalid_point():
    prices, capacities = np.array([2e5, 3e5, 4e5, 1e6]), np.array([1, 3, 5, 9])
    bought = solve(lambda x: {"fun": prices @ x, "ineq": capacities @ x - 8}, [0] * 4, [[0, 1]] * 4)
    assert bought.success and bought.fun == 7e5
    marked = solve(lambda x: 1e30 if x[0] > 3 else (x[0] - 9) ** 2 + (x[1] - 40) ** 2, [3, 0], 1)
    assert marked.success and marked.x.tolist() == [3, 40] and marked.nrounds <= 15


def test_a_neighbour_is_not_dismissed_where_it_is_level_but_concave():
    def fun(x):
        return (x[0] ** 2 - x[1]) ** 2 + (1 - x[1]) * x[0] ** 2 - 0.5 * x[1]

    result = solve(fun, [0, 0], [None, [0, 1]])
    assert result.success and result.fun == pytest.approx(-0.5)


def test_a_start_that_fails_and_scattered_failures_are_stepped_around():
    def fragile(x):
        fails = x[1] >= 11 or zlib.crc32(x.tobytes()) % 20 == 0
        return np.nan if fails else beam(x)

    assert_best_beam(solve(fragile, [4, 12, 2], **BEAM))


def test_a_neighbour_that_fails_is_named():
    result = solve(lambda x: x[0] if x[0] >= 3 else np.nan, [9], 1)
    assert result.success and result.x == [3]
    assert "1 evaluated (x[0] = 4); 1 failed (x[0] = 2)" in result.message


def test_nothing_is_called_where_a_kept_constraint_fails():
    def fun(x):
        assert x.sum() <= 6
        return (x[0] - 5) ** 2 + 2 * (x[1] - 4) ** 2 + (x[2] - 1) ** 2

    kept = LinearConstraint(np.ones(3), ub=6, keep_feasible=True)
    result = solve(fun, [4, 4, 1], [1, 1, None], constraints=kept, on_error="raise")
    assert result.success and result.fun == pytest.approx(7)


@pytest.mark.parametrize(
    ("fun", "status", "words"),
    [
        (lambda x: {"fun": x[0], "eq": 2 * x[0] - 3}, Status.INFEASIBLE, "No neighbour"),
        (lambda x: -x[0], Status.UNBOUNDED, "without limit"),
        (lambda x: np.nan, Status.FAILED, "NaN"),
        (lambda x: 1.0 if x[0] == 5 else np.nan, Status.STALLED, "failed at every neighbour"),
        (lambda x: 1.0, Status.STALLED, "at every point tried"),
    ],
)
def test_what_is_no_minimum_is_no_success(fun, status, words):
    result = solve(fun, [5], 1)
    assert result.status is status and words in result.message


def test_budgets_and_targets_end_at_allowed_points():
    for keywords in {"options": {"maxiter": 1}}, {"max_evaluations": 9}, {"target": 20}:
        result = solve(beam, [4, 6, 2], **BEAM, **keywords)
        assert result.status is (Status.TARGET if "target" in keywords else Status.BUDGET)
        assert result.nit <= 1 and watched(beam, BEAM["discrete"])(result.x)["fun"] == result.fun


def test_a_run_resumes_as_it_would_have_gone_on(tmp_path):
    whole = solve(beam, [4, 6, 2], **BEAM)
    solve(beam, [4, 6, 2], **BEAM, run_dir=tmp_path, max_rounds=4)
    resumed = solve(beam, [4, 6, 2], **BEAM, run_dir=tmp_path)
    assert (resumed.x.tolist(), resumed.nfev) == (whole.x.tolist(), whole.nfev)
    with pytest.raises(parmin.InputError, match="values that its variables may take differ"):
        solve(beam, [4, 6, 2], [None, 2, GAUGES], bounds=BEAM["bounds"], run_dir=tmp_path)


@pytest.mark.filterwarnings("ignore:.*(reused|same outputs|changed)")
def test_a_continuous_run_can_be_reused(tmp_path):
    bounds = [(1, 6), (2, 12), (0.8, 4.5)]
    parmin.minimize(beam, [4, 6, 2], bounds=bounds, workers=1, n_workers=8, run_dir=tmp_path)
    assert_best_beam(solve(beam, [4, 6, 2], **BEAM, reuse=tmp_path))


def test_scipy_passes_discrete_as_an_option():
    options = {"discrete": 0.5, "workers": 1}
    result = scipy.optimize.minimize(
        lambda x: (x[0] - 1.4) ** 2, [0], method=parmin.scipy_method, options=options
    )
    assert result.x == [1.5]


@pytest.mark.parametrize(
    "method", ["sumt", "centers", "morrison", "multipliers", "chazan-miranker"]
)
def test_the_papers_methods_refuse(method):
    with pytest.raises(parmin.InputError, match="cannot handle discrete variables"):
        solve(sum, [1], 1, method=method)


def test_the_catalogue_truss_reaches_the_best_known_weight():
    job = load_job(Path(__file__).parents[3] / "examples/catalogue_truss/job.toml")
    result = parmin.api.solve(job.problem(), replace(job.settings, n_workers=16), 1)
    assert result.success and result.nrounds <= 50
    assert result.fun == pytest.approx(5490.74, abs=0.01)


def test_one_integer_makes_a_fit_only_a_few_times_dearer():
    def fun(p):
        x, y, k = p
        return {"residuals": [10 * (y - x**2), 1 - x, k - 3.3, x + k - 4.2]}

    keywords = {"bounds": [(None, None), (None, None), (0, 20)], "workers": map, "n_workers": 4}
    plain = parmin.minimize(fun, [-1.2, 1, 7], **keywords)
    result = parmin.minimize(fun, [-1.2, 1, 7], discrete=[None, None, 1], **keywords)
    assert result.success and result.x == pytest.approx([1.1, 1.21, 3], abs=1e-4)
    assert result.nrounds <= 5 * plain.nrounds


@for_seeds(4)
def test_a_linear_fit_with_an_integer_and_an_addend_matches_enumeration(random):
    matrix, data = random.normal(size=(8, 3)) + 1, 5 * random.normal(size=8)
    result = parmin.minimize(
        lambda x: {"residuals": matrix @ x - data, "fun": 0.3 * x[2] ** 2},
        [1, 1, 9],
        discrete=[None, None, 1],
        workers=map,
        n_workers=8,
    )
    losses = [
        np.linalg.lstsq(matrix[:, :2], data - k * matrix[:, 2])[1][0] + 0.3 * k**2
        for k in range(-20, 21)
    ]
    assert result.success and result.fun == pytest.approx(min(losses))


def test_a_neighbour_of_a_fit_is_not_dismissed_where_its_residuals_are_level():
    def fun(x):
        return {"residuals": [1 + x[1] - 2 * x[1] * x[0] ** 2, 0.01 * x[0]]}

    bounds = [(None, None), (0, 1)]
    result = parmin.minimize(fun, [0, 0], bounds=bounds, discrete=[None, 1], workers=map)
    assert result.success and result.fun < 1e-3


@pytest.mark.parametrize("discrete", [1, [1, None]], ids=["whole", "mixed"])
def test_steps_that_random_error_drowns_go_straight_to_regression(discrete):
    random = np.random.default_rng(0)
    result = parmin.minimize(
        lambda x: 0.002 * np.sum((x - 120) ** 2) + random.normal(),
        [30, 30],
        bounds=[(0, 200)] * 2,
        discrete=discrete,
        workers=map,
        n_workers=8,
    )
    assert result.success and 0.002 * np.sum((result.x - 120) ** 2) < 0.5
    assert result.nrounds <= 22


@for_seeds(2)
def test_random_error_beside_continuous_variables_needs_few_solves(random):
    def cost(x):
        return (x[0] - 6.2) ** 2 / 2 + (x[1] - 0.3 * x[0]) ** 2 + (x[2] - 2) ** 2

    result = parmin.minimize(
        lambda x: 3 + cost(x) + 0.02 * random.normal(),
        [18, 1, 5],
        bounds=[(0, 20), (0, 10), (0, 10)],
        discrete=[1, None, None],
        workers=map,
        n_workers=8,
    )
    assert result.success and result.x[0] == 6 and cost(result.x) < 0.06
    assert result.nrounds <= 60

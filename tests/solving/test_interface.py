"""The arguments and the result of `minimize`."""

import time

import numpy as np
import pytest
import scipy.optimize
from known_problems import CONSTRAINED, HOCK_SCHITTKOWSKI, INNERS, A, Watched, rosenbrock, solve
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen_der, rosen_hess
from scipy.sparse import csr_array

import parmin
from parmin import InputError, Status


def distance(x, centre=(2, 2)):
    return np.sum((x - centre) ** 2)


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 1), (0, None)],
        ((-np.inf, 1), (0, np.inf)),
        np.array([[-9, 1], [0, 9]]),
        Bounds(0, [1, 5]),
    ],
)
def test_forms_of_bounds(bounds):
    result = solve(distance, [0.5, 0.5], bounds=bounds)
    assert_allclose(result.x, [1, 2], atol=1e-6)
    assert_allclose(result.multipliers["upper"], [2, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("constraints", "kind", "multipliers"),
    [
        ({"type": "ineq", "fun": lambda x: 2 - x.sum()}, "ineq", [2]),
        ([{"type": "EQ", "fun": lambda x, b: x.sum() - b, "args": (2,)}], "eq", [-2]),
        (NonlinearConstraint(np.sum, -5, 2), "ineq", [0, 2]),
        ((NonlinearConstraint(lambda x: [x.sum(), x[0]], [2, -np.inf], [2, np.inf]),), "eq", [-2]),
        (LinearConstraint([1, 1], ub=2), "ineq", [2]),
        (LinearConstraint(csr_array([[1.0, 1.0]]), 2, 2), "eq", [-2]),
        (Bounds(-np.inf, 1), "ineq", [2, 2]),
    ],
)
def test_forms_of_constraints(constraints, kind, multipliers):
    result = solve(distance, [0.3, 0.1], constraints=constraints)
    assert result.success
    assert_allclose(result.x, [1, 1], atol=1e-6)
    assert_allclose(result.multipliers[kind], multipliers, atol=1e-5)


def test_a_mapping_and_constraints_together_keep_their_order_and_names():
    result = solve(
        lambda x: {"fun": distance(x), "ineq": {"width": 1 - x[0], "loose": [9, 9] - x}, "eq": []},
        [0, 0],
        constraints={"type": "ineq", "fun": lambda x: 0.5 - x[1]},
    )
    assert list(result.constraints) == ["width", "loose[0]", "loose[1]", "constraints[0]"]
    assert_allclose(result.multipliers["ineq"], [2, 0, 0, 3], atol=1e-5)


def test_arguments_reach_the_function():
    assert_allclose(solve(distance, [0, 0], args=np.array([3, 4])).x, [3, 4], atol=1e-6)


@pytest.mark.parametrize("method", CONSTRAINED)
def test_the_result_describes_an_evaluated_point(method):
    fun = Watched(A.fun, workers=8)
    result = solve(fun, A.x0, method=method, workers=fun.map)

    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert (result.success, result.status, result.nfailed) == (True, 0, 0)
    assert any(np.array_equal(result.x, x) for x in fun.points)
    assert result.fun == A.fun(result.x)["fun"]
    assert (result.nfev, result.nrounds) == (len(fun.points), fun.rounds)
    assert result.nit == len(result.history) - 1
    assert result.history[0].x.tolist() == A.x0
    assert result.history[-1]["fun"] == dict(result.history[-1])["fun"] == result.fun
    assert np.all(np.diff([record.nrounds for record in result.history]) >= 0)
    assert 0 < result.efficiency <= 1


@pytest.mark.parametrize("grain", ["evaluation", "line-search", "subproblem"])
@pytest.mark.parametrize("n_workers", [1, 3])
@pytest.mark.parametrize(
    ("budget", "limit"), [("max_evaluations", 1), ("max_evaluations", 47), ("max_rounds", 9)]
)
def test_budgets_hold_at_every_grain(grain, n_workers, budget, limit):
    fun = Watched(rosenbrock, n_workers)
    keywords = {"workers": fun.map, "n_workers": n_workers, "grain": grain, budget: limit}
    result = solve(fun, [-1, 2, 1, 3], method="chazan-miranker", **keywords)

    assert (result.success, result.status) == (False, Status.BUDGET)
    assert budget in result.message
    assert (len(fun.points) if budget == "max_evaluations" else fun.rounds) == limit
    assert result.fun == min(map(rosenbrock, fun.points))


def test_the_time_limit_ends_a_run():
    result = solve(lambda x: time.sleep(0.05) or rosenbrock(x), [-1, 2, 1, 3], max_time=0.01)
    assert (result.status, result.nfev) == (Status.BUDGET, 1)


@pytest.mark.parametrize(
    ("keywords", "coarse"),
    [
        ({"n_workers": 2}, True),
        ({"n_workers": 32}, False),
        ({"n_workers": 32, "grain": "line-search"}, True),
        ({"n_workers": 2, "grain": "evaluation"}, False),
    ],
)
def test_line_searches_are_tasks_unless_there_are_workers_to_spare(keywords, coarse):
    fun = Watched(rosenbrock)
    result = solve(fun, [0.5, 0.6, 0.7], method="chazan-miranker", workers=fun.map, **keywords)
    assert result.success
    assert (max(fun.tasks) > 1) == coarse
    assert fun.repeats == 0


@pytest.mark.parametrize("method", ["sumt", "centers"])
@pytest.mark.parametrize("rounds", [3, 5, 8])
def test_an_interior_method_is_feasible_whenever_it_is_stopped(method, rounds):
    result = HOCK_SCHITTKOWSKI["43"].solve(method=method, max_rounds=rounds)
    assert result.maxcv == 0
    assert result.fun < 0


def test_both_kinds_of_callback_see_every_iteration():
    points, states = [], []
    result = solve(rosenbrock, [-1, 1], callback=points.append)
    solve(
        rosenbrock, [-1, 1], callback=lambda intermediate_result: states.append(intermediate_result)
    )
    assert_allclose(points, [record.x for record in result.history[1:]], rtol=0)
    assert [state.fun for state in states] == [record.fun for record in result.history[1:]]


def test_a_callback_can_stop_the_run():
    result = solve(rosenbrock, [-1, 1], callback=lambda x: next(iter(())))
    assert (result.success, result.status, result.nit) == (False, Status.INTERRUPTED, 1)


def test_a_looser_tolerance_ends_sooner():
    loose, tight = (solve(lambda x: np.sum(x**4), [1, 2], tol=tol) for tol in (1e-2, 1e-8))
    assert loose.success
    assert tight.success
    assert loose.nrounds < tight.nrounds
    assert tight.fun < loose.fun


def test_scipy_can_call_parmin():
    result = scipy.optimize.minimize(
        distance,
        [0, 0],
        args=((3, 3),),
        method=parmin.scipy_method,
        bounds=[(0, 1), (0, 9)],
        constraints={"type": "ineq", "fun": lambda x: 2 - x[1]},
        tol=1e-7,
        options={"workers": 1, "method": "sumt", "barrier": "inverse", "disp": False},
    )
    assert (result.success, result.method) == (True, "sumt")
    assert_allclose(result.x, [1, 2], atol=1e-6)


@pytest.mark.parametrize("inner", [None, *INNERS[:2]])
@pytest.mark.parametrize("given", ["jac", "pair", "hess"])
def test_the_callers_derivatives_replace_differences(inner, given):
    keywords = {"jac": rosen_der, "hess": rosen_hess if given == "hess" else None}
    fun = rosenbrock
    if given == "pair":
        fun, keywords = lambda x: (rosenbrock(x), rosen_der(x)), {"jac": True}
    common = {"inner": inner, "n_workers": 1, "constraints": LinearConstraint(np.ones(6), ub=5)}
    with_them = solve(fun, np.full(6, 0.5), **keywords, **common)
    without = solve(rosenbrock, np.full(6, 0.5), **common)
    assert with_them.success
    assert_allclose(with_them.x, without.x, atol=1e-5)
    assert with_them.nfev < without.nfev / (8 if (inner, given) == ("newton", "hess") else 3)


def test_derivatives_of_a_mapping_and_of_some_outputs_only():
    def jac(x):
        return {"fun": [(x[0] + 1) ** 2, 1], "ineq": np.eye(2)}

    complete, partial = (
        A.solve(jac=jac, n_workers=1),
        A.solve(jac=lambda x: jac(x)["fun"], n_workers=1),
    )
    assert_allclose([complete.x, partial.x], [A.x] * 2, atol=1e-8)
    assert complete.nfev < partial.nfev


def test_a_wrong_gradient_is_no_success():
    result = solve(distance, [0, 0], jac=lambda x: 2 * (x - 1))
    assert not result.success or np.allclose(result.x, 2, atol=1e-4)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "sqpp"}, "did you mean 'sqp'"),
        ({"inner": "newtn"}, "did you mean 'newton'"),
        ({"method": "sqp", "inner": "newton"}, "has no subproblems"),
        ({"method": "sumt", "options": {"barier": "log"}}, "did you mean 'barrier'"),
        ({"method": "centers", "options": {"beta": -1}}, "beta must be a finite number above 0"),
        ({"method": "morrison", "options": {"weights": [1, 2]}}, "2 weights for 0 constraints"),
        ({"method": "multipliers", "options": {"growth": 1}}, "must be able to grow"),
        ({"method": "chazan-miranker", "constraints": LinearConstraint([1, 1], 0)}, "bounds only"),
        ({"x0": [1, np.nan]}, "x0 must hold a finite number"),
        ({"x0": [[1, 2], [3, 4]]}, "x0 must be a vector"),
        ({"x0": ["1", "2"]}, "x0 must consist of real numbers"),
        ({"bounds": [(0, 1)] * 3}, "bounds for 3 variables, but x0 has 2"),
        ({"bounds": [(1, 0), (0, 1)]}, "no number lies between"),
        ({"bounds": [0, 1]}, "one .lower, upper. pair for each"),
        ({"constraints": distance}, "must be a dict"),
        ({"constraints": {"type": "ineqq", "fun": distance}}, "did you mean 'ineq'"),
        ({"constraints": LinearConstraint([1, 1, 1], 0)}, "3 columns"),
        ({"fun": lambda x: None}, "the objective must consist of real numbers"),
        ({"fun": lambda x: {"fun": 1, "ineqs": 2}}, "did you mean 'ineq'"),
        ({"fun": lambda x: 1j}, "real numbers"),
        ({"max_rounds": 0}, "max_rounds must be a whole number"),
        ({"starts": 1.5}, "starts must be a whole number"),
        ({"tol": -1}, "tol must be"),
        ({"grain": "line"}, "unknown grain"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        solve(**{"fun": distance, "x0": [1, 1], **keywords})


@pytest.mark.parametrize(
    "keywords",
    [
        {"constraints": {"type": "ineq", "fun": lambda x: x.sum() >= 1}},
        {"constraints": {"type": "eq", "fun": lambda x: [x[0] - 1, bool(x[1] == 2)]}},
        {"constraints": NonlinearConstraint(lambda x: x > 0, 0, np.inf, keep_feasible=True)},
        {"fun": lambda x: {"fun": x @ x, "ineq": {"fits": x.sum() >= 1}}},
    ],
)
def test_a_constraint_that_is_true_or_false_is_refused(keywords):
    with pytest.raises(InputError, match=r"is True or False.*return the margin"):
        solve(**{"fun": distance, "x0": [1, 1], **keywords})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("huge", [1e20, 1e30, np.finfo(float).max])
def test_a_huge_bound_is_no_bound(huge):
    free, bounded = Watched(distance), Watched(distance)
    solve(free, [0, 3], bounds=[(None, None), (1, None)], starts=4)
    assert solve(bounded, [0, 3], bounds=[(-huge, huge), (1, huge)], starts=4).success
    assert np.array_equal(bounded.points, free.points)


def test_a_huge_bound_holds_for_a_variable_that_is_huge_itself():
    result = solve(lambda x: (x[0] / 1e21 - 3) ** 2, [1e20], bounds=[(1e18, 1e21)])
    assert result.x == pytest.approx([1e21])


@pytest.mark.parametrize("grain", ["evaluation", "line-search", "subproblem"])
def test_a_run_ends_at_the_first_point_that_meets_the_target(grain):
    fun = Watched(rosenbrock)
    result = solve(fun, [-1, 2, 1], target=8, grain=grain, n_workers=1)
    assert (result.success, result.status) == (True, Status.TARGET)
    assert [rosenbrock(x) <= 8 for x in fun.points] == [False] * (result.nfev - 1) + [True]
    assert np.array_equal(result.x, fun.points[-1])


@pytest.mark.parametrize("kind", ["ineq", "eq"])
def test_only_a_feasible_point_meets_the_target(kind):
    def fun(x):
        return {"fun": x @ x, kind: x[0] * x[1] - 1}

    result = solve(fun, [0.2, 0.1], target=2.5)
    assert result.status == Status.TARGET
    assert 2 - 1e-4 < result.fun <= 2.5
    assert solve(fun, [0.2, 0.1], target=1.5).status == Status.SOLVED


def test_a_run_goes_on_past_a_target_that_is_dropped(tmp_path):
    early = solve(rosenbrock, [-1, 2], target=1, run_dir=tmp_path, n_workers=2)
    whole = solve(rosenbrock, [-1, 2], run_dir=tmp_path, n_workers=2)
    assert early.nfev < whole.nfev == solve(rosenbrock, [-1, 2], n_workers=2).nfev


def test_bounds_in_the_form_of_curve_fit_draw_a_warning():
    with pytest.warns(RuntimeWarning, match=r"moved to \[0.0, 5.0\].*Bounds\(lower, upper\)"):
        parmin.minimize(lambda x: x @ x, [1, 1], bounds=([0, 0], [5, 5]), workers=1)


def test_bare_residuals_are_told_their_key():
    with pytest.raises(parmin.InputError, match=r"for a fit, return \{'residuals': r\}"):
        parmin.minimize(lambda x: np.arange(5) * x[0], [1], workers=1)

"""Outputs with kinks, from the start to the verdict."""

import zlib

import numpy as np
import pytest
from known_problems import solve
from numpy.testing import assert_allclose
from scipy.linalg import hilbert
from scipy.optimize import NonlinearConstraint

from parmin import Status


def ridge(x):
    return 1 + 10 * abs(x[0] - 2 * x[1]) + (x[0] + x[1] - 3) ** 2


def eigenvalue(x):
    a, b = x - [1, 2]
    return np.linalg.eigvalsh([[3 + a, b, 0], [b, 3 - a, a], [0, a, 1]])[-1]


def largest(x):
    return np.max(x / [1, 2, 2])


PROBLEMS = {
    "eigenvalue": ({"fun": eigenvalue, "x0": [2, 0.5]}, 3),
    "narrow valley": ({"fun": lambda x: np.abs(hilbert(4) @ (x - 1)).sum(), "x0": [3] * 4}, 0),
    "jac": (
        {
            "fun": ridge,
            "x0": [4, -1],
            "jac": lambda x: np.sign(x[0] - 2 * x[1]) * np.r_[10, -20] + 2 * (x.sum() - 3),
        },
        1,
    ),
    "failures": (
        {"fun": lambda x: ridge(x) if zlib.crc32(x.tobytes()) % 20 else np.nan, "x0": [4, -1]},
        1,
    ),
    "sphere": (
        {"fun": lambda x: {"fun": largest(x), "eq": x @ x - 9}, "x0": [-2, -1, -0.5]},
        -1,
    ),
    "keep_feasible": (
        {
            "fun": largest,
            "x0": [0.5, -1, 0.3],
            "constraints": NonlinearConstraint(lambda x: x @ x, -np.inf, 9, keep_feasible=True),
        },
        -1,
    ),
    "largest stress": (
        {
            "fun": lambda x: {"fun": x.sum(), "ineq": 1 - np.max([1, 2, 3] / x)},
            "x0": [4, 4.5, 5],
            "bounds": [(0.1, 10)] * 3,
        },
        6,
    ),
    "saddle on a ridge": (
        {"fun": lambda x: 5 * abs(x[0] - 1) + ((x[1] - 1) ** 2 - 1) ** 2, "x0": [2.3, 1]},
        0,
    ),
}


@pytest.mark.parametrize(
    ("name", "n_workers"), list(zip(PROBLEMS, [1, 16, 4, 16, 64, 16, 3, 16], strict=True))
)
def test_the_minimum_is_reached_and_shown(name, n_workers):
    problem, least = PROBLEMS[name]
    result = solve(**problem, n_workers=n_workers, max_rounds=500 if n_workers == 1 else 200)
    assert (result.status, result.method) == (Status.SOLVED, "bundle")
    assert result.fun == pytest.approx(least, rel=2e-6, abs=2e-6)
    assert result.maxcv < 1e-6
    assert "jac" not in result.message


def test_the_multipliers_balance_a_mean_of_the_slopes():
    def fun(x):
        return {"fun": np.abs(x - [1, 2, 3]) @ [1, 2, 4], "ineq": 2.5 - x[0] - x[1]}

    result = solve(fun, [0.1, 0.2, 0.3], bounds=[(None, None), (None, None), (0, 1)])
    assert result.success
    assert result.x[2] == 1
    assert_allclose(result.multipliers["ineq"], [1], rtol=1e-4)
    assert_allclose(result.multipliers["upper"], [0, 0, 4], rtol=1e-4)


def test_a_steep_curved_ridge_is_not_called_a_minimum_on_the_way_down():
    def fun(x):
        return 100 * abs(x[0] - 1 - (x[1] - 1) ** 2) + (x[1] - 1) ** 2

    result = solve(fun, [1.1, 1.01], n_workers=16, max_rounds=80)
    assert result.fun < 3e-6 or not result.success


def test_few_digits_give_a_prompt_and_true_bound_on_what_is_left():
    result = solve(lambda x: float(f"{ridge(x):.7e}"), [4, -1], n_workers=16)
    assert result.status is Status.STALLED
    assert result.nrounds < 100
    assert result.fun - 1 <= float(result.message.split("about ")[1].split()[0]) < 1e-3


def test_a_ridge_that_falls_for_ever_is_unbounded():
    assert solve(lambda x: 10 * abs(x[0] - 2 * x[1]) - x[0], [1, 1]).status is Status.UNBOUNDED


@pytest.mark.parametrize("method", ["sumt", "centers", "multipliers", "morrison"])
def test_an_outer_loop_turns_to_the_bundle_method_and_keeps_its_promise(method):
    def kinked(x):
        return {"fun": abs(x[0] - 1) + 2 * abs(x[1] - 2), "ineq": 2 - abs(x[0]) - abs(x[1] - 0.5)}

    result = solve(kinked, [0.1, 0.2], method=method)
    assert (result.success, result.method) == (True, "bundle")
    assert result.fun == pytest.approx(0.5, abs=1e-5)
    assert result.nrounds < 250
    if method in ("sumt", "centers"):
        assert result.maxcv == max(each.maxcv for each in result.history) == 0


def test_the_message_names_the_output_with_the_kink_and_no_other():
    def fun(x):
        return {"fun": x.sum(), "ineq": {"peak": 1 - np.max([1, 2] / x), "slack": 99 - x @ x}}

    result = solve(fun, [4, 4.5], bounds=[(0.1, 10)] * 2)
    assert result.success and "peak" in result.message and "slack" not in result.message


@pytest.mark.parametrize(("power", "weight"), [(1, 1e4), (2, 1e6), (2, 1e10)])
def test_a_users_own_penalty_is_a_wall_to_follow(power, weight):
    def fun(x):
        return x.sum() + weight * max(0, x @ x - 1) ** power

    result = solve(fun, [0.3, 0.1, -0.2], n_workers=16)
    assert result.success and result.nrounds <= 50
    assert result.fun == pytest.approx(-np.sqrt(3), abs=1e-5)


def test_a_steep_curved_ridge_is_followed_with_no_worker_to_spare():
    result = solve(lambda x: x @ [1, 1.3] + 5e3 * abs(x @ x - 1), [-0.67, -0.12], n_workers=3)
    assert result.fun == pytest.approx(-np.hypot(1, 1.3), abs=1e-5) and result.nrounds <= 120


def test_an_outer_loop_notices_a_kink_that_its_start_lies_on():
    def fun(x):
        return {"fun": np.sum((x - [4, 2, 5]) ** 2), "ineq": 0.5 - np.abs(np.diff(x)).max()}

    result = solve(fun, [3, 3, 3], method="morrison", n_workers=16)
    assert (result.success, result.method) == (True, "bundle") and result.nrounds <= 60
    assert result.fun == pytest.approx(19 / 6, abs=1e-4)

"""A run that meets the edge of a region where the model fails."""

import numpy as np
import pytest

import parmin


def solve(fun, x0, n_workers=16, **keywords):
    return parmin.minimize(fun, x0, workers=map, n_workers=n_workers, max_rounds=200, **keywords)


@pytest.mark.parametrize(("n_workers", "rounds"), [(4, 100), (16, 45)])
def test_an_edge_in_one_variable_is_named_and_the_others_are_solved(n_workers, rounds):
    def fun(x):
        return np.sum((x - 1) ** 2) + x[0] * x[1] if x[2] <= 0.5 else np.nan

    result = solve(fun, [3, 1, 0, 2], n_workers)
    assert result.success and result.nrounds <= rounds
    assert "rests on the edge" in result.message and "above x[2] = 0.5." in result.message
    assert result.x == pytest.approx([2 / 3, 2 / 3, 0.5, 1], abs=1e-4)


def test_a_slanted_edge_is_followed_to_its_best_point():
    result = solve(lambda x: x @ x if x.sum() >= 1 else np.nan, [2, 1, 3])
    assert result.success and result.nrounds <= 120
    assert result.method == "edge-following" and "rests on the edge" in result.message
    assert result.fun == pytest.approx(1 / 3, rel=1e-4)


def test_a_curved_edge_is_followed_to_its_best_point():
    result = solve(lambda x: np.sum((x - [2, 1]) ** 2) if x @ x <= 1 else np.nan, [0.1, -0.5])
    assert result.success and result.fun == pytest.approx((np.sqrt(5) - 1) ** 2, rel=1e-4)


def test_a_method_that_follows_no_edge_claims_nothing_there():
    result = solve(
        lambda x: np.sum((x - [2, 1]) ** 2) if x @ x <= 1 else np.nan,
        [0.1, -0.5],
        method="response-surface",
    )
    assert result.status is parmin.Status.STALLED and "every point tried" not in result.message


def test_an_edge_that_was_only_in_the_way_leaves_the_verdict_alone():
    def fun(x):
        valley = 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
        return valley if x[1] >= 0 else np.nan

    result = solve(fun, [-1.2, 1])
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-4)


def test_a_minimum_close_to_an_edge_is_solved():
    result = solve(lambda x: x[0] - 1e-5 * np.log(x[0]) if x[0] > 0 else np.nan, [1.0])
    assert result.success and result.x[0] == pytest.approx(1e-5, rel=0.01)


def test_a_sharply_curved_edge_is_followed_along_its_normal():
    def fun(x):
        return x @ [1, 2, 1] if np.sum(((x - 5) * [1, 3, 2]) ** 2) <= 1 else np.nan

    result = solve(fun, [5, 5.02, 4.95], 64)
    assert result.success and result.nrounds <= 90
    assert result.fun == pytest.approx(20 - np.linalg.norm([1, 2 / 3, 1 / 2]), abs=1e-4)


def test_a_limit_that_goes_as_a_root_at_the_edge_holds_no_step_back():
    def fun(x):
        room = x[0] * x[1] ** 2 - 1
        return {"fun": x[0] + x[1], "ineq": 0.1 + np.sqrt(room) if room >= 0 else np.nan}

    result = solve(fun, [3, 1], bounds=[(0.1, 5)] * 2)
    assert result.success and result.nrounds <= 100
    assert result.fun == pytest.approx(3 / 4 ** (1 / 3), rel=1e-4)

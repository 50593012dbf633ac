"""Whole solves under random error, and with few digits."""

import re
import zlib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen

import parmin
from parmin import Status


def solve(fun, x0, n_workers=16, **keywords):
    return parmin.minimize(fun, x0, workers=map, n_workers=n_workers, **keywords)


def noisy(fun, additive=0.0, relative=0.0, seed=0):
    random = np.random.default_rng(seed)
    return lambda x: fun(x) * (1 + relative * random.normal()) + additive * random.normal()


def printed(fun, digits):
    return lambda x: float(f"{fun(x):.{digits}g}")


def bowl(x):
    return float(np.sum((x - 2) ** 2))


def valley(x):
    return 1 + (x[0] + x[1] - 3) ** 2 + 300 * (x[0] - x[1] + x[2] - 1) ** 2 + 10 * (x[2] - 2) ** 2


def stated_gain(result):
    return float(re.search(r"about (\S+) could still be gained", result.message)[1])


def counting(fun, calls):
    def counted(x):
        calls[x.tobytes()] += 1
        return fun(x)

    return counted


@pytest.mark.parametrize(("n_workers", "rounds"), [(1, 200), (4, 50), (16, 25), (64, 20)])
@pytest.mark.parametrize("error", ["additive", "relative"])
def test_a_narrow_valley_is_solved_to_within_the_noise(error, n_workers, rounds):
    result = solve(noisy(valley, **{error: 0.02}), [3, 1, 1], n_workers)
    assert (result.status, result.method) == (Status.SOLVED, "response-surface")
    assert valley(result.x) - 1 <= stated_gain(result) <= 0.02
    assert abs(result.fun - valley(result.x)) <= 4 * result.fun_error <= 0.06
    assert result.nrounds <= rounds


def test_relative_error_does_not_hide_a_minimum_at_zero():
    result = solve(noisy(rosen, relative=0.03), [-1.2, 1])
    assert result.success
    assert rosen(result.x) < 1e-7


@pytest.mark.parametrize("digits", [3, 4])
def test_few_digits_cost_one_repeat_and_give_the_value_as_printed(digits):
    fun, calls = printed(valley, digits), Counter()
    result = solve(counting(fun, calls), [3, 1, 1])
    assert result.success
    assert valley(result.x) - 1 < 10.0 ** (1 - digits)
    assert (result.fun, "fun_error" in result) == (fun(result.x), False)
    assert calls.total() == len(calls) + 1
    assert result.nrounds <= 25


def test_a_smooth_model_is_never_evaluated_twice():
    calls = Counter()
    assert solve(counting(valley, calls), [3, 1, 1]).method == "sqp"
    assert calls.total() == len(calls)


@pytest.mark.parametrize(
    "keywords",
    [{}, {"max_rounds": 6}, {"max_rounds": 7, "starts": 2}, {"starts": 2}, {"target": 0.1}],
    ids=str,
)
def test_the_value_is_an_estimate_and_not_the_luckiest_sample(keywords):
    results = [solve(noisy(bowl, 0.1, seed=seed), [1, 4], **keywords) for seed in range(6)]
    misses = [(each.fun - bowl(each.x)) / each.fun_error for each in results]
    assert abs(np.mean(misses)) < 1.3
    assert np.max(np.abs(misses)) < 4
    if "target" in keywords:
        assert all(each.status is Status.TARGET and bowl(each.x) < 0.1 for each in results)


def test_luck_does_not_reach_a_target_below_the_minimum():
    assert solve(noisy(bowl, 0.1), [1, 4], target=-0.1).status is Status.SOLVED


@pytest.mark.parametrize("method", ["sqp", "morrison", "chazan-miranker"])
def test_a_named_method_runs_to_its_end_and_is_held_to_the_same_verdict(method):
    result = solve(noisy(valley, relative=0.01), [3, 1, 1], method=method)
    assert (result.history[2].method, result.method) == (method, "response-surface")
    assert result.success
    assert valley(result.x) - 1 <= stated_gain(result)


def test_a_named_method_that_is_cut_short_gives_an_error_too():
    result = solve(noisy(bowl, 1e-2), [1, 4], method="sqp", max_rounds=4)
    assert abs(result.fun - bowl(result.x)) < 4 * result.fun_error < 0.2


def test_rounding_that_falls_with_the_value_excuses_nothing_at_zero():
    result = solve(printed(lambda x: 1e8 * bowl(x), 4), np.linspace(3, 5, 8))
    assert result.success
    assert 1e8 * bowl(result.x) < 1e-6


def test_faint_random_error_is_averaged_at_the_end():
    result = solve(noisy(bowl, 1e-7), [3, 1, 1])
    assert (result.success, result.method) == (True, "sqp")
    assert abs(result.fun - bowl(result.x)) < 4 * result.fun_error < 2e-7
    assert bowl(result.x) <= stated_gain(result)


def test_a_change_of_variables_keeps_the_estimate():
    def fun(x):
        return bowl(np.log10(x))

    result = solve(noisy(fun, 0.1), [1, 1e4], scale="log", bounds=[(1e-3, 1e6)] * 2)
    assert result.success
    assert fun(result.x) < 0.1
    assert abs(result.fun - fun(result.x)) < 4 * result.fun_error


@pytest.mark.parametrize("error", [0.0, 1e-2], ids=["exact", "noisy"])
def test_constraints_and_bounds_hold_each_to_its_own_precision(error):
    random = np.random.default_rng(1)

    def fun(x):
        assert 0 <= x[3] <= 1.5
        miss = error * random.normal(size=2)
        return {
            "fun": bowl(x) + 0.02 * random.normal(),
            "ineq": 2 - x[:2] @ x[:2] + miss[0],
            "eq": x[2] - x[0] * x[1] + miss[1],
        }

    result = solve(fun, [0.5, 2, 3, 1], bounds=[(None, None)] * 3 + [(0, 1.5)])
    x = result.x
    assert (result.success, x[3]) == (True, 1.5)
    assert bowl(x) == pytest.approx(3.25, abs=0.05)
    assert max(x[:2] @ x[:2] - 2, abs(x[2] - x[0] * x[1])) < 1e-5 + 2 * error
    assert result.multipliers["ineq"] == pytest.approx([2], abs=0.3)


def test_a_constraint_that_is_kept_feasible_is_never_crossed():
    def fun(x):
        assert x @ x <= 2
        return bowl(x)

    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 2, keep_feasible=True)
    result = solve(noisy(fun, 0.02), [0.2, -0.5], constraints=disc, on_error="raise")
    assert result.success
    assert bowl(result.x) < 2.04


def test_failures_and_wild_samples_are_stepped_around():
    random = np.random.default_rng(2)

    def fun(x):
        luck = random.random() if x[0] != 3 else 0.5
        return np.nan if luck < 0.1 else valley(x) + 0.01 * random.normal() - 3 * (luck > 0.98)

    result = solve(fun, [3, 1, 1])
    assert result.success
    assert valley(result.x) < 1.03


def test_a_start_far_below_its_scale_is_no_minimum():
    result = solve(noisy(bowl, 0.05), [1e-3, 1])
    assert result.success
    assert bowl(result.x) < 0.1


def test_what_has_no_minimum_is_no_success():
    assert solve(noisy(lambda x: 0.0, 1.0), [1, 2]).status is Status.STALLED
    assert solve(noisy(lambda x: x[0], 0.1), [1], 4).status is Status.UNBOUNDED
    value = noisy(bowl, 0.1)
    impossible = solve(lambda x: {"fun": value(x), "ineq": -1 - x @ x}, [1, 2])
    assert impossible.status is Status.INFEASIBLE


def test_a_resumed_run_repeats_no_sample(tmp_path):
    whole, fun = solve(noisy(bowl, 0.1), [1, 4]), noisy(bowl, 0.1)
    solve(fun, [1, 4], max_rounds=4, run_dir=tmp_path)
    resumed = solve(fun, [1, 4], run_dir=tmp_path)
    assert resumed.success
    assert bowl(resumed.x) < 0.1
    assert resumed.nfev <= 2 * whole.nfev


def test_late_samples_are_done_without():
    with ThreadPoolExecutor(8) as pool:
        result = parmin.minimize(
            printed(valley, 4), [3, 1, 1], workers=pool, n_workers=8, asynchronous=True
        )
    assert result.success
    assert valley(result.x) < 1.002


@pytest.mark.parametrize("seed", [0, 3, 4])
def test_a_dip_that_is_narrow_beside_its_position_is_not_leapt_over(seed):
    random = np.random.default_rng(seed)

    def true(x):
        return 20 - 10 * np.exp(-(((x[0] - 1540) / 4) ** 2) / 2) + (x[1] - 2) ** 2

    result = parmin.minimize(
        lambda x: true(x) * random.normal(1, 0.01), [1536, 1], workers=map, n_workers=16
    )
    assert result.success
    assert true(result.x) < 10.3


@pytest.mark.parametrize("distribution", ["uniform", "normal", "lognormal"])
@pytest.mark.parametrize("repeatable", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_pure_noise_has_neither_a_minimum_nor_a_pole(seed, repeatable, distribution):
    random = np.random.default_rng(seed)

    def fun(x):
        source = np.random.default_rng([seed, zlib.crc32(x.tobytes())]) if repeatable else random
        return getattr(source, distribution)()

    result = solve(fun, np.arange(1.0, 2 + seed % 3), seed=seed, max_rounds=40)
    assert result.status in (Status.STALLED, Status.BUDGET)
    assert "local minimum" not in result.message


@pytest.mark.parametrize("seed", range(4))
def test_a_bowl_that_only_shows_beyond_the_first_scales_is_solved(seed):
    result = solve(noisy(bowl, additive=100, seed=seed), [1, 1], seed=seed)
    assert result.success
    assert bowl(result.x) < stated_gain(result)


@pytest.mark.parametrize("error", ["independent", "shared", "repeatable"])
@pytest.mark.parametrize("seed", range(2))
def test_a_random_fit_is_solved_by_its_residuals_and_says_what_is_left(seed, error):
    random, times = np.random.default_rng(seed), np.linspace(0, 5, 12)

    def misses(p):
        return p[0] * np.exp(-p[1] * times) + p[2] - 10 * np.exp(-times / 2)

    def simulated(p):
        seeded = np.random.default_rng([seed, zlib.crc32(p.tobytes())])
        source = seeded if error == "repeatable" else random
        return misses(p) + 0.03 * source.normal(size=1 if error == "shared" else 12)

    result = solve(lambda p: {"residuals": simulated(p)}, [6, 1, 1], 8)
    assert result.success and result.nrounds <= 30
    assert np.sum(misses(result.x) ** 2) <= stated_gain(result) <= 12 * 0.03**2


def test_the_noise_of_a_constraint_is_stated_by_its_worth_in_the_objective():
    room = noisy(lambda x: 2 - x @ x, 0.01)
    result = solve(lambda x: {"fun": -10 * x.sum(), "ineq": room(x)}, [0.5, 0.2])
    assert result.success
    assert 0.02 < float(re.search(r"about (\S+) in the objective", result.message)[1]) < 0.1

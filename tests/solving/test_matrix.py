"""Every method with every inner minimizer, on problems with known multipliers."""

import numpy as np
import pytest
from known_problems import HOCK_SCHITTKOWSKI, INNERS, LOOPS, A
from numpy.testing import assert_allclose

import parmin

PROBLEMS = {"A": A, **HOCK_SCHITTKOWSKI}
VARIANTS = [
    ("sumt", {"barrier": "inverse"}),
    ("sumt", {"extrapolate": True}),
    ("centers", {"distance": "inverse"}),
    ("centers", {"distance": "min"}),
    ("centers", {"relaxation": 0.7}),
    *((method, {"ladder": 3}) for method in LOOPS),
    *((method, {"accelerate": False}) for method in ("multipliers", "sumt")),
    ("centers", {"accelerate": False, "beta": 0.02}),
    ("morrison", {"accelerate": False, "weights": 100}),
]


def check(problem, result):
    assert result.success, result.message
    assert result.fun == pytest.approx(problem.f, rel=1e-6)
    assert result.maxcv < 1e-6
    assert result.optimality <= 1e-6
    assert_allclose(result.x, problem.x, atol=1e-4)
    assert_allclose(result.multipliers["ineq"], problem.ineq, atol=1e-3)
    assert_allclose(result.multipliers["eq"], problem.eq, atol=1e-3)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("inner", INNERS)
@pytest.mark.parametrize("method", LOOPS)
def test_every_loop_with_every_minimizer(method, inner, name):
    check(PROBLEMS[name], PROBLEMS[name].solve(method=method, inner=inner))


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize(("method", "options"), VARIANTS, ids=str)
def test_variants(method, options, name):
    check(PROBLEMS[name], PROBLEMS[name].solve(method=method, options=options))


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize(("n_workers", "rounds"), [(1, 70), (4, 24), (16, 10), (64, 10)])
def test_sqp_takes_few_rounds(n_workers, rounds, name):
    result = PROBLEMS[name].solve(n_workers=n_workers)
    check(PROBLEMS[name], result)
    assert result.method == "sqp"
    assert result.nrounds <= rounds


def test_bound_multipliers_complete_the_gradient():
    result = HOCK_SCHITTKOWSKI["71"].solve()
    assert_allclose(result.multipliers["lower"], [1.087871, 0, 0, 0], atol=1e-4)
    assert not result.multipliers["upper"].any()


@pytest.mark.parametrize("n_workers", [1, 4, 16])
@pytest.mark.parametrize("method", ["sqp", "multipliers", "sumt"])
def test_limits_that_are_near_but_slack_have_no_multiplier(method, n_workers):
    best, slack = np.log([2, 3, 4, 5]), 2e-4
    result = parmin.minimize(
        lambda x: {
            "fun": np.sum(np.exp(x) - np.exp(best) * x),
            "ineq": [best[0] + slack - x[0], x[1] - best[1] + slack],
        },
        [0, 2, 0, 3],
        bounds=[(None, None), (None, None), (None, best[2] + slack), (best[3] - slack, None)],
        method=method,
        workers=1,
        n_workers=n_workers,
    )
    assert result.success
    assert not np.concatenate(list(result.multipliers.values())).any()

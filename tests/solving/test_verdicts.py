"""Problems that tempt a solver to a false verdict, each with its right answer."""

import sys
from itertools import cycle, product
from pathlib import Path

import numpy as np
import pytest
from known_problems import CONSTRAINED, METHODS, rosenbrock, solve
from numpy.testing import assert_allclose
from scipy.optimize import rosen_der, rosen_hess

from parmin import Status

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
from verdicts import SETS, trial

YEARS, SALES = np.arange(2011, 2016), np.array([255, 349, 449, 554, 658])
GRID = np.linspace(1, 2, 100)


def peak(p):
    return p[0] * np.exp(-((GRID - p[1]) ** 2) / (2 * p[2] ** 2))


def resonance(p):
    return p[0] / (1 + ((1.42e9 + 2e3 * np.arange(-5, 6) - p[1]) / p[2]) ** 2)


def coupled(x):
    return (x[0] - 1.23) ** 2 + 3 * (x[1] - x[0] - 0.5) ** 2


def saddle(v):
    x, y, z = v
    return (x - 2) ** 2 + y**2 + z**2 + 3 * y * z + (y**4 + z**4) / 4


def walled(x):
    return 1e10 if x.sum() > 1 else (x[0] - 0.2) ** 2 + (x[1] - 0.7) ** 2


def case(fun, x0, least, n_workers=4, bounds=None):
    return fun, x0, least, {"n_workers": n_workers, "bounds": bounds}


BOUNDS_ONLY = {
    "valley": case(lambda x: 1e6 * (x[1] - x[0]) ** 2 + (1 - x[0]) ** 2, [2, 3], 0, 1),
    "curved valley": case(lambda x: 1e8 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, [2, 4], 0, 16),
    "correlated": case(lambda p: np.sum((p[0] * YEARS + p[1] - SALES) ** 2), [0, 0], 49.9),
    "saddle": case(saddle, [0, 0, 0], -0.5),
    "offset": case(lambda x: (x[0] - 1e9 - 0.3) ** 2 + (x[1] - 2) ** 2, [1e9 + 10, 1], 0),
    "huge term": case(lambda x: 1e14 * (x[0] - 2) ** 2 + np.cosh(x[1:] - 2).sum(), [2.5, 1, 3], 2),
    "step onto flat ground": case(
        lambda p: np.sum((peak(p) - peak([1.2, 1.4, 0.11])) ** 2), [1.5, 1.6, 0.2], 0, 1
    ),
    "start on flat ground": case(lambda x: min(5 * x[0] - 1, 0), [0.5], -1, bounds=[(0, 1)]),
    "one decimal": case(lambda x: (float(f"{x[0]:.1f}") - 12) ** 2, [3], 0),
    "two rounded": case(lambda x: coupled(np.round(x, 2)), [3, 3], 0),
    "whole numbers": case(lambda x: (round(x[0]) - 12) ** 2, [3], 0),
    "beside a wall": case(walled, [0.5, 0.5], 0),
    "on a wall": case(walled, [0.55, 0.5], 0),
    "steep bound": case(lambda x: -1 / x[0], [1], -100, bounds=[(0.01, 10)]),
    "logarithm": case(lambda x: np.log(x[0]), [1], np.log(1e-4), bounds=[(1e-4, 10)]),
    "tiny start": case(lambda x: (x[0] - 3) ** 2 + (x[1] - 4) ** 2, [1e-80, 1], 0),
    "tiny unit": case(lambda p: (p[0] + 1.7e9 * p[1] - 20) ** 2, [0, 0], 0, 1),
    "resonance": case(
        lambda p: np.sum((resonance(p) - resonance([1, 1.42e9 + 700, 1500])) ** 2),
        [2, 1.42e9, 3e3],
        0,
    ),
    "distance": case(lambda x: np.linalg.norm(x - [1, 2, 3]), [0.5] * 3, 0),
}
DEPENDENT = {
    "tangent": case(
        lambda x: {"fun": x[0] - x[1], "eq": x @ x - 1}, [0.6, 0.8], -(2**0.5), 2, [(-1, 1)] * 2
    ),
    "either or": case(
        lambda x: {"fun": np.sum((x - 1) ** 2), "eq": x.prod()}, [0.5, 0.5], 1, 1, [(0, None)] * 2
    ),
}
CASES = BOUNDS_ONLY | DEPENDENT
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("name", CASES)
def test_the_right_value_is_found_and_confirmed(name):
    fun, x0, least, keywords = CASES[name]
    result = solve(fun, x0, **keywords)
    assert result.success, result.message
    assert result.fun == pytest.approx(least, abs=1e-5)
    assert result.nfev < 1500


@pytest.mark.parametrize(
    ("method", "name"),
    [*zip(cycle(METHODS[2:]), BOUNDS_ONLY), *product(CONSTRAINED[2:], DEPENDENT)],
)
def test_every_other_method_finds_it_too(method, name):
    fun, x0, least, keywords = CASES[name]
    result = solve(fun, x0, method=method, max_evaluations=3000, **keywords)
    assert result.status in (Status.SOLVED, Status.STALLED), result.message
    assert result.fun == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize("family", [each.__name__ for each in SETS["tempting"]])
def test_a_random_problem_of_each_family_is_solved(family):
    assert trial(family, seed=7, index=3) == "solved"


@pytest.mark.parametrize("family", [each.__name__ for each in SETS["models"]])
def test_a_model_of_each_kind_is_solved(family):
    assert trial(family, seed=7, index=5) == "solved"


def test_a_jump_that_an_idle_variable_causes_holds_nothing():
    assert trial("nanomolar", seed=2, index=2) != "false_success"


def test_a_surface_waits_until_its_estimate_of_the_noise_has_settled():
    assert trial("stochastic_decay", seed=2, index=0, method="sumt") == "solved"


@pytest.mark.parametrize("index", [0, 15])
def test_a_fit_that_random_error_drowns_is_finished_by_averaging(index):
    assert trial("stochastic_decay", seed=4, index=index) == "solved"


def test_a_step_that_is_stranded_beyond_a_clipped_violation_is_not_tried_for_ever():
    assert trial("clipped_violation", seed=1, index=6) == "solved"


@pytest.mark.parametrize("family", ["empty_tanks", "flat_corner"])
@pytest.mark.parametrize("index", [0, 2, 5])
def test_a_corner_that_no_variable_can_leave_alone_is_left(family, index):
    assert trial(family, seed=1, index=index) == "solved"


@pytest.mark.parametrize("family", ["zeros_without_limits", "volume_from_nothing"])
@pytest.mark.parametrize("index", range(10))
def test_variables_that_act_only_together_are_moved_together(family, index):
    assert trial(family, seed=1, index=index) in ("solved", "no_verdict")


@pytest.mark.parametrize("index", range(14))
def test_a_constraint_without_slopes_is_no_wall(index):
    assert trial("squared_ramp", seed=1, index=index) in ("solved", "no_verdict")


def test_the_tip_of_a_cone_is_left_on_the_first_differences():
    def fun(x):
        return {"fun": -x.sum(), "ineq": (0.1 * x[0]) ** 2 - (x[1] - x[0]) ** 2}

    result = solve(fun, [0, 0], bounds=[(0, 1)] * 2, n_workers=2)
    assert result.success
    assert_allclose(result.x, [1, 1], atol=1e-6)


def test_an_overflowing_objective_is_unbounded():
    assert solve(lambda x: -np.exp(-x[0]), [0.0]).status is Status.UNBOUNDED


@pytest.mark.parametrize("n_workers", [1, 4, 16])
@pytest.mark.parametrize("power", [1, 0.5])
def test_a_pole_on_a_bound_is_unbounded(power, n_workers):
    result = solve(lambda x: -(x[0] ** -power), [1.0], bounds=[(0, None)], n_workers=n_workers)
    assert result.status is Status.UNBOUNDED


def test_a_constraint_whose_slopes_have_shrunk_still_holds():
    result = solve(
        lambda x: {"fun": (x[1] - 2) ** 2 - x[0], "ineq": 1e-5 - np.exp(x[0]) * x[1]},
        [0, 1],
        bounds=[(-28, 0), (1, 5)],
        n_workers=16,
        max_rounds=60,
    )
    assert result.success
    assert result.x[1] == pytest.approx(1 + 0.5**0.5, abs=1e-4)


def test_a_run_that_has_the_answer_stops():
    assert solve(*CASES["distance"][:2], n_workers=4).nfev < 500


def test_a_variable_with_no_effect_is_named():
    result = solve(lambda x: (x[0] - 1) ** 2 + (x[2] - 2) ** 2, [3, 3, 3])
    assert result.success
    assert "Changing x[1] has no effect" in result.message


def test_a_constant_is_no_minimum_but_a_feasibility_problem_is_solved():
    flat = solve(lambda x: 7.0, [1, 2])
    assert flat.status is Status.STALLED
    assert "7 at x and at every point" in flat.message
    feasible = solve(lambda x: {"fun": 7.0, "ineq": x.sum() - 5, "eq": x[0] - 2 * x[1]}, [1, 2])
    assert feasible.success
    assert feasible.maxcv < 1e-8


def test_a_partial_check_says_how_far_it_went():
    result = solve(lambda x: np.sum((x - np.arange(40)) ** 2), np.ones(40), n_workers=41)
    assert result.success
    assert "of 40 directions" in result.message


@pytest.mark.parametrize("max_rounds", [4, 8, None])
@pytest.mark.parametrize("bounds", [None, [(-200, 200)] * 2])
@pytest.mark.parametrize("method", ["sumt", "centers", "morrison"])
def test_a_lower_bound_is_true_or_absent(method, bounds, max_rounds):
    result = solve(
        lambda x: {"fun": (x[0] - 1) ** 2 + 1e-4 * (x[1] - 100) ** 2, "ineq": 1000 - x.sum()},
        [5, 1],
        bounds=bounds,
        method=method,
        n_workers=4,
        max_rounds=max_rounds,
    )
    if result.success:
        assert -1e-5 < result.lower_bound <= 0
    else:
        assert result.lower_bound is None or result.lower_bound <= 0


def test_the_lowest_start_wins_with_its_own_verdict():
    def fun(x):  # A smooth dip at -1, and a deeper one with a kink at 1.
        return min((x[0] + 1) ** 2 + x[1] ** 2, 3 * np.abs(x - [1, 0.3]).sum() - 2)

    result = solve(fun, [-1.2, 0.2], bounds=[(-2, 2), (-1, 1)], method="sqp", starts=8)
    assert result.status is Status.STALLED
    assert result.fun < -1.5


def test_a_minimum_that_is_worse_than_the_start_is_no_success():
    """The barrier pushes x out of the narrow well beside it, into the wide and shallow one."""

    def wells(x):
        return {"fun": (x[0] - 2) ** 2 - 6 * np.exp(-((5 * x[0]) ** 2)), "ineq": x[0] + 0.01}

    result = solve(wells, [0.0], method="sumt", options={"accelerate": False}, n_workers=4)
    assert result.status is Status.STALLED
    assert "worse than the start" in result.message
    assert result.fun <= -2


@pytest.mark.parametrize("method", ["auto", "centers", "morrison"])
def test_the_last_small_step_does_not_exceed_maxiter(method):
    keywords = {"method": method, "n_workers": 1}
    most = solve(rosenbrock, [0.5, 1], **keywords).nit - 1
    assert solve(rosenbrock, [0.5, 1], options={"maxiter": most}, **keywords).nit == most


def test_maxiter_counts_subproblems_that_run_away():
    options = {"growth": 1, "increment": 1e-3, "maxiter": 2, "penalty": 1e-3}
    result = solve(
        lambda x: {"fun": -x @ x, "eq": x - 1}, [1.1, 0.9], method="multipliers", options=options
    )
    assert (result.status, result.nit) == (Status.BUDGET, 2)
    assert result.nrounds < 200


@pytest.mark.parametrize("x0", [[0, 0], [3, 1]], ids=["right at the start", "wrong at the start"])
def test_a_mistaken_gradient_is_named_and_not_used(x0):
    result = solve(
        lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2 + x[0] * x[1],
        x0,
        jac=lambda x: 2 * (x - [1, 2]),
        n_workers=1,
    )
    assert result.success
    assert result.fun == pytest.approx(1)
    assert "derivative of the objective by x[" in result.message


@pytest.mark.parametrize("jac", [None, rosen_der])
def test_the_result_has_the_derivatives_at_the_minimum(jac):
    result = solve(rosenbrock, [-1.2, 1], jac=jac, n_workers=2)
    assert "derivative" not in result.message
    assert_allclose(result.x, 1, atol=2e-6)
    assert_allclose(result.jac, rosen_der(result.x), atol=1e-5)
    assert_allclose(result.hess_inv, np.linalg.inv(rosen_hess(result.x)), rtol=1e-2)


@pytest.mark.parametrize("method", ["sumt", "centers", "morrison"])
def test_a_point_beside_a_kink_is_no_minimum(method):
    assert trial("cone", seed=0, index=3, method=method) == "solved"


def test_a_stair_is_looked_for_between_the_long_steps_that_found_it():
    assert trial("rounded_and_coupled", seed=6, index=3) in ("solved", "no_verdict")


def test_curvature_that_a_huge_term_has_left_behind_is_measured_afresh():
    assert trial("stiff_neighbour", seed=3, index=3) == "solved"


def test_variables_that_never_acted_call_for_no_second_run():
    result = solve(lambda x: 1 + (x[0] - 3) ** 2, [1, 1, 1], n_workers=16)
    assert result.success and result.nrounds <= 15

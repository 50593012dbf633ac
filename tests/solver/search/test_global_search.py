"""`starts="auto"`: what it finds, when it stops, and what it says."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

import parmin
from parmin import Status
from parmin.coordinator.journal.reader import read_journal
from parmin.problem.box import Box
from parmin.problem.discrete import Catalogue, Multiples
from parmin.problem.plan import Plan
from parmin.solver.parts.domain import Domain, Sample
from parmin.solver.search.global_search.trend import fitted_trend

SQUARE = [(-2, 2)] * 2
LOWER_WELL = [-1.024120, 0.5]


def wells(x):
    return (x[0] ** 2 - 1) ** 2 + 0.2 * x[0] + (x[1] - 0.5) ** 2


def ripples(x):
    """Its lowest minimum is 0, and the next are near 1."""
    z = x - np.linspace(1.3, -2.1, len(x))
    return z @ z + 3 * np.sum(1 - np.cos(2 * np.pi * z))


def search(fun, x0=(1.2, 1.0), bounds=SQUARE, **keywords):
    keywords = {"workers": 1, "n_workers": 16, **keywords}
    return parmin.minimize(fun, x0, bounds=bounds, starts="auto", **keywords)


def test_it_lists_the_minima_checks_the_best_and_claims_no_proof():
    calls = []
    result = search(lambda x: calls.append(x) or wells(x))

    assert result.success
    assert_allclose(result.x, LOWER_WELL, atol=1e-5)
    assert_allclose([each.x[0] for each in result.minima], [-1.024120, 0.973994], atol=1e-3)
    assert [each.checked for each in result.minima] == [True, False]
    assert f"found 2 minima, and {result.minima[0].count} of them reached" in result.message
    assert "unlikely, but not ruled out" in result.message
    assert result.history[0].x.tolist() == [1.2, 1]
    assert np.abs(calls).max() <= 2
    assert result.nfev > 14 * result.nrounds


@pytest.mark.parametrize(
    "bowl",
    [
        lambda x: np.sum(np.cosh(x - x[::-1] / 3 - 0.4)),
        lambda x: x**2 @ [1, 10, 100, 3] + x[0] * x[1],
    ],
)
def test_one_basin_in_four_variables_ends_within_fifty_rounds(bowl):
    result = search(bowl, np.ones(4), [(-3, 2)] * 4)
    assert result.success
    assert result.nrounds <= 50
    assert len(result.minima) == 1


def test_the_trend_leads_past_a_million_minima():
    result = search(ripples, np.full(6, 4.0), [(-5, 5)] * 6, target=1e-3, max_rounds=70)
    assert result.status is Status.TARGET


@pytest.mark.parametrize("budget", [{"max_rounds": 25}, {"max_evaluations": 450}])
def test_a_budget_keeps_enough_back_for_the_check(budget):
    result = search(ripples, np.full(3, 4.0), [(-5, 5)] * 3, **budget)
    assert result.status is Status.SOLVED
    assert result.nfev > 300
    assert "budget" in result.message


def test_a_point_that_is_found_too_late_leaves_the_checked_minimum_standing():
    calls = []

    def sinking(x):
        """Far from the bowl's floor, a slope opens up after the check, too long for the budget."""
        calls.append(x)
        return x @ x if len(calls) < 280 or x[0] < 0.5 else rosen(x) * 100 - 1e4

    result = search(sinking, max_rounds=25, scale=0.5)
    assert result.success
    assert_allclose(result.x, 0, atol=1e-4)
    assert result.history[-1].fun < -1
    assert "too late to be checked" in result.message


def test_a_long_valley_is_not_taken_for_several_minima():
    result = search(rosen, np.zeros(4), [(-2, 2)] * 4, jac=rosen_der, max_rounds=40)
    assert {round(each.fun, 3) for each in result.minima} <= {0.0, 3.701}


def test_a_killed_run_resumes_exactly_and_a_larger_budget_goes_on(tmp_path):
    calls = []

    def counted(x):
        calls.append(x.tobytes())
        return ripples(x)

    def run(name, rounds, **keywords):
        return search(counted, run_dir=tmp_path / name, max_rounds=rounds, **keywords)

    whole, asked = run("whole", 20), list(calls)
    journal = (tmp_path / "whole/journal.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "killed").mkdir()
    (tmp_path / "killed/journal.jsonl").write_text("".join(journal[: len(journal) // 2]))
    calls.clear()
    resumed = run("killed", 20)
    assert (resumed.x.tolist(), resumed.nfev) == (whole.x.tolist(), whole.nfev)
    assert calls[2:] == asked[-len(calls[2:]) :]

    longer = run("whole", 45)
    assert longer.success
    assert longer.nrounds > 38
    assert "left unfinished" in longer.message
    assert not read_journal(tmp_path / "whole").restarts


def test_constraints_that_leave_two_islands():
    def islands(x):
        return {"fun": x[0] + 0.1 * x[1] ** 2, "ineq": 0.09 - (abs(x[0]) - 1.5) ** 2 - x[1] ** 2}

    result = search(islands, [1.5, 0.0], max_rounds=30)
    assert result.success
    assert_allclose(result.x, [-1.8, 0], atol=1e-3)


def test_a_fit_finds_its_frequency_on_a_log_scale():
    times = np.linspace(0, 1, 40)
    result = search(
        lambda x: {"residuals": x[0] * np.sin(x[1] * times) - 2 * np.sin(23 * times)},
        [1.0, 0.1],
        [(0.5, 5), (0.01, 100)],
        scale=[None, "log"],
        max_rounds=35,
    )
    assert result.success
    assert_allclose(result.x, [2, 23], rtol=1e-6)


@pytest.mark.parametrize("failure", [np.nan, 1e20])
def test_most_of_the_box_may_fail_and_the_start_too(failure):
    result = search(lambda x: wells(x) if x[0] < -0.6 and x[1] > 0 else failure, max_rounds=30)
    assert result.success
    assert_allclose(result.x, LOWER_WELL, atol=1e-4)


def test_nothing_feasible_and_nothing_that_works_are_said():
    barren = search(lambda x: {"fun": wells(x), "ineq": -1 - x @ x})
    assert barren.status is Status.INFEASIBLE
    assert not barren.minima
    assert search(lambda x: np.nan).status is Status.FAILED


def test_random_error_gives_an_estimate_of_the_lower_well():
    random = np.random.default_rng(0)
    result = search(lambda x: wells(x) + 0.005 * random.normal())
    assert result.success
    assert_allclose(result.x, LOWER_WELL, atol=0.1)
    assert abs(result.fun - wells(result.x)) < 4 * result.fun_error
    assert len(result.minima) <= 3


def test_a_variable_without_bounds_is_searched_around_its_start():
    result = search(wells, bounds=[(None, None), (-2, 2)], names=["gap", "tilt"], max_rounds=25)
    assert_allclose(result.x, LOWER_WELL, atol=1e-4)
    assert result.message.endswith("only around the start in gap.")
    assert search(lambda x: x[0] + x[1] ** 2, bounds=None).status is Status.UNBOUNDED


def test_earlier_evaluations_are_not_paid_for_again(tmp_path):
    first = search(wells, run_dir=tmp_path, target=-0.2)
    again = search(wells, reuse=tmp_path, target=-0.2024, seed=1)
    assert again.success
    assert again.nrounds <= first.nrounds + 1


def test_cases_share_the_rounds():
    result = search(lambda x, share: share * wells(x), cases=[0.25, 0.75], max_rounds=30)
    assert result.success
    assert_allclose(result.x, LOWER_WELL, atol=1e-4)


def coil_spring(x):
    """Sandgren's: the coils, their diameter, and the wire's from a catalogue."""
    coils, diameter, wire = x
    index, stiffness = diameter / wire, 11.5e6 * wire**4 / (8 * coils * diameter**3)
    stress = ((4 * index - 1) / (4 * index - 4) + 0.615 / index) * 8000 * diameter / np.pi / wire**3
    length = 1000 / stiffness + 1.05 * (coils + 2) * wire
    margins = [1 - stress / 189e3, 14 - length, index - 3, 6 - 300 / stiffness]
    margins.append(700 / stiffness - 1.25)
    return {"fun": np.pi**2 * diameter * wire**2 * (coils + 2) / 4, "ineq": margins}


WIRES = [0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5]


def test_the_coil_spring():
    result = search(
        coil_spring,
        [20, 2.0, 0.5],
        [(1, 70), (0.6, 3), (None, None)],
        discrete=[1, None, WIRES],
        target=2.65856,
        max_rounds=100,
    )
    assert result.status is Status.TARGET


DIAMETERS = [0.1, 0.15, 0.2, 0.25, 0.3, 0.4]


def two_loops(diameters):
    """Six pipes join a reservoir to four outlets, and each needs a head. It takes many designs."""
    lengths = np.array([900, 1100, 700, 800, 1200, 600])
    resistances = 1.65e-3 * lengths / np.asarray(diameters) ** 5
    tree = np.array([0.15, 0.08, 0.0, 0.06, 0.05, 0.0])  # Flows that meet the demands.
    loops = np.array([[1, -1, 1, 0, 0, 0], [0, 0, -1, 1, -1, 1]])
    flows = tree + 0 * resistances
    for _ in range(12):
        slopes = resistances * (np.abs(flows) + 1e-9)
        jacobian = np.einsum("ik,...k,jk->...ij", loops, 2 * slopes, loops)
        flows = (
            flows
            - np.linalg.solve(jacobian, ((slopes * flows) @ loops.T)[..., None])[..., 0] @ loops
        )
    paths = np.array(
        [[1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0], [1, 0, 0, 1, 0, 0], [0, 1, 0, 0, 1, 0]]
    )
    heads = 30 - (resistances * flows * np.abs(flows)) @ paths.T
    return {"fun": np.asarray(diameters) ** 1.5 @ lengths, "ineq": heads}


def test_a_pipe_network_agrees_with_enumeration():
    every = two_loops(np.array(list(product(DIAMETERS, repeat=6))))
    least = every["fun"][every["ineq"].min(axis=1) >= 0].min()
    result = search(
        two_loops, [0.4] * 6, None, discrete=[DIAMETERS] * 6, target=least + 1e-9, max_rounds=150
    )
    assert result.fun == pytest.approx(least)


def test_a_few_allowed_points_end_the_search():
    result = search(wells, [1, 1], discrete=1)
    assert result.success
    assert result.x[0] == -1
    assert result.nrounds <= 25


def test_each_allowed_value_has_its_share_of_the_sample():
    plan = Plan(np.ones(2), Box(np.ones(2), np.array([3.0, 1000.0])), 1)
    domain = Domain.of(plan, (Multiples(1.0, 1, 3), Catalogue((1.0, 2.0, 1000.0))))
    points = np.array(Sample(domain).take(90))
    for column in points.T:
        assert_allclose(np.unique(column, return_counts=True)[1], [30] * 3, atol=2)
    assert all(np.array_equal(domain.point(domain.unit(x)), x) for x in points)


@pytest.mark.parametrize("seed", range(4))
def test_a_trend_knows_its_own_error(seed):
    random = np.random.default_rng(seed)
    offsets, centre = random.normal(size=(200, 3)), random.uniform(-0.5, 0.5, 3)
    turned = (offsets - centre) @ (np.eye(3) + 0.2 * random.normal(size=(3, 3)))
    trend = fitted_trend(offsets, np.sum(turned**2, axis=1) + 0.5 * random.normal(size=200))
    assert trend.error < 0.1
    assert np.all(np.abs(trend.axes.T @ (trend.step - centre)) < 4 * trend.errors)


def test_several_starts_say_when_more_minima_are_likely():
    keywords = {"starts": 6, "workers": 1, "n_workers": 24}
    rugged = parmin.minimize(ripples, [4, 4], bounds=[(-5, 5)] * 2, **keywords)
    smooth = parmin.minimize(lambda x: np.cosh(x).sum(), [1, 1], bounds=SQUARE, **keywords)
    assert "More minima are likely" in rugged.message
    assert smooth.message.endswith("6 starts found 1 minimum, and 6 of them reached it.")
    assert smooth.spare == 0

"""A front under everything else that a run may have: budgets, journals, cases and workers."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from front_support import BOX, Counted, assert_is_a_front, off_wells, traced, wells
from scipy.optimize import NonlinearConstraint

import parmin
from parmin import InputError, Status
from parmin.coordinator.journal.reader import read_journal


@pytest.fixture(scope="module")
def plain():
    return traced(wells, points=4)


def named(x):
    return {"fun": dict(zip(("near", "far"), wells(x)["fun"], strict=True))}


def test_a_run_that_is_cut_short_returns_the_front_so_far():
    model = Counted(wells)
    front = traced(model, max_evaluations=13, points=13)
    assert_is_a_front(front, wells)
    assert (front.status, front.success, front.checked.any()) == (Status.BUDGET, False, False)
    seen = np.array([wells(x)["fun"] for x in model.points])
    assert front.fun.min(axis=0) == pytest.approx(seen.min(axis=0), abs=0.01)
    assert np.all(front.slopes < 0)


def test_it_resumes_exactly(tmp_path, plain):
    first = traced(wells, points=4, run_dir=tmp_path, max_evaluations=21)
    assert np.array_equal(read_journal(tmp_path).fronts[-1].fun, first.fun)
    front = traced(wells, points=4, run_dir=tmp_path)
    assert np.array_equal(front.x, plain.x)
    journal = read_journal(tmp_path)
    assert len(journal.entries) == front.nfev == plain.nfev
    assert not journal.restarts
    assert journal.fronts[-1].checked.all()


def test_more_points_go_on_from_all_that_the_journal_holds(tmp_path, plain):
    traced(wells, points=4, run_dir=tmp_path)
    front = traced(wells, points=7, run_dir=tmp_path)
    assert front.success
    assert len(front.x) == 7
    points = [each.evaluation.x.tobytes() for each in read_journal(tmp_path).entries]
    assert len(set(points)) == len(points)


def test_a_change_in_the_second_objective_alone_is_noticed(tmp_path):
    data = {"factor": 1}
    model = Counted(lambda x: {"fun": np.array(wells(x)["fun"]) * [1, data["factor"]]})
    traced(model, run_dir=tmp_path, max_rounds=1)
    data["factor"] = 2
    with pytest.raises(InputError, match=r"fun\[1\] was"):
        traced(model, run_dir=tmp_path)
    with pytest.raises(InputError, match="it has several objectives"):
        parmin.minimize(np.sum, [2, -1], bounds=BOX, workers=1, run_dir=tmp_path)


def test_reuse_under_another_limit(tmp_path):
    def below(limit):
        return NonlinearConstraint(np.sum, -np.inf, limit)

    first = traced(named, points=4, constraints=below(5), run_dir=tmp_path)
    front = traced(named, points=4, constraints=below(1), reuse=tmp_path)
    assert front.success
    assert front.objectives == ["near", "far"]
    assert front.x[-1] == pytest.approx([0.5, 0.5], abs=0.02)
    assert front.history[0].nrounds <= 1
    assert len(front.history[0].x) > len(first.history[0].x)


def test_cases_are_summed_objective_by_objective(plain):
    front = traced(lambda x, k: [x[k] ** 2, (x[k] - 1) ** 2], points=4, cases=[0, 1], n_workers=16)
    assert front.success
    assert off_wells(front) < 0.01
    assert front.nrounds <= plain.nrounds + 2


def test_combine_may_make_the_objectives():
    def distance(x, centre):
        return np.sum((x - centre) ** 2)

    front = traced(distance, points=3, cases=[0, 1], combine=lambda x, results: results)
    assert front.success
    assert off_wells(front) < 0.01


def test_an_asynchronous_run_replays_from_its_journal(tmp_path):
    def uneven(x):
        time.sleep(0.03 * (x[0] * 1e4 % 1 < 0.2))
        return wells(x)

    with ThreadPoolExecutor(4) as pool:
        keywords = {"workers": pool, "n_workers": 4, "asynchronous": True, "run_dir": tmp_path}
        front = traced(uneven, points=4, **keywords)
        with pytest.warns(RuntimeWarning, match="nothing was evaluated"):
            again = traced(uneven, points=4, **keywords)
    assert front.success
    assert off_wells(front) < 0.01
    assert np.array_equal(again.x, front.x)


def test_log_scales_fixed_variables_and_what_must_stay_feasible():
    model = Counted(lambda x: wells(np.log10(x[:2]) + x[2]))
    kept = NonlinearConstraint(lambda x: x[0] / x[1], 0, 10, keep_feasible=True)
    bounds = [(1e-9, 1), (1e-9, 1), (6, 6)]
    front = traced(model, [1e-3, 1e-3, 6], bounds, points=4, scale="log", constraints=kept)
    assert front.success
    assert np.log10(front.x[[0, -1], :2]).ravel() == pytest.approx([-6, -6, -5, -5], abs=0.1)
    assert all(x[0] <= 10 * x[1] and x[2] == 6 for x in model.points)


def test_the_callback_sees_the_front_and_may_end_the_run():
    def enough(intermediate_result):
        if len(intermediate_result.fun) == 4:
            raise StopIteration

    front = traced(wells, points=4, callback=enough)
    assert (front.status, len(front.x)) == (Status.INTERRUPTED, 4)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"points": 1}, "points must be a whole number, at least 2"),
        ({"points": 10**6}, "the limit is 500"),
        ({"target": 1.0}, "target cannot work with several objectives"),
        ({"jac": np.sum}, "cannot use jac"),
        ({"loss": "max"}, "cannot have residuals or a loss"),
        ({"intervals": 0.9}, "intervals is for a fit"),
        ({"bounds": [(1, 1)] * 2}, "every variable is fixed"),
        ({"pionts": 3}, "unknown argument"),
    ],
)
def test_what_cannot_work_is_refused_before_any_evaluation(keywords, words):
    with pytest.raises(InputError, match=words):
        traced(model := Counted(wells), **keywords)
    assert not model.points


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (1.0, "use parmin.minimize for one"),
        ([1, 2, 3, 4], "put limits on the others"),
        ({"fun": {"mass": 1, "sag": [1, 2]}}, "the objective 'sag' must be a single number"),
        ({"ineq": 1}, "needs the objectives under 'fun'"),
    ],
)
def test_the_objectives_must_be_two_or_three_numbers(returned, words):
    with pytest.raises(InputError, match=words):
        traced(lambda x: returned)


def test_minimize_points_to_pareto():
    with pytest.raises(InputError, match=r"use parmin\.pareto"):
        parmin.minimize(wells, [1, 1], workers=1)

"""Going on without slow evaluations, on a simulated clock so that every run is the same."""

import random
import runpy
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import rosen

import parmin
from parmin import InputError, Status
from parmin.coordinator.journal.reader import read_journal
from parmin.problem.plan import Plan
from parmin.solver.methods.table import METHODS

pytestmark = pytest.mark.filterwarnings("ignore:an evaluation failed", "ignore:this result comes")

_simulated = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/simulated.py"))
Simulated, times = _simulated["Simulated"], _simulated["times"]

START, BOUNDS = [0.0, 0.5, 2.0], [(-3, 3), (-3, 3), (1, 3)]
DISC = {"type": "ineq", "fun": lambda x: 1 - x[0] ** 2 - x[1] ** 2}


class Model:
    """Its minimum is 1, at (1, 1, 1). All its calls fail from the call `breaks_at` on."""

    def __init__(self, breaks_at=10**9):
        self.calls, self.breaks_at = [], [breaks_at]

    def __call__(self, x):
        self.calls.append(tuple(x))
        if len(self.calls) >= self.breaks_at[0]:
            raise ConnectionError("no licence")
        return (x[0] - 1) ** 2 + 3 * (x[0] ** 2 - x[1]) ** 2 + x[2] ** 2


def solve(model=None, seconds=None, count=12, **keywords):
    """The result, with the simulated time as `elapsed`."""
    workers = Simulated(count, seconds or times("point"))
    keywords = {"bounds": BOUNDS, "asynchronous": True} | keywords
    result = parmin.minimize(model or Model(), START, workers=workers, **keywords)
    result.elapsed = workers.clock()
    return result


def course(result):
    return [(list(each.x), each.nrounds) for each in result.history]


def essence(result):
    return list(result.x), result.status, result.nfev, result.nrounds, course(result)


@pytest.mark.parametrize("cause", ["point", "machine"])
def test_it_takes_far_less_time_than_waiting(cause):
    runs = [solve(seconds=times(cause, seed)) for seed in range(3)]
    waited = [solve(seconds=times(cause, seed), asynchronous=False) for seed in range(3)]
    assert sum(run.elapsed for run in runs) < 0.75 * sum(run.elapsed for run in waited)
    for run in runs:
        assert (run.success, run.nfailed, run.failures) == (True, 0, [])
        assert run.x == pytest.approx([1, 1, 1], abs=1e-4)


def test_with_even_times_it_is_the_usual_run():
    usual = solve(seconds=times(None), asynchronous=False, constraints=DISC)
    assert essence(solve(seconds=times(None), constraints=DISC)) == essence(usual)


@pytest.mark.parametrize("every", [7, 11])
def test_evaluations_that_never_end_do_not_hold_it_up(every):
    model = Model()
    result = solve(model, lambda x: 1e4 if len(model.calls) % every == 0 else 1.0, count=64)
    assert result.success
    assert result.elapsed < 100
    assert result.x == pytest.approx([1, 1, 1], abs=1e-4)
    assert tuple(result.x) in model.calls


@pytest.mark.parametrize(
    "plan",
    [
        *(
            {"method": method}
            for method in METHODS
            if method not in ("gauss-newton", "edge-following")
        ),
        {"method": "chazan-miranker", "grain": "line-search"},
        {"method": "sumt", "grain": "subproblem", "options": {"ladder": 2}},
        {"inner": "newton"},
        {"starts": 2, "scale": [1, 1, "log"]},
    ],
    ids=lambda plan: ",".join(map(str, plan.values())),
)
def test_every_method_solves_within_the_bounds_and_replays(tmp_path, plan):
    result = solve(model := Model(), run_dir=tmp_path, **plan)
    assert result.success
    assert result.fun == pytest.approx(1, abs=1e-5)
    lower, upper = np.transpose(BOUNDS)
    assert np.all((lower <= model.calls) & (model.calls <= upper))
    assert essence(solve(idle := Model(), run_dir=tmp_path, **plan)) == essence(result)
    assert not idle.calls


def test_a_saddle_is_not_taken_for_a_minimum_whichever_points_are_late():
    def saddle(x):
        return x[0] ** 2 + (x[1] - 0.5) ** 4 - (x[1] - 0.5) ** 2 + (x[2] - 2) ** 2

    for seed in range(4):
        result = solve(saddle, times("point", seed))
        assert (result.success, result.fun) == (True, pytest.approx(-0.25))


def test_a_slow_start_holds_up_no_other(tmp_path):
    solve(seconds=lambda x: 500.0 if list(x) == START else 1.0, starts=3, run_dir=tmp_path)
    iterates = read_journal(tmp_path).iterates
    assert iterates[0][0].nrounds >= max(iterates[k][-1].nrounds for k in (1, 2))


def test_a_global_search_keeps_its_workers_busy_and_resumes(tmp_path):
    def wells(x):
        return np.sum((x**2 - 1) ** 2 + 0.2 * x)

    plan = {"starts": "auto", "bounds": [(-2, 2)] * 3, "max_evaluations": 500}
    usual = solve(wells, asynchronous=False, **plan)
    whole = solve(wells, run_dir=tmp_path, **plan)
    assert whole.success
    assert whole.elapsed / whole.nfev < 0.6 * usual.elapsed / usual.nfev

    lines = (tmp_path / "journal.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "journal.jsonl").write_text("".join(lines[: len(lines) // 2]))
    assert solve(wells, run_dir=tmp_path, **plan).success
    assert not read_journal(tmp_path).restarts


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_start_that_ends_gives_its_workers_to_the_others(asynchronous, monkeypatch):
    def pit(x):
        return min(rosen(x), 1e3 * np.sum((x - START) ** 2) - 1)

    # Half of the workers are too few for one set of differences.
    handing_on = solve(pit, times(None), count=6, starts=2, asynchronous=asynchronous)
    monkeypatch.setattr(Plan, "renewed", lambda plan: plan)
    keeping = solve(pit, times(None), count=6, starts=2, asynchronous=asynchronous)
    assert handing_on.elapsed < 0.8 * keeping.elapsed


def test_late_answers_are_journalled_and_may_be_the_best(tmp_path):
    result = solve(run_dir=tmp_path, max_evaluations=60)
    journal = read_journal(tmp_path)
    assert any(answers.late for answers in journal.answers)
    assert result.nfev == len(journal.entries) == 60
    assert result.fun == min(entry.evaluation.fun for entry in journal.entries)


@pytest.mark.parametrize("plan", [{"constraints": DISC}, {"starts": 2}], ids=["sqp", "starts"])
def test_a_journal_cut_anywhere_is_retraced_and_nothing_in_it_is_paid_again(tmp_path, plan):
    whole = solve(run_dir=tmp_path, **plan)
    journal = (tmp_path / "journal.jsonl").read_bytes()
    for cut in random.Random(0).sample(range(len(journal)), 3):
        (tmp_path / "journal.jsonl").write_bytes(journal[:cut])
        kept = read_journal(tmp_path)
        resumed = solve(model := Model(), times("point", cut), run_dir=tmp_path, **plan)
        assert resumed.success
        assert course(resumed)[: len(kept.iterations)] == course(whole)[: len(kept.iterations)]
        known = {tuple(entry.evaluation.x) for entry in kept.entries}
        assert len(known.intersection(model.calls)) <= 1  # The spot check.
        after = read_journal(tmp_path)
        assert (after.restarts, len(after.entries)) == ([], resumed.nfev)
        assert [(list(i.record.x), i.record.nrounds) for i in after.iterations] == course(resumed)
        assert essence(solve(run_dir=tmp_path, **plan)) == essence(resumed)


@pytest.mark.parametrize(("budget", "limit"), [("max_evaluations", 40), ("max_rounds", 4)])
def test_a_budget_is_kept_and_raising_it_goes_on(tmp_path, budget, limit):
    first = solve(model := Model(), run_dir=tmp_path, **{budget: limit})
    assert (first.status, first.nfev) == (Status.BUDGET, len(model.calls))
    assert first[{"max_evaluations": "nfev", "max_rounds": "nrounds"}[budget]] == limit
    assert essence(solve(model, run_dir=tmp_path, **{budget: limit})) == essence(first)
    assert first.nfev == len(model.calls)
    assert solve(run_dir=tmp_path).success
    assert not read_journal(tmp_path).restarts


def test_a_target_ends_it_at_the_same_point_when_replayed(tmp_path):
    result = solve(run_dir=tmp_path, target=1.1)
    assert (result.status, result.fun <= 1.1) == (Status.TARGET, True)
    assert essence(solve(run_dir=tmp_path, target=1.1)) == essence(result)


def test_the_option_may_change_between_sittings(tmp_path):
    begun = solve(run_dir=tmp_path, asynchronous=False, max_rounds=3)
    further = solve(run_dir=tmp_path, max_rounds=6)
    assert course(further)[: len(begun.history)] == course(begun)
    assert not read_journal(tmp_path).restarts
    assert solve(run_dir=tmp_path, asynchronous=False).success


def test_another_number_of_workers_goes_on_from_the_best_point(tmp_path):
    first = solve(run_dir=tmp_path, max_evaluations=60)
    second = solve(run_dir=tmp_path, count=5)
    assert second.success
    assert np.array_equal(read_journal(tmp_path).restarts[0].x, first.x)
    assert essence(solve(run_dir=tmp_path, count=5)) == essence(second)


def test_an_outage_stops_the_run_and_does_not_poison_the_next(tmp_path):
    failed = solve(Model(breaks_at=30), run_dir=tmp_path)
    assert (failed.status, "no licence" in failed.message) == (Status.FAILED, True)
    mended = solve(run_dir=tmp_path)
    # Failures stand if an evaluation that had begun before the outage still succeeded after them.
    assert (mended.success, mended.nfailed < 12 < failed.nfailed) == (True, True)
    assert not read_journal(tmp_path).restarts
    assert essence(solve(run_dir=tmp_path)) == essence(mended)


def test_it_builds_on_earlier_results(tmp_path):
    solve(run_dir=tmp_path, max_evaluations=60)
    assert solve(reuse=tmp_path).success


def test_no_point_is_run_more_than_twice_at_once():
    solve(model := Model(), times("point"), count=64)
    assert max(Counter(model.calls).values()) == 2


def test_a_map_is_refused():
    with pytest.raises(InputError, match="slowest evaluation"):
        parmin.minimize(rosen, START, workers=map, asynchronous=True)

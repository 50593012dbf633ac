"""A job's result as text and as JSON."""

import json
import math
from dataclasses import replace

import pytest

from parmin.api import solve
from parmin.coordinator.settings import Settings
from parmin.jobs.job import Job, Variable
from parmin.jobs.json_result import result_json
from parmin.jobs.model import Limit
from parmin.jobs.objective import Objective
from parmin.jobs.summary import summarize


def farm(variables):
    """The best profit is 20, with oats = 2, rye = 1, corn = 3 and rent = 1."""
    oats, rye, corn, rent = variables.values()
    profit = 23 - (oats - 3) ** 2 - (rye - 2) ** 2 - (corn - 3) ** 2 - rent
    return {"profit": profit, "water": [corn / 3, oats]}


JOB = Job(
    farm,
    (
        Variable("oats", 4, 0, 9),
        Variable("rye", 0.5, 0, 1),
        Variable("corn", 1, 0, 9),
        Variable("rent", 1, 1, 1),
    ),
    Objective(maximized=("profit",)),
    (Limit("water", "lower", -5), Limit("water", "upper", 2)),
    Settings(),
    1,
)


def run(job, **settings):
    return solve(job.problem(), Settings(**settings), 1)


def rows(text):
    return {line.split()[0]: line.split()[1:] for line in text.splitlines() if line[:1] == " "}


@pytest.fixture(scope="module")
def solved():
    return run(JOB)


def test_json_is_by_name_and_in_the_users_sign(solved):
    fields = json.loads(result_json(JOB, solved))
    assert fields["x"] == pytest.approx({"oats": 2, "rye": 1, "corn": 3, "rent": 1}, abs=1e-3)
    assert (fields["status"], fields["status_name"], fields["success"]) == (0, "solved", True)
    assert fields["fun"] == pytest.approx(20, abs=1e-3)
    assert fields["history"][0]["fun"] == 14.75
    assert fields["history"][0]["x"] == {"oats": 4, "rye": 0.5, "corn": 1, "rent": 1}
    multipliers = dict(zip(fields["constraints"], fields["multipliers"]["ineq"], strict=True))
    assert multipliers["water.upper[1]"] == pytest.approx(-2, rel=1e-2)
    assert fields.keys() ^ solved.keys() == {"status_name", "lower_bound", "upper_bound"}


def test_the_summary_marks_bounds_and_active_constraints(solved):
    text = summarize(JOB, solved)
    shown = rows(text.partition("Which variables matter")[0])
    assert text.startswith("Solved: ")
    assert shown.keys() == {"profit", "oats", "rye", "corn", "rent", "water[1]"}
    assert float(shown["profit"][0]) == pytest.approx(20, abs=1e-3)
    assert shown["rye"] == ["1", "on", "its", "upper", "bound"]
    assert shown["rent"] == ["1", "fixed"]
    assert shown["water[1]"][1:7] == ["<=", "2", "active", "profit", "rises", "by"]
    assert f"{solved.nrounds:,} rounds, {solved.nfev:,} evaluations, 0 failures" in text


def test_sensitivities_are_by_name_and_in_the_users_sign(solved):
    fields = json.loads(result_json(JOB, solved))
    assert fields["sensitivity"].keys() == {"fun", *fields["constraints"]}
    assert fields["sensitivity"]["fun"]["oats"] == pytest.approx(2, rel=1e-2)
    assert fields["sensitivity"]["water.upper[1]"]["oats"] == pytest.approx(-1, rel=1e-2)
    assert fields["sensitivity"]["fun"]["rent"] is None
    assert fields["leeway"].keys() == fields["x"].keys()
    ranked = rows(summarize(JOB, solved).partition("Which variables matter")[2])
    assert float(ranked["oats"][0]) == pytest.approx(0.04, rel=1e-2)


def test_the_summary_marks_violated_constraints():
    text = summarize(JOB, run(JOB, max_evaluations=1))
    assert rows(text)["water[1]"] == ["4", "<=", "2", "violated"]


def test_a_failed_run_gives_strict_json_and_its_reasons():
    job = replace(JOB, model=lambda variables: {"profit": math.nan, "water": 0})
    result = run(job)
    fields = json.loads(result_json(job, result), parse_constant=pytest.fail)
    assert (fields["fun"], fields["status_name"]) == (None, "failed")
    assert fields["failures"][0]["x"]["oats"] == 4
    assert "x  the objective is NaN" in summarize(job, result)


def test_the_summary_lists_the_minima_of_several_starts():
    def hills(variables):
        return {"height": 1 - (variables["at"] ** 2 - 1) ** 2 + variables["at"] / 1e3}

    job = Job(
        hills, (Variable("at", 1.2, -2, 2),), Objective(maximized=("height",)), (), Settings(), 1
    )
    listed = rows(summarize(job, run(job, starts=4)).partition("Local minima")[2])
    assert [float(listed[rank][0]) for rank in "12"] == pytest.approx([1.001, 0.999])


def test_the_target_of_a_maximum_is_in_the_users_sign(solved):
    result = run(JOB, target=19)
    assert summarize(JOB, result).startswith("Target: Reached the target, 19,")
    assert 19 <= -result.fun <= 20.001
    assert result.nfev < solved.nfev


def test_a_run_that_waited_much_is_told_of_the_option(solved):
    waited = type(solved)(solved, waiting=0.6)
    assert "60% of the time went on waiting" in summarize(JOB, waited)
    assert "try --asynchronous" in summarize(JOB, waited)
    assert "try asynchronous=True" in repr(waited)
    assert "asynchronous" not in summarize(JOB, solved) + repr(solved)

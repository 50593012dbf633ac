"""Runs that the first release wrote go on, whichever points the methods ask for today.

The stored journals must resume for good, so they are never regenerated.
"""

import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import parmin
from parmin.api import solve
from parmin.coordinator.journal.reader import read_journal
from parmin.coordinator.settings import Settings
from parmin.jobs.job import Job, Variable
from parmin.jobs.model import Limit
from parmin.jobs.objective import Objective
from parmin.jobs.parsing import load_job
from parmin.problem.box import Box
from parmin.problem.method import Method
from parmin.problem.requests import evaluate
from parmin.problem.results import Status, Verdict

pytestmark = pytest.mark.filterwarnings("ignore:this result comes from the journal")

STORED = Path(__file__).parent

MODEL = """\
def simulate(a, b):
    return {"cost": (a - 1) ** 2 + 3 * (a * a - b) ** 2 + 2}
"""
JOB = """\
model.python = "valley.py:simulate"
variables.a = { start = -0.5, lower = -1e20, upper = 1e20 }
variables.b = { start = 2.0, lower = -3, upper = 3 }
objective.minimize = "cost"
solver.n_workers = 2
solver.progress = false
"""
PLANS = {
    "evaluation": {},
    "line-search": {"method": "chazan-miranker", "grain": "line-search"},
    "subproblem": {"starts": 2, "grain": "subproblem"},
}
"""Each was stopped at 30 evaluations of `JOB`."""


class Can:
    """The model of run_version_1, which holds its digest but not its text."""

    identity = "can"

    def __call__(self, variables):
        radius, height = variables["radius"], variables["height"]
        return {
            "volume": np.pi * radius**2 * height,
            "area": 2 * np.pi * radius * (radius + height),
        }


@pytest.fixture(params=["as it is", "changed"])
def any_solver(request, monkeypatch):
    """Also a solver that is sure to ask for other points than the release did."""
    if request.param == "changed":
        clip = Box.clip

        def shifted(box, x):
            return clip(box, np.where(x == np.round(x, 1), x, np.round(x, 13)))

        monkeypatch.setattr(Box, "clip", shifted)


def resumed(problem, settings):
    """The result of going on with a journal, which must lose nothing and pay for nothing twice."""
    file = settings.run_dir / "journal.jsonl"
    before, old = file.read_bytes(), len(read_journal(settings.run_dir).entries)
    result = solve(problem, settings, 1)
    assert file.read_bytes().startswith(before)
    entries = read_journal(settings.run_dir).entries
    standing = [each.evaluation.x.tobytes() for each in entries if not each.retracted]
    assert result.nfev == len(standing)
    counts = Counter(standing)
    assert all(counts[each.evaluation.x.tobytes()] == 1 for each in entries[old:])

    again = solve(problem, settings, 1)
    assert np.array_equal(again.x, result.x)
    assert (again.nfev, again.nrounds) == (result.nfev, result.nrounds)
    assert len(read_journal(settings.run_dir).entries) == len(entries)
    return result


@pytest.mark.parametrize("grain", ["auto", "line-search", "subproblem"])
def test_a_finished_run_is_solved_again(tmp_path, any_solver, grain):
    run_dir = shutil.copytree(STORED / "run_version_1", tmp_path / "run")
    settings = Settings(method="multipliers", n_workers=3, grain=grain, run_dir=run_dir)
    variables = (
        Variable("radius", 3.0, 1.0, 10.0),
        Variable("height", 8.0, 1.0, np.inf),
        Variable("wall", 0.1, 0.1, 0.1),
    )
    job = Job(
        Can(),
        variables,
        Objective(maximized=("volume",)),
        (Limit("area", "upper", 264.0),),
        settings,
        1,
    )
    identity = read_journal(run_dir).sittings[-1].problem.identity
    result = resumed(replace(job.problem(), identity=identity), settings)
    radius = np.sqrt(264 / (6 * np.pi))
    assert result.success
    assert result.x == pytest.approx([radius, 2 * radius, 0.1], rel=1e-3)


@pytest.mark.parametrize("grain", PLANS)
def test_an_unfinished_job_goes_on_at_every_grain(tmp_path, any_solver, grain):
    (tmp_path / "valley.py").write_text(MODEL)
    (tmp_path / "job.toml").write_text(JOB)
    (run_dir := tmp_path / "run").mkdir()
    shutil.copy(STORED / f"unfinished_version_1/{grain}.jsonl", run_dir / "journal.jsonl")
    job = load_job(tmp_path / "job.toml").with_run_dir(run_dir)
    result = resumed(job.problem(), replace(job.settings, **PLANS[grain]))
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-3)


def test_a_solver_that_passes_over_journalled_points_keeps_them(tmp_path, monkeypatch):
    def asking_for(*requests):
        def steps(plan):
            for points in requests:
                yield from evaluate(np.array([[each] for each in points]))
            return Verdict(Status.STALLED, "")

        method = Method("listed", steps)
        monkeypatch.setattr("parmin.api.choose_method", lambda *arguments: method)
        return parmin.minimize(lambda x: x[0] ** 2, [4], workers=1, run_dir=tmp_path)

    asking_for([4.0, 3.0, 1.0])
    result = asking_for([4.0], [3.0], [2.0])
    assert (result.fun, result.nfev) == (1, 4)

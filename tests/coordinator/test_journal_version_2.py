"""What version 2 of the journal keeps. The stored run must open for good, and is never rewritten.

It is a run of `beam` that reused three evaluations and was cut off. Its last two records, a
repeated evaluation and what a request went on with, were added as docs/journal.md specifies them.
"""

import csv
import io
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from parmin.api import solve
from parmin.coordinator.journal.lines import read_lines
from parmin.coordinator.journal.packing import packed, unpacked
from parmin.coordinator.journal.reader import read_journal
from parmin.coordinator.settings import Settings
from parmin.jobs.formulas import Formula
from parmin.jobs.job import Job, Variable
from parmin.jobs.model import Limit
from parmin.jobs.objective import Objective
from parmin.monitor.report.export import write_csv
from parmin.monitor.report.html_page import report_html
from parmin.monitor.report.snapshot import Snapshot
from parmin.programs.program import Program

pytestmark = pytest.mark.filterwarnings("ignore:this result comes from the journal")

STORED = Path(__file__).with_name("run_version_2")
TIMES = np.arange(101) / 7


class Beam:
    """Under `reach >= r`, the least mass is r^2 / 2, at a = b = r / 2."""

    identity = "beam"

    def __call__(self, variables):
        a, b = variables["a"], variables["b"]
        used = {"mass": 1000 * (a * a + b * b), "reach": a + b}
        unused = {"signal": a * TIMES, "grid": [[a, b], [b, a]], "gain": np.inf, "round": 7}
        return used | unused | {"note": "text", "solver": object()}


def beam(reach, **settings):
    variables = Variable("a", 4, -9, 9), Variable("b", 3, -9, 9), Variable("c", 1, 1, 1)
    limits, formulas = (Limit("reach", "lower", reach),), (Formula.parse("mass", "mass / 1000"),)
    return Job(
        Beam(),
        variables,
        Objective(("mass",)),
        limits,
        Settings(n_workers=4, **settings),
        1,
        formulas,
    )


def exported(directory):
    write_csv(read_journal(directory), text := io.StringIO())
    return list(csv.DictReader(text.getvalue().splitlines()))


def test_the_stored_run_opens_whole():
    journal = read_journal(STORED)
    assert (journal.version, len(journal.reused), len(journal.entries)) == (2, 3, 25)
    assert journal.sittings[-1].problem.formulas == {"mass": "mass / 1000"}
    for evaluation in [*journal.reused, *(entry.evaluation for entry in journal.entries)]:
        a, b, _ = evaluation.x
        expected = Beam()({"a": a, "b": b})
        assert list(evaluation.outputs.given) == list(expected)[:-2]
        for name, values in evaluation.outputs.given.items():
            assert np.array_equal(values, expected[name])
        assert evaluation.outputs.derived == {"mass": evaluation.fun}
        assert evaluation.values[1] == a + b - 3
    *_, first, again = journal.entries
    assert (first.repeat, again.repeat, list(again.evaluation.x)) == (
        0,
        1,
        list(first.evaluation.x),
    )
    (answers,) = journal.answers
    assert (answers.request, answers.numbers) == (again.request, [again.number])
    assert answers.late == [first.number]
    assert sorted(journal.iterates) == [0, 1]
    assert "mass of each start" in report_html(Snapshot.of(journal))


def test_the_stored_run_resumes_whichever_points_are_asked_for(tmp_path):
    job = beam(3.0, starts=2, run_dir=shutil.copytree(STORED, tmp_path / "run"))
    result = solve(job.problem(), job.settings, 1)
    assert result.success
    assert result.x == pytest.approx([1.5, 1.5, 1], abs=1e-4)
    file = job.settings.run_dir / "journal.jsonl"
    assert file.read_bytes().startswith((STORED / "journal.jsonl").read_bytes())
    journal = read_journal(file.parent)
    assert [entry.number for entry in journal.entries] == list(range(len(journal.entries)))
    points = [tuple(each.x) for each in (*journal.reused, *(e.evaluation for e in journal.entries))]
    assert len(set(points)) == len(points) - 1


def test_the_export_has_every_numeric_output_after_the_released_columns():
    row = exported(STORED)[0]
    names = list(row)
    assert names[:7] == ["a", "b", "c", "mass", "reach", "violation", "failure"]
    assert names[names.index("seconds") + 1] == "signal[0]"
    assert float(row["signal[100]"]) == float(row["a"]) * TIMES[100]
    assert (row["grid[1]"], row["gain"], row["round_"]) == (row["b"], "", "7.0")
    assert "note" not in row


def test_a_program_s_unused_outputs_are_kept(tmp_path):
    script = "print('mass = {a}\\nheat = [1, 2]\\nstep = 1\\nstep = 2\\nstate = fine')"
    program = Program([sys.executable, "-c", script], read=["mass"])
    settings = Settings(run_dir=tmp_path, max_evaluations=1)
    job = Job(program, (Variable("a", 4, 0, 9),), Objective(("mass",)), (), settings, 1)
    solve(job.problem(), settings, 1)
    (row,) = exported(tmp_path)
    assert list(row.items())[-2:] == [("heat[0]", "1.0"), ("heat[1]", "2.0")]


@pytest.mark.parametrize(("dtype", "most"), [(np.float64, 1_070_000), (np.float32, 540_000)])
def test_a_long_vector_is_compact_and_exact(dtype, most):
    residuals = np.random.default_rng(0).normal(size=100_000).astype(dtype).astype(float)
    residuals[:2] = np.nan, -np.inf
    assert len(str(stored := packed(residuals))) < most
    assert np.array_equal(unpacked(stored), residuals, equal_nan=True)


def test_version_1_gets_no_packed_values_when_it_is_resumed(tmp_path):
    file = tmp_path / "journal.jsonl"
    header = Path(__file__).with_name("run_version_1").joinpath("journal.jsonl").read_bytes()
    file.write_bytes(header.splitlines(keepends=True)[0])
    limits, settings = (Limit("signal", "lower", 0),), Settings(run_dir=tmp_path, max_evaluations=1)
    job = Job(Beam(), beam(0).variables, Objective(("mass",)), limits, settings, 1)
    solve(job.problem(), settings, 1)
    (values,) = (record["values"] for _, _, record in read_lines(file) if "values" in record)
    assert (read_journal(tmp_path).version, values[1:]) == (1, list(4 * TIMES))


@pytest.mark.parametrize("directory", [STORED, STORED.with_name("run_version_1")])
def test_an_index_gives_the_same_entries_as_memory(directory):
    def facts(journal):
        return [
            (
                each.evaluation.x.tobytes(),
                each.evaluation.values.tobytes(),
                each.retracted,
                each.number,
            )
            for each in journal.entries
        ]

    assert facts(read_journal(directory, in_memory=False)) == facts(read_journal(directory))

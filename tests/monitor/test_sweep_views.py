"""A sweep's table, report, export and progress."""

import csv
import io
import re
import sys

import numpy as np
import pytest
from monitor_support import HOSTILE, Tags, Terminal

from parmin.api import solve
from parmin.coordinator.journal.reader import Journal, read_journal
from parmin.coordinator.settings import Settings
from parmin.monitor.findings.along import Track
from parmin.monitor.findings.ranges import Range
from parmin.monitor.live.sweep import SweepProgress
from parmin.monitor.report.snapshot import Snapshot
from parmin.monitor.report.sweep import Sweep, sweep_text, write_sweep
from parmin.monitor.report.sweep_page import sweep_html
from parmin.problem.problem import Labels, build_problem

FLOORS = [2.0, 9.0, -1.0, 3.0]


def solve_above(floor, run_dir=None, observer=lambda event: None):
    """The least is at (max(floor, 0), 1), and there is none for a floor above 5."""

    def fun(x):
        return {"fun": x[0] ** 2 + (x[1] - 1) ** 2, "ineq": {"floor": x[0] - floor}}

    problem = build_problem(fun, [4, 0], bounds=[(-5, 5)] * 2, labels=Labels((HOSTILE, "b")))
    return solve(problem, Settings(run_dir=run_dir, progress=False), 1, observers=(observer,))


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    directories = [tmp_path_factory.mktemp("value") for _ in FLOORS]
    for floor, directory in zip(FLOORS, directories, strict=True):
        solve_above(floor, directory)
    return [Snapshot.of(read_journal(each)) for each in directories] + [Snapshot.of(Journal())]


def rows_of(sweep):
    write_sweep(sweep, stream := io.StringIO())
    return list(csv.DictReader(io.StringIO(stream.getvalue()), quoting=csv.QUOTE_NONNUMERIC))


def test_a_value_without_a_feasible_design_has_no_objective_in_any_view(runs):
    sweep = Sweep("floor.lower", [*FLOORS, 4.0], runs, 20, 60)
    rows = rows_of(sweep)
    assert [row["floor.lower"] for row in rows] == [*FLOORS, 4]
    assert [row["state"] for row in rows][:3] == ["solved", "infeasible", "solved"]
    assert [row["fun"] for row in rows] == pytest.approx([4, "", 0, 9, ""], abs=1e-5)
    assert (rows[1]["violation"], rows[4]["state"]) == (pytest.approx(4), "not begun")
    text = sweep_text(sweep)
    assert "3 solved, 1 infeasible, 1 not begun" in text
    assert re.search(r"9 +infeasible +none +violates \S*floor", text)
    assert runs[1].message[:40] in text
    assert sweep_html(sweep).count('class="barrier"') == 1


def test_the_report_draws_what_changes_in_the_order_of_the_values(runs):
    page = sweep_html(Sweep("floor.lower", FLOORS, runs[:4], 20, 60))
    objective, variable, limit = re.findall("<figure>.*?</figure>", page, re.S)
    (line,) = re.findall(r'points="([^"]+)" class="curve"', objective)
    across = [float(point.split(",")[0]) for point in line.split()]
    assert across == sorted(across)
    assert len(across) == 3
    assert "&lt;img" in variable
    assert re.search('class="edge">(.*?)</g>', limit)[1].count("<circle") == 2
    assert "The same throughout: b = 1" in page


@pytest.mark.parametrize("values", [[HOSTILE, True, [1, 2], "sqp", 1], [1e-9, 1, 1, 1e9, 5]])
def test_any_values_stay_text(runs, values):
    sweep = Sweep(HOSTILE, values, runs, 20, 60)
    assert not Tags(sweep_html(sweep, HOSTILE)).names & {"img", "onerror"}
    assert "\x1b" not in sweep_text(sweep)
    assert not [
        cell for row in rows_of(sweep) for cell in (*row, *row.values()) if str(cell)[:1] == "="
    ]


def test_a_sweep_that_has_not_begun_is_shown(runs):
    sweep = Sweep("floor.lower", [1, 2], runs[-1:] * 2, 0, 0)
    assert all("not begun" in view for view in (sweep_text(sweep), sweep_html(sweep)))
    assert len(rows_of(sweep)) == 2


def test_each_line_of_a_log_names_its_value(capsys):
    progress = SweepProgress("floor", FLOORS, True)
    solve_above(9.0, observer=progress.observer(1))
    progress.close()
    lines = capsys.readouterr().err.splitlines()
    assert all(line.startswith("floor = 9: ") for line in lines)
    assert lines[-1].endswith("infeasible")


def test_a_terminal_keeps_the_better_of_two_solves_of_one_value(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    progress = SweepProgress("floor", FLOORS, None)
    for floor in 2.0, 3.0:
        solve_above(floor, observer=progress.observer(0))
    progress.close()
    last = terminal.getvalue().rpartition("floor ")[2]
    assert float(re.search(r"2 +solved +(\S+)", last)[1]) == pytest.approx(4, abs=1e-4)
    assert "1 of 4 values done" in last


def test_an_axis_magnifies_neither_a_wobble_on_a_bound_nor_a_value_near_zero():
    values, is_held = np.array([0.1, 0.13, 0.1]), np.array([True, False, True])
    axis = Track.of_variable(Range("area", 0.1, 40), values, is_held, least=0.1).axis
    assert axis.share(0.13) - axis.share(0.1) < 0.01
    axis = Track.of_variable(Range("share", 0, 1), np.array([1e-9, 1]), is_held[:2], 0.1).axis
    assert axis.share(0.5) == pytest.approx(0.5)
    axis = Track.of_limit("stress", np.array([100, 0.1, 100]), is_held, np.full(3, 100)).axis
    assert axis.share(50) == pytest.approx(0.5, abs=0.01)

"""What the views say of the variables' effects, of several minima, and of a front."""

import csv
import io
import json
import re
from copy import copy

import numpy as np
import pytest
from monitor_support import HOSTILE, Tags, Terminal, cells, climb

import parmin
from parmin.api import solve
from parmin.coordinator.events import Finished
from parmin.coordinator.journal.reader import read_journal
from parmin.coordinator.settings import Settings
from parmin.monitor.findings.effects import Effects
from parmin.monitor.live.log import ProgressLog
from parmin.monitor.live.panel import RunPanel
from parmin.monitor.live.terminal import ProgressDisplay
from parmin.monitor.report.export import write_csv, write_front
from parmin.monitor.report.html_page import report_html
from parmin.monitor.report.snapshot import Snapshot
from parmin.monitor.report.status import status_json, status_text
from parmin.problem.problem import Labels, build_problem


def snapshot(directory):
    return Snapshot.of(read_journal(directory))


def cut_off(directory, destination, share):
    """The run as it stood when so much of its journal had been written."""
    lines = (directory / "journal.jsonl").read_bytes().splitlines(keepends=True)
    (destination / "journal.jsonl").write_bytes(b"".join(lines[: int(share * (len(lines) - 1))]))
    return snapshot(destination)


def is_plain(run):
    return "\x1b" not in status_text(run) and not Tags(report_html(run)).names & {"img", "onerror"}


def test_free_variables_are_ranked_by_their_curvature(tmp_path):
    def fun(x):
        return 100 + (x - 2) ** 2 @ [1, 100, 4, 1]

    names, bounds = ["loose", "tight", HOSTILE[:40], "fixed"], [(None, None)] * 3 + [(2, 2)]
    result = parmin.minimize(fun, [1] * 4, bounds=bounds, names=names, workers=1, run_dir=tmp_path)
    assert "fun loses 1% for a move of about tight -0.1/+0.1, =1+1" in str(result)
    assert "x: loose = 2" in str(result) or "x: loose = 1.99" in str(result)
    run = snapshot(tmp_path)
    tight, _, loose = cells(report_html(run), "Which variables matter")
    assert (tight[0], *tight[2:]) == ("tight", "0.1 (5%)", "0.1 (5%)")
    assert (loose[0], loose[-1]) == ("loose", "1 (50%)")
    assert is_plain(run)


def test_effects_are_in_the_users_signs_and_survive_the_journal(tmp_path):
    result = climb(tmp_path)
    run = snapshot(tmp_path)
    assert run.effects == Effects.of(result, run.labels, run.limits)
    changes = {each.name: each.change for each in run.effects.influences}
    assert [changes[name] for name in "abc"] == pytest.approx([0.04, -0.08, -0.2], rel=1e-2)
    assert run.effects.limits == {
        "reach[0]": [("a", pytest.approx(0.01, rel=1e-3))],
        "depth": [("b", pytest.approx(0.04, rel=1e-3))],
        "tilt": [("c", pytest.approx(0.05, rel=1e-3))],
    }
    assert re.search(r"depth +b \+0\.04", status_text(run))


def test_a_run_that_was_cut_short_ranks_nothing(tmp_path):
    assert "leeway" not in str(climb(tmp_path, max_rounds=3))
    assert "matter" not in status_text(snapshot(tmp_path))


def test_only_a_single_start_with_idle_workers_is_told_of_the_global_search():
    def advice(**keywords):
        result = parmin.minimize(lambda x: np.cosh(x[0]), [1], workers=1, **keywords)
        return 'starts="auto"' in str(result).partition("success")[2]

    assert advice(n_workers=64)
    assert not advice(n_workers=1)
    assert not advice(n_workers=64, max_rounds=1)


class Watched:
    """A run, with what its log, its terminal and its panel showed before it ended."""

    def __init__(self, problem, directory, **settings):
        log, panel, display = io.StringIO(), RunPanel(), ProgressDisplay(Terminal())

        def watch(event):
            if isinstance(event, Finished):
                self.panel = panel.html()
                self.terminal = "\n".join(line.plain for line in display._findings())
            display._state.update(event)

        observers = watch, ProgressLog(log), panel
        settings = Settings(run_dir=directory, n_workers=8, progress=False, **settings)
        self.result = solve(problem, settings, 1, observers=observers)
        self.directory, self.log, self.last_panel = directory, log.getvalue(), panel.html()


@pytest.fixture(scope="module")
def search(tmp_path_factory):
    """The maxima are 0.1 and -0.1, near a rate of 1e-3 and of 1e3."""

    def wells(x):
        place = np.log10(x[0]) / 3
        return (place**2 - 1) ** 2 + 0.1 * place + (x[1] - 0.25) ** 2

    labels, bounds = Labels(("rate", HOSTILE), "yield", maximize=True), [(1e-6, 1e6), (0, 1)]
    problem = build_problem(wells, [50, 1], bounds=bounds, scale=["log", None], labels=labels)
    return Watched(problem, tmp_path_factory.mktemp("search"), starts=4)


def test_every_view_places_the_minima_in_the_range(search):
    run = snapshot(search.directory)
    for view in status_text(run), report_html(run), search.panel, search.terminal:
        assert re.search(r"\b0\.10\d+\b.*\(25%\).*-0\.099\d+\b.*\(75%\)", view, re.S)
    for page in report_html(run), search.panel, search.last_panel:
        assert ">minima</span>" in page
        assert "<img" not in page
    assert "The best minimum so far: 0.10" in search.log
    assert is_plain(run)


def test_a_search_that_was_killed_shows_its_minima_so_far(search, tmp_path):
    status = json.loads(status_json(cut_off(search.directory, tmp_path, 1.0)))
    assert status["state"] == "killed"
    assert [each["fun"] for each in status["minima"]] == [-m.fun for m in search.result.minima]


def beam(x):
    """Along the front, the stiffness is the root of the mass, and x[1] rests on its limit."""
    return {"fun": {"mass": x[0] ** 2 + x[1] - 1, HOSTILE: -x[0]}, "ineq": [x[1] - 1, 9 - x[0]]}


@pytest.fixture(scope="module")
def front(tmp_path_factory):
    labels = Labels(("depth", "width"), "mass", objectives=("mass", HOSTILE), maximized=(HOSTILE,))
    problem = build_problem(beam, [2, 2], bounds=[(1, 5), (0, 3)], labels=labels, points=9)
    return Watched(problem, tmp_path_factory.mktemp("front"))


def exported(run):
    write_front(run, stream := io.StringIO())
    header, *rows = csv.reader(io.StringIO(stream.getvalue()), quoting=csv.QUOTE_NONNUMERIC)
    return header, np.array([[np.nan if cell == "" else cell for cell in row] for row in rows])


def test_a_front_is_exported_in_the_users_signs(front):
    header, rows = exported(snapshot(front.directory))
    depth, _, mass, stiffness, _, far, slope, _, knee = rows.T
    assert (header[:3], header[3][:2]) == (["depth", "width", "mass"], "'=")
    assert (mass == front.result.fun[:, 0]).all()
    assert (stiffness == depth).all()
    assert far == pytest.approx(9 - depth)
    assert slope[1:-1] == pytest.approx(0.5 / depth[1:-1], rel=0.05)
    assert np.flatnonzero(knee).tolist() == [front.result.knee]


def test_every_view_of_a_front_marks_the_same_knee(front):
    run, knee = snapshot(front.directory), front.result.knee
    for text in status_text(run), str(front.result):
        assert re.findall(r"^ +(\d+) .* knee$", text, re.M) == [str(knee)]
    designs = json.loads(status_json(run))["front"]
    assert [row for row, each in enumerate(designs) if each["knee"]] == [knee]
    assert [bool(each["active"]) for each in designs] == front.result.active["ineq[0]"].tolist()
    for page in report_html(run), front.panel, front.last_panel, front.result._repr_html_():
        assert ">knee</text>" in page
        assert "<img" not in page
    assert "Trading low mass against high =1+1" in front.log
    assert len(re.findall(r"[*o]", front.terminal.partition("|")[2])) >= 7
    assert is_plain(run)


def test_the_report_of_a_front_draws_what_changes_along_it(front):
    page = report_html(snapshot(front.directory))
    titles = re.findall("<figcaption>(.*?)</figcaption>", page)
    assert "depth" in titles
    assert [title for title in titles if "ineq" in title] == ["ineq[0]"]
    assert re.search(r'd="M[^"]+" class="cloud"', page)


@pytest.mark.parametrize("share", [0.02, 0.1, 0.5, 1.0])
def test_a_front_that_was_killed_at_any_time_is_shown(front, tmp_path, share):
    run = cut_off(front.directory, tmp_path, share)
    designs = json.loads(status_json(run)).get("front", [])
    assert is_plain(run)
    if share == 1.0:
        assert len(designs) == len(exported(run)[1]) == len(front.result.x)
        assert all(each["active"] == ["ineq[0]"] for each in designs if each["x"]["width"] < 1.0001)


@pytest.mark.filterwarnings("ignore:this result comes from the journal")
@pytest.mark.parametrize("keyword", ["run_dir", "reuse"])
def test_progress_follows_a_front_that_begins_with_earlier_evaluations(tmp_path, capsys, keyword):
    def trace(**keywords):
        keywords |= {"bounds": [(1, 9)], "points": 5, "workers": 1, "n_workers": 4}
        return parmin.pareto(lambda x: {"fun": {"a": x[0], "b": 1 / x[0]}}, [2], **keywords)

    trace(run_dir=tmp_path, max_rounds=3)
    assert trace(**{keyword: tmp_path}, progress=True).success
    assert "designs 5  a from 1 to 9  b from 0.1111 to 1" in capsys.readouterr().err


def test_a_large_front_is_summed_up_by_its_ends_and_its_knee(front):
    large, depth = copy(front.result), np.linspace(1, 5, 1000)
    large.update(x=np.column_stack([depth, depth]), fun=np.column_stack([depth**2, -depth]))
    large.update(slopes=-0.5 / depth[:, None], checked=depth > 0, knee=501, constraints={})
    rows = re.findall(r"^ +(\d+) ", str(large), re.M)
    assert len(rows) == 31
    assert {"0", "501", "999"} < {*rows}


def test_three_objectives_are_drawn_pair_by_pair(tmp_path, monkeypatch):
    def corners(x):
        return {"fun": [x @ x, (x[0] - 1) ** 2 + x[1] ** 2, x[0] ** 2 + (x[1] - 1) ** 2]}

    keywords = {"bounds": [(-1, 2)] * 2, "points": 10, "n_workers": 8, "max_rounds": 6}
    result = parmin.pareto(corners, [0.5, 0.5], workers=1, run_dir=tmp_path, **keywords)
    write_csv(read_journal(tmp_path), stream := io.StringIO())
    assert stream.getvalue().startswith('"x[0]","x[1]","fun[0]","fun[1]","fun[2]","violation"')
    page = report_html(snapshot(tmp_path))
    shaded = re.findall('class="shade">(.*?)</g>', page)
    assert [each.count("<circle") for each in shaded] == [len(result.x)] * (3 + 2)
    monkeypatch.setenv("MPLBACKEND", "agg")
    assert parmin.plot_convergence(result).axes[0].lines[0].get_ydata()[-1] == 0


@pytest.mark.filterwarnings("ignore:an evaluation failed")
@pytest.mark.parametrize("value", [1.0, np.nan])
def test_a_front_without_a_feasible_design_says_so(tmp_path, value):
    def fun(x):
        return {"fun": [x[0], -x[0] * value], "ineq": -1 - x @ x}

    result = parmin.pareto(fun, [1], bounds=[(-2, 2)], workers=1, max_rounds=5, run_dir=tmp_path)
    run = snapshot(tmp_path)
    for view in str(result), status_text(run), report_html(run):
        assert "o feasible design has been found" in view
    assert result._repr_html_()
    assert not len(exported(run)[1])

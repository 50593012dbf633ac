"""`parmin status`, `report` and `export`."""

import csv
import io
import json
import re
import shutil
import subprocess
import sys
import warnings
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from monitor_support import Hill, Tags, cells, climb, climb_with_hostile_names

import parmin
from parmin.cli import main
from parmin.coordinator.journal.reader import read_journal
from parmin.jobs.stop import stop
from parmin.monitor.drawing.chart import Curve, charts
from parmin.monitor.drawing.markup import html
from parmin.monitor.report.curves import curves
from parmin.monitor.report.html_page import report_html
from parmin.monitor.report.snapshot import Snapshot
from parmin.monitor.report.timeline import timeline
from parmin.problem.evaluation import Cause, Evaluation, EvaluationError, Failure

pytestmark = pytest.mark.filterwarnings("ignore:an evaluation failed")


@pytest.fixture
def command(capsys, monkeypatch):
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)

    def run(*arguments, status=0):
        assert main(list(map(str, arguments))) == status
        return capsys.readouterr()[bool(status)]

    return run


@pytest.fixture
def views(command):
    """A directory's status as JSON, its report and its rows, and a check that they agree."""

    def view(directory):
        status = json.loads(command("status", directory, "--json"))
        assert command("status", directory).startswith(status["state"].capitalize())
        assert command("report", directory) == f"{directory / 'report.html'}\n"
        page = (directory / "report.html").read_text(encoding="utf-8")
        assert f"{status['state'].capitalize()}. " in page
        rows = list(csv.DictReader(io.StringIO(command("export", directory))))
        assert len(rows) == status["nfev"]
        return status, page, rows

    return view


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    directory = tmp_path_factory.mktemp("solved")
    return directory, climb(directory)


def test_a_maximum_and_its_limits_are_in_the_users_terms(solved, views):
    directory, result = solved
    status, page, _ = views(directory)
    assert (status["state"], status["nrounds"]) == ("solved", result.nrounds)
    assert status["fun"] == pytest.approx(-8, abs=1e-4)
    assert status["x"] == pytest.approx({"a": 1, "b": 4, "c": 5, "d": 0}, abs=1e-4)
    values, slopes = ({b["name"]: b[key] for b in status["binding"]} for key in ("value", "slope"))
    assert values == pytest.approx({"reach[0]": 1, "depth": 4, "tilt": 5, "d": 0}, abs=1e-4)
    assert slopes == pytest.approx({"reach[0]": 4, "depth": -2, "tilt": -4, "d": 6}, abs=1e-2)
    gains = re.findall(r"height rises by ([\d.]+) per unit it is (\w+)", page)
    expected = [(2, "lowered"), (4, "lowered"), (4, "raised"), (6, "raised")]
    assert sorted((round(float(gain)), move) for gain, move in gains) == expected


def test_a_python_function_has_a_report_too(tmp_path, views):
    def fun(x):
        return {"fun": x @ x, "ineq": [x[0] - 2]}

    parmin.minimize(fun, [3.0, 1.0], bounds=[(None, None), (1, 1)], workers=1, run_dir=tmp_path)
    status, page, _ = views(tmp_path)
    assert [each["slope"] for each in status["binding"]] == pytest.approx([4], abs=1e-2)
    assert "fun falls by" in page
    assert "fixed" in page


def test_the_export_has_every_digit(solved, command, tmp_path):
    command("export", solved[0], "-o", tmp_path / "all.csv")
    text = (tmp_path / "all.csv").read_text(encoding="utf-8")
    assert text == "\ufeff" + command("export", solved[0])
    rows = csv.DictReader(io.StringIO(text[1:]), quoting=csv.QUOTE_NONNUMERIC)
    for row, entry in zip(rows, read_journal(solved[0]).entries, strict=True):
        x = {name: row[name] for name in "abcd"}
        assert list(x.values()) == entry.evaluation.x.tolist()
        assert row["height"] == Hill()(x)["height"]
        assert row["reach[1]"] == pytest.approx(x["a"] / 7, abs=1e-15)


def test_a_running_run_is_shown(tmp_path, views):
    seen = []
    climb(tmp_path, callback=lambda x: seen or seen.append(views(tmp_path)[0]))
    assert (seen[0]["state"], seen[0]["nit"]) == ("running", 1)
    assert all(each["slope"] is None for each in seen[0]["binding"])


@pytest.mark.parametrize(("lines", "nfev"), [(0, 0), (1, 0), (2, 0), (3, 0), (4, 1), (-1, None)])
def test_a_run_that_was_killed_at_any_time_is_shown(solved, tmp_path, views, lines, nfev):
    whole = (solved[0] / "journal.jsonl").read_bytes().splitlines(keepends=True)
    (tmp_path / "journal.jsonl").write_bytes(b"".join(whole[:lines]) + whole[lines][:9])
    status, _, _ = views(tmp_path)
    assert (status["state"], status["nfev"]) == ("killed", solved[1].nfev if nfev is None else nfev)
    assert (status["x"] is None) == (nfev == 0)


def test_a_run_that_failed_at_its_start_says_why(tmp_path, views):
    with pytest.raises(ZeroDivisionError):
        parmin.minimize(lambda x: 1 // 0, [1.0], workers=1, run_dir=tmp_path)
    status, page, _ = views(tmp_path)
    assert (status["state"], status["fun"]) == ("error", None)
    assert "ZeroDivisionError" in page


def test_an_infeasible_point_is_called_so_and_a_resumed_run_is_one_run(tmp_path, views):
    climb(tmp_path, max_rounds=1)
    status, page, _ = views(tmp_path)
    assert status["state"] == "budget"
    assert {each["state"] for each in status["binding"]} == {"violated"}
    assert "it violates constraints" in page
    result = climb(tmp_path)
    assert views(tmp_path)[0]["nfev"] == result.nfev


def test_names_and_reasons_stay_text(tmp_path, views, command):
    climb_with_hostile_names(tmp_path)
    status, page, rows = views(tmp_path)
    assert status["nfailed"] == 1
    assert "&lt;img src=x" in page
    assert not Tags(page).names & {"img", "script", "link", "src", "href", "onerror"}
    assert not re.search(r"url\(|@import|https?:", page)
    assert "\x1b" not in page + command("status", tmp_path) + command("export", tmp_path)
    assert [name[:2] for name in rows[0] if "img" in name] == ["'=", "'@"]
    assert rows[2]["failure"].startswith("ValueError: =1+1")


def test_a_reason_that_looks_like_a_formula_is_quoted(tmp_path, views):
    def fun(x):
        if x[0] != 1:
            raise EvaluationError(Cause.PROGRAM, " -1+1")
        return 0.0

    parmin.minimize(fun, [1.0], workers=1, run_dir=tmp_path, max_rounds=2)
    assert {row["failure"] for row in views(tmp_path)[2]} == {"", "' -1+1"}


def test_the_threads_of_one_process_get_a_lane_each(solved):
    first = read_journal(solved[0]).entries[0]
    entries = [replace(first, started=start, duration=1.0) for start in (0, 0.1, 0.2, 1, 1.5)]
    assert re.findall(r"worker (\d+)", html(timeline(entries))) == ["1", "2", "3"]


def test_the_report_of_a_long_run_is_small(solved):
    journal = read_journal(solved[0])
    first, entries = journal.entries[0], []
    for k in range(100_000):
        evaluation = first.evaluation
        if k % 97 == 0:
            evaluation = Evaluation.failed(evaluation.x, Failure(Cause.PROGRAM, f"{k}" * 999))
        timing = {"worker": str(k % 250), "started": k // 250, "duration": 0.3}
        entries.append(replace(first, evaluation=evaluation, **timing))
    journal = replace(journal, entries=entries, iterations=journal.iterations * 2000)
    page = report_html(Snapshot.of(journal))
    assert "the first 48 of 250 workers" in page
    assert len(page) < 500_000


@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize(
    "values", [[0], [5, 5], [1, 1 + 2e-16], [0, 5e-324], [-1.7e308, 1.7e308], [1e-12, 0, 3]]
)
def test_any_finite_values_lie_within_their_chart(values, logarithmic):
    drawn = html(charts([Curve("f", list(enumerate(values)), logarithmic)]))
    heights = np.array(re.findall(r'cy="([^"]+)"', drawn), float)
    assert len(heights) == len(values)
    assert np.all((heights >= 10) & (heights <= 154))


@pytest.mark.parametrize("name", ["status", "report", "export"])
def test_a_directory_without_a_journal_is_bad_input(name, tmp_path, command):
    assert "name a run directory" in command(name, tmp_path, status=2)
    (tmp_path / "journal.jsonl").write_text("something else\n")
    assert "is not a journal" in command(name, tmp_path, status=2)


@pytest.mark.parametrize("name", ["report", "export"])
def test_a_bad_output_is_bad_input(name, solved, command):
    directory = solved[0]
    assert "cannot write" in command(name, directory, "-o", directory / "no/file", status=2)
    assert "run's journal" in command(name, directory, "-o", directory / "journal.jsonl", status=2)


def test_the_export_may_be_cut_short_by_its_reader(solved):
    arguments = [sys.executable, "-m", "parmin", "export", solved[0]]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_job_file_stands_for_its_run_directory(solved, command, tmp_path):
    shutil.copytree(solved[0], tmp_path / "summit.parmin")
    (job := tmp_path / "summit.toml").write_text("model.python = 'never-loaded.py:simulate'")
    for name in ("status", "export"):
        assert command(name, job) == command(name, solved[0])
    assert command("stop", job).startswith("Nothing is running")
    page = Path(command("report", job).strip()).read_text(encoding="utf-8")
    assert "<h1>summit</h1>" in page
    started = datetime.fromtimestamp(read_journal(solved[0]).sittings[0].started, UTC)
    assert f"Started {started:%Y-%m-%d %H:%M} UTC" in re.sub("</?span[^>]*>", "", page)


def test_stop_spares_a_process_that_only_has_the_runs_number(solved, tmp_path):
    """The journal names this process, and another holds the lock."""
    shutil.copy(solved[0] / "journal.jsonl", tmp_path)
    lines = (tmp_path / "journal.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "journal.jsonl").write_text("".join(lines[:-1]))
    hold = "import fcntl; fcntl.lockf(f := open('lock', 'a'), fcntl.LOCK_EX); print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", hold], cwd=tmp_path, **pipes) as holder:
        holder.stdout.readline()
        is_over, words = stop(tmp_path, None)
        holder.communicate(b"\n")
    assert not is_over
    assert "does not hold the run" in words


def test_the_report_has_the_margins_and_the_gain(solved):
    page = report_html(Snapshot.of(read_journal(solved[0])))
    ((name, value, _, margin, share),) = cells(page, "Inactive constraints")
    assert (name, share) == ("reach[1]", "85.7%")
    assert [float(value), float(margin)] == pytest.approx([1 / 7, 6 / 7], abs=1e-4)
    assert "<dt>infeasible start</dt><dd>-24.75</dd>" in page
    assert "<dt>gain</dt><dd>67.7%</dd>" in page


def test_several_starts_show_their_minima_and_curves_over_all_rounds(tmp_path):
    def wells(x):
        return (x[0] ** 2 - 1) ** 2 + 0.1 * x[0] + 1

    result = parmin.minimize(wells, [1.5], bounds=[(-2, 2)], starts=6, workers=1, run_dir=tmp_path)
    run = Snapshot.of(read_journal(tmp_path))
    minima = cells(report_html(run), "Local minima")[:2]
    assert [float(row[1]) for row in minima] == pytest.approx([0.8994, 1.0994], abs=1e-3)
    assert sum(int(row[2].split()[0]) for row in minima) == 6
    course, *others = curves(run)
    best, reached = course.others
    assert sorted(fun for _, fun in reached.points) == [each.fun for each in result.minima]
    assert best.points[-1][1] == pytest.approx(result.fun)
    (starts,) = (curve.others for curve in others if curve.others)
    assert [each.title for each in starts] == [f"start {number}" for number in range(1, 7)]
    assert {round(each.points[-1][1], 2) for each in starts} == {0.9, 1.1}
    for curve in (best, *(each for each in others if each.points), *starts):
        rounds = [number for number, _ in curve.points]
        assert rounds == sorted(set(rounds))
        assert rounds[-1] == result.nrounds


def test_the_luckiest_sample_of_a_random_objective_is_not_shown_as_its_best(tmp_path):
    random = np.random.default_rng(0)

    def fun(x):
        return (x - 1) @ (x - 1) + random.normal(0, 0.05)

    parmin.minimize(fun, [3, 3], workers=1, n_workers=16, run_dir=tmp_path)
    journal = read_journal(tmp_path)
    journal.sittings[-1].result = None  # As if it had been killed.
    run = Snapshot.of(journal)
    assert run.best.x == journal.iterations[-1].record.x.tolist()
    assert run.best.fun > min(entry.evaluation.fun for entry in journal.entries)
    assert not any(curve.title.startswith("best") for curve in curves(run))

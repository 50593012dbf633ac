"""What a result shows of itself, and how every view names the methods that ran."""

import json
import pickle
import re

import numpy as np
import pytest

import parmin
from parmin import Status
from parmin.coordinator.journal.reader import read_journal
from parmin.monitor.findings.course import course
from parmin.monitor.report.html_page import report_html
from parmin.monitor.report.snapshot import Snapshot
from parmin.monitor.report.status import status_json, status_text
from parmin.problem.method import Method
from parmin.problem.requests import evaluate
from parmin.problem.results import Iterate, Record, Verdict

pytestmark = pytest.mark.filterwarnings("ignore:an evaluation failed")


def bowl(x):
    return (x - 1) @ (x - 1)


def broken(x):
    raise RuntimeError("no licence\x1b[2J\n" + "log " * 1000)


PROBLEMS = {
    "plain": {},
    "constrained": {"fun": lambda x: {"fun": bowl(x), "ineq": 0.5 - x}, "method": "sumt"},
    "large": {"x0": np.zeros(300), "max_evaluations": 2},
    "fixed": {"bounds": [(0, 0), (3, 3)]},
    "infeasible": {"fun": lambda x: {"fun": 1, "ineq": -1 - x @ x}},
    "failed": {"fun": lambda x: np.nan},
    "raised": {"fun": broken},
    "starts": {"fun": lambda x: np.cos(3 * x[0]), "x0": [1], "bounds": [(-4, 4)], "starts": 4},
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_kind_of_result_prints_as_a_short_summary(name):
    (result,) = parmin.minimize_many([PROBLEMS[name]], fun=bowl, x0=[0, 3], workers=1)
    text = str(result)
    assert text == repr(result) == repr(pickle.loads(pickle.dumps(result)))
    assert len(text) < 1200
    assert all(line.isprintable() for line in text.split("\n"))
    rows = dict(re.findall(r"^ *(\w+): (.*)", text, re.M))
    assert rows.keys() <= result.keys()
    assert (rows["status"], rows["nfev"]) == (result.status.name, str(result.nfev))
    assert float(rows["fun"]) == pytest.approx(result.fun, rel=1e-6, nan_ok=True)
    assert ("nfailed" in rows, "minima" in rows) == (name == "failed", name == "starts")


def test_a_result_with_fields_removed_still_prints():
    result = parmin.minimize(bowl, [0, 3], workers=1, max_evaluations=1)
    del result["history"]
    assert "'nfev': 1" in repr(result)


def test_a_kink_is_credited_to_the_method_that_took_over():
    result = parmin.minimize(lambda x: abs(x[0] - x[1]) + abs(x.sum() - 2) / 3, [3, 0.3], workers=1)
    assert result.history[0].method == "sqp" != result.method
    assert f"method: sqp, then {result.history[-1].method}" in str(result)


def test_every_view_says_when_the_method_changed(tmp_path, monkeypatch, capsys):
    def relay(plan):
        for x, method in enumerate(["first", "first", "second", "second"]):
            (evaluation,) = yield from evaluate([np.array([-x / 4])])
            yield Iterate(evaluation, method=method)
        return Verdict(Status.STALLED, "Out of breath.")

    def look(x):
        live.append(Snapshot.of(read_journal(tmp_path)).method)

    live = []
    monkeypatch.setattr("parmin.api.choose_method", lambda *arguments: Method("first", relay))
    result = parmin.minimize(sum, [0], workers=1, run_dir=tmp_path, progress=True, callback=look)
    assert [record.method for record in result.history] == ["first", "first", "second", "second"]
    assert (result.method, live) == ("second", ["first", "second", "second"])
    assert "From iteration 2, the method is second\n" in capsys.readouterr().err
    run = Snapshot.of(read_journal(tmp_path))
    for view in (str(result), status_text(run), report_html(run)):
        assert "first, then second from iteration 2" in view
    assert json.loads(status_json(run))["methods"] == [
        {"method": "first", "iteration": 0, "nrounds": 1},
        {"method": "second", "iteration": 2, "nrounds": 3},
    ]


def test_many_changes_of_method_are_cut_short():
    history = [Record(np.zeros(1), 0, 0, 1, None, name) for name in "abababc"]
    assert course(history, "d") == "a, then others, then c from iteration 6, then d"


def test_the_html_form_keeps_text_as_text_and_its_style_to_itself():
    def fun(x):
        if x[0]:
            raise ValueError("<script>alert(1)</script>")
        return 1.0

    page = parmin.minimize(fun, [0], workers=1)._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert page.startswith('<div class="parmin"><style>.parmin {')
    assert ":root" not in page

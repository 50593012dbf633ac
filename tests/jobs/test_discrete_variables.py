"""The keys `step` and `values`: a model sees only allowed values, and integers as integers."""

import json
from dataclasses import replace

import pytest

from parmin import InputError
from parmin.api import solve
from parmin.jobs.check import check
from parmin.jobs.parsing import load_job
from parmin.monitor.report.snapshot import Snapshot, read_run
from parmin.programs.protocols import nomad_call, parameters_file
from parmin.programs.template import fill

MODEL = """
import json, pathlib
def simulate(ribs, gauge, bolts, span):
    with pathlib.Path(__file__).with_name("calls").open("a") as file:
        print(json.dumps([ribs, gauge, bolts.tolist(), span]), file=file)
    return {"mass": (ribs - 5.4) ** 2 + (span - gauge) ** 2 + (span - 1.1) ** 2 + 0 * bolts.sum()}
"""
JOB = """
[model]
python = "panel.py:simulate"
[variables]
ribs = { start = 4, lower = 1.5, upper = 12, step = 1 }
gauge = { start = 1.5, values = [0.8, 1, 1.5, 2.0] }
bolts = { start = [6, 8], values = [6, 8, 12], size = 2 }
span = { start = 3 }
[objective]
minimize = "mass"
"""


def load(directory, text=JOB):
    (directory / "panel.py").write_text(MODEL)
    (directory / "job.toml").write_text(text)
    return load_job(directory / "job.toml")


def require_allowed_calls(directory):
    calls = [json.loads(line) for line in (directory / "calls").read_text().splitlines()]
    for ribs, gauge, bolts, span in calls:
        assert [*map(type, (ribs, gauge, *bolts, span))] == [int, float, int, int, float]
        assert ribs in range(2, 13)
        assert gauge in (0.8, 1, 1.5, 2)
        assert {*bolts} <= {6, 8, 12}
    return calls


def test_the_probe_takes_only_allowed_values(tmp_path):
    text = check(load(tmp_path, JOB + "[solver]\nworkers = 1"), probing=True)
    assert "has no effect: tried 12, 6" in text
    assert {ribs for ribs, *_ in require_allowed_calls(tmp_path)} == {4, 5}


def test_a_continuous_run_is_reused_only_at_allowed_values(tmp_path):
    def run(text, **settings):
        job = load(tmp_path, text)
        job = replace(job, settings=replace(job.settings, progress=False, **settings))
        return solve(job.problem(), job.settings, 1)

    relaxed = JOB.replace(", step = 1", "").replace("start = 4", "start = 4.5")
    run(relaxed, run_dir=tmp_path / "relaxed", max_evaluations=3)
    (tmp_path / "calls").unlink()
    with pytest.warns(RuntimeWarning, match="between the allowed values"):
        result = run(JOB.replace("= 12,", "= 5,"), reuse=tmp_path / "relaxed", run_dir=tmp_path)
    assert result.success
    assert result.x[[0, 1, 4]] == pytest.approx([5, 1, 1.05], abs=1e-3)
    require_allowed_calls(tmp_path)
    bindings = {each.name: each.slope for each in Snapshot.of(read_run(tmp_path)).best.bindings}
    assert bindings["ribs"] is None


def test_bounds_and_the_start_move_to_allowed_values(tmp_path):
    with pytest.warns(RuntimeWarning, match="ribs starts at 4.0, since 4.2 is not a multiple of 1"):
        ribs, gauge, *_ = load(tmp_path, JOB.replace("start = 4", "start = 4.2")).variables
    assert (ribs.start, ribs.lower, ribs.upper) == (4, 2, 12)
    assert (gauge.lower, gauge.upper) == (0.8, 2)


def test_each_entry_of_a_list_may_have_its_own_catalogue(tmp_path):
    variables = load(tmp_path, JOB.replace("[6, 8, 12]", "[[4, 6], [8, 9.5]]")).variables
    assert [(each.upper, each.is_integer) for each in variables[2:4]] == [(6, True), (9.5, False)]


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("step = 1", "step = 0", "ribs.step must be a finite number above 0"),
        ("step = 1", "step = [1, 2]", "ribs.step must be a number"),
        ("step = 1", "step = 20", "ribs.step allows no value between the bounds"),
        ("step = 1", "step = 1, values = [4]", "either step or values"),
        ("[0.8, 1, 1.5, 2.0]", '["M6", "M8"]', "gauge.values must be a list of numbers"),
        ("[0.8, 1, 1.5, 2.0]", "1.5", "gauge.values must be a list of numbers"),
        ("[0.8, 1, 1.5, 2.0]", "[]", "gauge.values must list one or more"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        load(tmp_path, JOB.replace(old, new))


def test_programs_get_integers_as_integers():
    variables = {"ribs": 4, "span": 3.0}
    assert fill("{ribs} {ribs:3d} {ribs:.1f} {span} {span:d}", variables) == "4   4 4.0 3.0 3"
    assert nomad_call(variables).files == {"x.txt": "4 3.0\n"}
    lines = [line.strip() for line in parameters_file(variables, ["f"], 1, False).splitlines()]
    assert lines[1:3] == ["4 ribs", "3.000000000000000e+00 span"]
    assert lines[5:7] == ["1 derivative_variables", "2 DVV_1:span"]
    with pytest.raises(InputError, match=r"for whole numbers, not 2\.5"):
        fill("{span:d}", {"span": 2.5})

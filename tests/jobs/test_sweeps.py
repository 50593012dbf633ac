"""`--set` and `--sweep`, on models that write down every call."""

import csv
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from backends.backend_support import run_script

from parmin import InputError, Status
from parmin.api import solve
from parmin.cli import main
from parmin.jobs.json_result import sweep_json
from parmin.jobs.model import ModelError
from parmin.jobs.overrides import Override
from parmin.jobs.parsing import load_job, load_variants
from parmin.jobs.sweep.directory import Manifest
from parmin.jobs.sweep.series import Series
from parmin.jobs.sweep.solving import solve_sweep

TRUSS = Path(__file__).parents[2] / "examples/truss/job.toml"
JOB = """
model.python = "can.py:simulate"
objective.minimize = "area"
constants = { lids = 2, rates = [1, 2], metal = "tin" }
constraints.volume = { lower = 330 }
solver = { n_workers = 4, progress = false }
[variables]
radius = { start = 3.0, lower = 1, upper = 10 }
height = { start = 8.0, lower = 1, upper = 20 }
"""
CAN = """
import os, signal
from math import pi
from pathlib import Path

LOG = Path(__file__).with_name("calls")
with LOG.with_name("imports").open("a") as file:
    print(os.getpid(), file=file)

def simulate(radius, height, lids, rates, metal):
    if LOG.exists() and len(LOG.read_text().splitlines()) == int(os.environ.get("LAST_CALL", -1)):
        os.kill(os.getpid(), int(os.environ["SIGNAL"]))
    with LOG.open("a") as file:
        print(radius, height, lids, file=file)
    assert lids > 0, "it needs a lid"
    return {"area": pi * radius * (lids * radius + 2 * height), "volume": pi * radius**2 * height}
"""
VOLUMES = "constraints.volume.lower=500,200,300,400"

WELLS = """
model.python = "wells.py:simulate"
objective.minimize = "depth"
constants.tilt = 0
constraints.reach = { upper = 9 }
variables.x = { start = 1.5, lower = -2, upper = 2 }
solver = { n_workers = 4, progress = false, starts = 4 }
"""
TWO_WELLS = """
def simulate(x, tilt):
    return {"depth": (x**2 - 1) ** 2 + (tilt - 0.1) * x, "reach": x}
"""


def least_area(volume, lids=2):
    return 3 * (np.pi * lids * volume**2) ** (1 / 3)


@pytest.fixture
def job(tmp_path):
    (tmp_path / "can.py").write_text(CAN)
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def sweep(job, swept, *assignments, is_kept=True):
    series, overrides = Override.parse_series(swept), list(map(Override.parse, assignments))
    jobs = load_variants(job, [[*overrides, each] for each in series])
    if is_kept:
        jobs = [each.with_run_dir(job.with_suffix(".parmin") / "sweep") for each in jobs]
    work = Series(series, jobs)
    return json.loads(sweep_json(work, solve_sweep(work, workers=1)))


def column(swept, name):
    return [row[name] for row in swept["sweep"]]


def calls(job):
    return job.with_name("calls").read_text().splitlines()


@pytest.mark.parametrize(
    ("text", "path", "value"),
    [
        ("constraints.sag.upper=8", ("constraints", "sag", "upper"), 8),
        ("solver.method = sqp", ("solver", "method"), "sqp"),
        ("constraints.'a=b.c'.lower=-.5", ("constraints", "a=b.c", "lower"), -0.5),
        ("objective={maximize = 'lift'}", ("objective",), {"maximize": "lift"}),
        ("outputs.ratio=a / b", ("outputs", "ratio"), "a / b"),
        ("constants.loads=[1, 2]", ("constants", "loads"), [1, 2]),
    ],
)
def test_a_key_and_a_value_are_written_as_in_the_file(text, path, value):
    assert (Override.parse(text).path, Override.parse(text).value) == (path, value)


def test_overrides_apply_in_order_and_may_add_keys(job):
    texts = "constraints.volume.lower=1", "constraints.volume.lower=2", "constraints.area.upper=9"
    changed = load_job(job, [*map(Override.parse, [*texts, "constants.rates[1]=5"])])
    assert [(each.name, each.value) for each in changed.limits] == [
        ("volume.lower", 2),
        ("area.upper", 9),
    ]
    assert changed.constants.shared["rates"] == [1, 5]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "constraints.volume.lowr=1"], "constraints.volume: unknown key 'lowr'; did you"),
        (["--set", "constraint.volume.lower=1"], "unknown table 'constraint'; did you mean"),
        (["--set", "variables.radios.upper=5"], "unknown variable 'radios'; did you mean 'radius'"),
        (["--set", "variables.radius.upper=2"], "start = 3.0 is outside its bounds"),
        (["--sweep", "volume=1,2"], "begins with its table; this job has constraints.volume.lower"),
        (["--set", "radius.upper=5"], "this job has variables.radius.upper"),
        (["--set", "constants.lid=1"], "unknown constant 'lid'; did you mean 'lids'"),
        (["--set", "constants.lids=1,5"], "constants.lids must be a number, not '1,5'"),
        (["--set", "constants.rates[2]=1"], "no such entry"),
        (["--set", "constants.lids.count=1"], "constants.lids is no table"),
        (["--set", "constants.lids"], "--set takes a key and its value"),
        (["--set", "solver.points=5"], "solver.points is for a front"),
        (["--intervals", "0.95"], "intervals is for a fit"),
        (["--starts", "all"], 'starts must be a whole number, at least 1, or "auto"'),
        (["--sweep", "constraints.volume.lower=1,two"], "lower must be a number, not 'two'"),
        (["--sweep", "constraints.volume.lower=1,,2"], "an empty value"),
        (["--sweep", "constraints.volume.lower=1,1.0"], "has the value 1.0 twice"),
        (["--sweep", "variables.radius.upper=5,0"], "no number lies between"),
        (["--sweep", "solver.max_time=1,2"], "holds for a whole sweep"),
        (["--sweep", "solver.method=sqp,sumt", "--method", "sqp"], "set by a flag too"),
        (["--sweep", VOLUMES, "--sweep", "constants.lids=1,2"], "takes one key"),
        (["--sweep", VOLUMES, "--set", "objective.maximize=volume"], "asks for a front"),
    ],
)
@pytest.mark.filterwarnings("ignore:neither the model nor a formula")
def test_bad_input_is_refused_before_any_evaluation(job, capsys, flags, message):
    assert main(["run", str(job), "--workers", "1", *flags]) == 2
    assert message in capsys.readouterr().err
    assert not job.with_name("calls").exists()
    assert not job.with_suffix(".parmin").exists()


@pytest.mark.parametrize("n_workers", [4, 64])
def test_values_of_a_limit_share_their_evaluations(job, n_workers):
    swept = sweep(job, VOLUMES, f"solver.n_workers={n_workers}", is_kept=False)
    assert column(swept, "value") == [500, 200, 300, 400]
    assert column(swept, "fun") == pytest.approx(least_area(np.array([500, 200, 300, 400])))
    assert swept["success"]
    assert swept["nfev"] == len(calls(job)) == len(set(calls(job)))
    assert (swept["nrounds"] < sum(column(swept, "nrounds"))) == (n_workers == 64)
    assert not job.with_suffix(".parmin").exists()


def test_a_sweep_takes_fewer_rounds_than_fresh_runs(job):
    text = "constraints.volume.lower=600,700,800,900,1000,1100"
    jobs = load_variants(job, [[each] for each in Override.parse_series(text)])
    fresh = sum(solve(each.problem(), each.settings, 1).nrounds for each in jobs)
    assert sweep(job, text)["nrounds"] < 0.6 * fresh


def test_eight_limits_of_the_truss_take_a_third_of_the_rounds():
    """The loosest is solved as a fresh run is, and stands for the eight of those."""
    limits = "constraints.stress.upper=" + ",".join(f"{k}e3" for k in range(16, 32, 2))
    swept = sweep(TRUSS, limits, "solver.n_workers=16", "solver.progress=false", is_kept=False)
    assert swept["success"]
    assert np.all(np.diff(column(swept, "fun")) < 0)
    assert swept["nrounds"] <= 8 * column(swept, "nrounds")[-1] / 3


def test_a_constant_of_the_model_gets_its_own_evaluations(job):
    swept = sweep(job, "constants.lids=1,2,3")
    assert column(swept, "fun") == pytest.approx(least_area(330, np.array([1, 2, 3])))
    for row in swept["sweep"]:
        assert f"{row['x']['radius']} {row['x']['height']} {row['value']}" in calls(job)


def test_a_bound_may_pass_the_start(job):
    swept = sweep(job, "variables.radius.upper=2.5,3.5,inf")
    assert [x["radius"] for x in column(swept, "x")] == pytest.approx([2.5, 3.5, 3.745], abs=2e-3)


def test_each_start_that_is_swept_is_used(job):
    swept = sweep(job, "variables.radius.start=2,6")
    assert [history[0]["x"]["radius"] for history in column(swept, "history")] == [2, 6]


def test_an_infeasible_value_does_not_stop_the_rest(job, capsys):
    flags = "--workers", "1", "--sweep", "constraints.volume.lower=9000,330,8000"
    assert main(["run", str(job), *flags]) == 1
    assert "violates volume" in capsys.readouterr().out
    assert main(["export", str(job), "--table", "sweep"]) == 0
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert [row["state"] for row in rows] == ["infeasible", "solved", "infeasible"]
    assert float(rows[1]["area"]) == pytest.approx(least_area(330))


def test_nor_does_a_value_at_which_the_model_raises(job):
    swept = sweep(job, "constants.lids=0,1,2")
    assert column(swept, "status_name") == ["failed", "solved", "solved"]
    assert "it needs a lid" in swept["sweep"][0]["message"]
    with pytest.raises(ModelError, match="it needs a lid"):
        sweep(job, "constants.lids=0,-1", is_kept=False)


@pytest.mark.parametrize(
    ("swept", "sides"),
    [
        ("constants.tilt=-0.4,-0.2,0,0.2,0.4,0.6", [1, 1, 1, -1, -1, -1]),
        ("constraints.reach.upper=0.5,0.6,0.9,1.5", [-1, -1, 1, 1]),
    ],
)
def test_the_answer_leaps_to_a_minimum_that_has_become_the_lowest(tmp_path, swept, sides):
    (tmp_path / "wells.py").write_text(TWO_WELLS)
    (tmp_path / "job.toml").write_text(WELLS)
    assert [np.sign(x["x"]) for x in column(sweep(tmp_path / "job.toml", swept), "x")] == sides


def test_more_starts_reach_every_value_of_a_finished_sweep(tmp_path):
    (tmp_path / "wells.py").write_text(TWO_WELLS)
    (job := tmp_path / "job.toml").write_text(WELLS)
    for starts, side in (1, 1), (4, -1):
        swept = sweep(job, "constants.tilt=0.2,0.3,0.4", f"solver.starts={starts}")
        assert [np.sign(x["x"]) for x in column(swept, "x")] == [side] * 3


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_it_resumes_exactly(job, number, capsys, monkeypatch):
    whole = sweep(job, VOLUMES, is_kept=False)
    paid = calls(job)
    job.with_name("calls").unlink()
    with monkeypatch.context() as patch:
        patch.setenv("LAST_CALL", str(len(paid) * 2 // 3))
        patch.setenv("SIGNAL", str(int(number)))
        if number == signal.SIGINT:
            assert column(sweep(job, VOLUMES), "status")[0] == Status.INTERRUPTED
        else:
            flags = "--workers", "1", "--sweep", VOLUMES
            subprocess.run([sys.executable, "-m", "parmin", "run", job, *flags])
    assert main(["status", str(job), "--json"]) == 0
    states = column(json.loads(capsys.readouterr().out), "state")
    assert states[1] == "solved" != states[0]
    resumed = sweep(job, VOLUMES)
    for name in ("x", "nrounds", "nfev"):
        assert column(resumed, name) == column(whole, name)
    assert set(calls(job)) == set(paid)
    assert len(calls(job)) <= len(paid) + 1  # One point shows that the model is still the same.


def test_a_directory_takes_more_values_and_keeps_what_it_has(job, capsys):
    first = sweep(job, VOLUMES)
    paid = len(calls(job))
    with pytest.warns(RuntimeWarning, match="nothing was evaluated"):
        fewer = sweep(job, "constraints.volume.lower=400,500")
    assert (column(fewer, "x"), len(calls(job))) == (column(first, "x")[::-3], paid)
    more = sweep(job, f"{VOLUMES},350")
    assert column(more, "x")[:4] == column(first, "x")
    assert len(calls(job)) - paid == more["sweep"][4]["nfev"]

    with pytest.raises(InputError, match=r"holds a sweep of constraints.volume.lower.*--fresh"):
        sweep(job, "constants.lids=1,2")
    with pytest.raises(InputError, match="another problem: its bounds differ"):
        sweep(job, VOLUMES, "variables.radius.upper=9")
    assert main(["run", str(job), "--workers", "1", "--fresh", "--sweep", "constants.lids=1"]) == 0
    assert Manifest.read(job.with_suffix(".parmin") / "sweep-1").key == "constraints.volume.lower"


def test_a_directory_shows_the_later_of_a_run_and_a_sweep(job, capsys):
    def printed(*arguments):
        capsys.readouterr()
        assert main(list(map(str, arguments))) == 0
        return capsys.readouterr().out

    sweep(job, "constraints.volume.lower=200,300")
    assert "2 solved" in printed("status", job)
    assert "constraints.volume.lower" in Path(printed("report", job).strip()).read_text("utf-8")
    printed("run", job, "--workers", "1")
    assert "2 solved" not in printed("status", job)
    assert "2 solved" in printed("status", job.with_suffix(".parmin") / "sweep")
    assert len(printed("export", job, "--table", "sweep").splitlines()) == 3


def test_reuse_takes_one_solve_of_a_sweep(job, capsys):
    solves = column(sweep(job, "constraints.volume.lower=200,300"), "run_dir")
    run = ["run", str(job), "--workers", "1", "--run-dir", str(job.with_name("other")), "--reuse"]
    assert main([*run, str(job.with_suffix(".parmin"))]) == 2
    assert f"name one of its solves, such as {solves[0]}" in capsys.readouterr().err
    paid = len(calls(job))
    assert main([*run, solves[1], "--sweep", "constraints.volume.lower=300"]) == 0
    assert len(calls(job)) - paid < paid / 3


def test_the_first_version_of_the_list_is_read_and_a_later_one_refused(tmp_path):
    stored = (
        '{"format": "parmin-sweep", "version": 1, "key": "a.b", "values": ["1", "Infinity"], '
        '"waves": [[{"number": 1, "value": "1", "start": null, "origin": null}]], '
        '"best": {"1": 1}, "host": "node", "pid": 7, "time": 0.5}'
    )
    (path := tmp_path / "sweep.json").write_text(stored)
    assert Manifest.read(tmp_path).standing().values == [1, np.inf]
    for text, message in (
        (stored.replace(": 1,", ": 2,"), "later version"),
        (stored[:50], "damaged"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            Manifest.read(tmp_path)


def test_ranks_give_the_same_sweep(job):
    arguments = ["run", str(job), "--json", "--sweep", VOLUMES]
    source = f"from parmin.cli import main\nraise SystemExit(main({arguments!r}))"
    threads = {name: count for name, count in os.environ.items() if "_THREADS" in name}
    ended = run_script(job.parent, source, ranks=2, **threads)  # They decide the last bits.
    assert ended.returncode == 0, ended.stderr
    imports = job.with_name("imports").read_text().split()
    assert len(imports) == len(set(imports))
    assert column(json.loads(ended.stdout), "x") == column(sweep(job, VOLUMES, is_kept=False), "x")

"""The command, in real processes."""

import json
import os
import re
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
from backends.backend_support import run_script

from parmin.coordinator.journal.reader import read_journal

PARMIN = [sys.executable, "-m", "parmin"]
TRUSS = Path(__file__).parents[1] / "examples/truss/job.toml"

JOB = """
model.python = "hill.py:simulate"
variables.a = { start = 0, lower = -5, upper = 5 }
variables.b = { start = 0, lower = -5, upper = 5 }
objective.maximize = "height"
"""
HILL = """
def simulate(a, b):
    return {"height": 3 - (a - 1) ** 2 - (b - 2) ** 2}
"""
NOISY_HILL = """
import atexit, ctypes, os
from dataclasses import dataclass
from summit import HEIGHT

print("chatter on import")
atexit.register(print, "chatter at exit")

@dataclass
class Place:
    a: float
    b: float

def simulate(**variables):
    print("chatter from Python")
    ctypes.CDLL(None).puts(b"chatter from C")
    os.write(1, b"chatter from process %d\\n" % os.getpid())
    place = Place(**variables)
    return {"height": HEIGHT - (place.a - 1) ** 2 - (place.b - 2) ** 2}
"""


def write_job(directory, job=JOB, model=HILL):
    (directory / "summit.py").write_text("HEIGHT = 3")
    (directory / "hill.py").write_text(model)
    (directory / "job.toml").write_text(job, encoding="utf-8")
    return directory / "job.toml"


def parmin(*arguments, **keywords):
    return subprocess.run([*PARMIN, *arguments], capture_output=True, text=True, **keywords)


def test_version():
    assert parmin("--version").stdout == f"parmin {version('parmin')}\n"


def test_the_truss_is_solved(tmp_path):
    ended = parmin("run", TRUSS, "--workers", "2", "--run-dir", tmp_path)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    design = ended.stdout.partition("Which variables matter")[0]
    rows = {row[0]: row[1:] for row in map(str.split, design.splitlines()) if row}
    assert float(rows["weight"][0]) == pytest.approx(5060.85, abs=0.05)
    assert rows["a2"] == ["0.1", "on", "its", "lower", "bound"]
    assert rows["stress[4]"][3] == rows["displacement[1]"][3] == "active"
    assert "on 2 local processes" in ended.stderr


def test_check_shows_outputs_and_timing():
    ended = parmin("check", TRUSS)
    assert ended.returncode == 0
    for text in ("4196.468", "violated by 1.939575", "holds", "One evaluation took"):
        assert text in ended.stdout


@pytest.mark.parametrize("workers", ["1", "2", "dask"])
def test_json_is_alone_on_standard_output(tmp_path, workers):
    job = write_job(tmp_path, model=NOISY_HILL)
    ended = parmin("run", job, "--json", "--workers", workers, "--n-workers", "2")
    assert ended.returncode == 0, ended.stderr
    result = json.loads(ended.stdout)
    assert result["x"] == pytest.approx({"a": 1, "b": 2}, abs=1e-3)
    assert result["fun"] == pytest.approx(3)
    assert ended.stderr.count("chatter from process") == result["nfev"]


def test_a_job_names_a_file_beside_it_that_starts_its_workers(tmp_path):
    (tmp_path / "pool.py").write_text("from concurrent.futures import ThreadPoolExecutor as start")
    job = write_job(tmp_path, JOB + "solver.workers = 'pool.py:start'")
    ended = parmin("run", job, "--n-workers", "3", "--json")
    assert json.loads(ended.stdout)["fun"] == pytest.approx(3), ended.stderr
    assert "ThreadPoolExecutor" in ended.stderr


def test_flags_override_the_job_and_a_stop_is_status_1(tmp_path):
    job = write_job(tmp_path, JOB + "solver = { workers = 'nowhere', max_evaluations = 500 }")
    ended = parmin("run", job, "--workers", "1", "--max-evaluations", "2", "--no-progress")
    assert (ended.returncode, ended.stderr) == (1, "")
    assert ended.stdout.startswith("Budget: Stopped at max_evaluations = 2")


@pytest.mark.parametrize(
    ("job", "flags", "message"),
    [
        (JOB.replace("lower", "lowr"), ["--json"], "variables.a: unknown key 'lowr'"),
        (JOB.replace("height", "hieght"), ["--workers", "2"], "did you mean 'height'"),
        (JOB, ["--method", "multiplier"], "did you mean 'multipliers'"),
        (JOB, ["--workers", "0"], "workers"),
        (JOB, ["--n-workers", "many"], "--n-workers"),
    ],
    ids=["key", "output", "method", "workers", "usage"],
)
def test_bad_input_is_status_2_without_a_traceback(tmp_path, job, flags, message):
    ended = parmin("run", write_job(tmp_path, job), *flags)
    assert (ended.returncode, ended.stdout) == (2, "")
    assert message in ended.stderr
    assert "Traceback" not in ended.stderr


def test_an_exception_of_the_model_shows_its_traceback(tmp_path):
    job = write_job(tmp_path, model="def simulate(a, b): return a / b")
    ended = parmin("run", job, "--workers", "2")
    assert ended.returncode == 2
    assert 'hill.py", line 1, in simulate' in ended.stderr
    assert ended.stderr.count("Traceback") == 1


def test_names_and_messages_stay_text(tmp_path):
    job = JOB.replace("variables.a", r'variables."[b]é\u001b[2J"')
    model = """
def simulate(b, **others):
    if b or any(others.values()):
        raise ValueError("\\x1b[31mred")
    return {"height": 0}
"""
    ended = parmin(
        *("run", write_job(tmp_path, job, model), "--workers", "1", "--max-evaluations", "5"),
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert "\x1b" not in ended.stdout + ended.stderr
    assert r"[b]\xe9\x1b[2J" in ended.stdout
    assert r"\x1b[31mred" in ended.stdout
    assert "parmin: warning: an evaluation failed" in ended.stderr


@pytest.mark.parametrize("workers", ["1", "2"])
def test_ctrl_c_gives_no_traceback(tmp_path, workers):
    model = "import time\ndef simulate(a, b): print('busy', flush=True); time.sleep(200)"
    with subprocess.Popen(
        [*PARMIN, "run", write_job(tmp_path, model=model), "--workers", workers, "--no-progress"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell starts background jobs with the signal ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert "busy" in process.stdout.readline()
        os.killpg(process.pid, signal.SIGINT)  # As a terminal does.
        output, errors = process.communicate()
    assert (process.returncode, errors) == (1, "")
    assert output.replace("busy", "").lstrip().startswith("Interrupted: Stopped by Ctrl-C")


def test_the_command_resumes_and_an_edited_job_needs_a_fresh_start(tmp_path):
    job = write_job(tmp_path, model=NOISY_HILL)
    command = "run", job, "--workers", "1", "--json"
    first, again = parmin(*command), parmin(*command)
    assert again.stdout == first.stdout
    assert "Resuming from" in again.stderr
    assert "chatter from process" not in again.stderr

    journal = (tmp_path / "job.parmin/journal.jsonl").read_bytes()
    (tmp_path / "summit.py").write_text("HEIGHT = 4")
    refused = parmin(*command)
    assert refused.returncode == 2
    assert "has been edited" in refused.stderr
    assert json.loads(parmin(*command, "--fresh").stdout)["fun"] == pytest.approx(4)
    assert (tmp_path / "job.parmin/journal-1.jsonl").read_bytes() == journal


def test_a_python_model_has_a_timeout_that_leaves_out_its_import(tmp_path):
    model = """
import time
time.sleep(1.5)

def simulate(a, b):
    time.sleep(3600 if a or b else 0)
    return {"height": 1}
"""
    job = write_job(tmp_path, JOB + "model.timeout = 1\nsolver.on_error = 'raise'", model)
    ended = parmin("run", job, "--workers", "1")
    assert ended.returncode == 1
    assert "ran past its timeout, 1 s" in ended.stderr
    assert "Traceback" not in ended.stderr
    assert [each.evaluation.ok for each in read_journal(tmp_path / "job.parmin").entries] == [1, 0]


def parmin_on_three_ranks(directory, *arguments):
    """Standard output, standard error, and the exit status of each rank."""
    source = f"""
        from pathlib import Path
        from parmin.cli import main

        try:
            sys.exit(main({arguments!r}))
        except SystemExit as end:
            Path(f"{{os.getpid()}}.status").write_text(str(end.code))
            raise
    """
    ended = run_script(directory, source, ranks=3)
    statuses = [int(file.read_text()) for file in directory.glob("*.status")]
    return ended.stdout, ended.stderr, statuses


def test_ranks_share_the_work_and_one_prints(tmp_path):
    write_job(tmp_path, model=NOISY_HILL)
    output, errors, statuses = parmin_on_three_ranks(tmp_path, "run", "job.toml", "--json")
    assert statuses == [0, 0, 0], errors
    assert json.loads(output)["x"] == pytest.approx({"a": 1, "b": 2}, abs=1e-3)
    assert len(set(re.findall(r"chatter from process \d+", errors))) == 2
    assert errors.count("Maximizing height") == 1


@pytest.mark.parametrize(
    ("arguments", "model", "message"),
    [
        (["run"], HILL, "arguments are required"),
        (["run", "jbo.toml"], HILL, "cannot read the job file"),
        (["run", "job.toml"], "def simulate(a, b): return a / b", "Traceback"),
    ],
    ids=["usage", "job", "model"],
)
def test_all_ranks_fail_alike_and_one_says_why(tmp_path, arguments, model, message):
    write_job(tmp_path, model=model)
    _, errors, statuses = parmin_on_three_ranks(tmp_path, *arguments)
    assert statuses == [2, 2, 2], errors
    assert errors.count(message) == 1


def test_stop_ends_the_run_of_a_job(tmp_path):
    model = "import time\ndef simulate(a, b): print('busy', flush=True); time.sleep(200)"
    job = write_job(tmp_path, JOB + "solver.run_dir = 'elsewhere'", model)
    command = [*PARMIN, "run", job, "--workers", "1", "--no-progress"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "busy\n"
        stopped = parmin("stop", job)
        assert (stopped.returncode, stopped.stdout) == (0, "Stopped. Run it again to resume it.\n")
        assert process.communicate()[0].startswith("Interrupted")
    assert read_journal(tmp_path / "elsewhere").sittings[-1].ended

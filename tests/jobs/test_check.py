"""`parmin check`: what it refuses, and what it tells before a run is paid for."""

import os
import resource
import subprocess
import sys

import pytest

from parmin import InputError
from parmin.api import solve
from parmin.jobs.check import check
from parmin.jobs.parsing import load_job

JOB = """
model.python = "model.py:simulate"
objective.minimize = "cost"
constraints.load = { upper = 1 }
solver.progress = false
[variables]
smooth = { start = 1, lower = 0, upper = 1 }
rounded = { start = 3 }
idle = { start = 0 }
fragile = { start = 2 }
fixed = { start = 2, lower = 2, upper = 2 }
"""
MODEL = """
import os
def simulate(smooth, rounded, idle, fragile, fixed):
    assert fragile == 2 and 0 <= smooth <= 1, "out of range"
    return {"cost": float(f"{smooth / 3 + round(rounded):.4g}"), "load": LOAD}
"""


def load(directory, solver="", returned="1.0"):
    (directory / "model.py").write_text(MODEL.replace("LOAD", returned))
    (directory / "job.toml").write_text(solver + JOB)
    return load_job(directory / "job.toml")


def rows(text):
    return [" ".join(line.split()) for line in text.splitlines()]


@pytest.mark.parametrize(
    ("solver", "returned", "message"),
    [
        ("", "[0.0] * 100_003", "100,004 values, and the limit is 100,000"),
        ("solver.method = 'chazan-miranker'", "1.0", "constraints"),
        ("solver.workers = 'dsak'", "1.0", "did you mean 'dask'"),
        ("solver.workers = 0", "1.0", "workers"),
        ("solver.workers = 'pool.py:start'", "1.0", "there is no file"),
        ("model.timeout = 0.1", "__import__('time').sleep(200)", "ran past its timeout"),
    ],
)
def test_it_refuses_what_a_run_would(tmp_path, solver, returned, message):
    with pytest.raises(InputError, match=message):
        check(load(tmp_path, solver, returned))


def test_it_costs_one_evaluation_and_advises_on_workers(tmp_path, capsys):
    shown = rows(check(load(tmp_path, returned="print('called') or 1.0")))
    assert capsys.readouterr().out == "called\n"
    assert "cost at least 4 digits" in shown
    assert any(row.startswith("5 workers make an iteration one round") for row in shown)


def test_probing_finds_digits_noise_and_idle_variables(tmp_path):
    # The probe repeats the start in a child process, where this load is another.
    job = load(
        tmp_path, "solver.workers = 1", f"1e-3 * (1 if os.getpid() != {os.getpid()} else -1)"
    )
    shown = rows(check(job, probing=True))
    assert "cost 4 digits repeats print more, or expect a rough answer" in shown
    assert any(row.startswith("load 1 digit differs by 0.002 between runs") for row in shown)
    assert "smooth changes cost by +0.088%" in shown
    assert "rounded changes cost by +30%, but not before a step to 3.951" in shown
    assert "idle has no effect: tried 0.0137, 0.317, -0.317" in shown
    assert "fragile fails at 2.0274: AssertionError: out of range" in shown
    assert "Effects of a rise of 1%, from 8 more evaluations" in shown


def test_a_variable_far_below_its_range_is_probed_by_a_share_of_its_own_value(tmp_path):
    (tmp_path / "diode.py").write_text("def simulate(leak):\n    return {'volts': leak**0.25}")
    (tmp_path / "job.toml").write_text(
        'model.python = "diode.py:simulate"\nobjective.minimize = "volts"\nsolver.workers = 1\n'
        "variables.leak = { start = 1e-12, lower = 1e-16, upper = 1e-5 }"
    )
    job = load_job(tmp_path / "job.toml")
    assert "leak changes volts by +0.25%" in rows(check(job, probing=True))


def test_it_says_that_the_journal_is_another_problems(tmp_path):
    job = load(tmp_path, "solver.max_evaluations = 1").with_run_dir(tmp_path / "run")
    solve(job.problem(), job.settings, 1)
    assert "--fresh" not in check(load(tmp_path), run_dir=tmp_path / "run")
    assert "needs --fresh" in check(load(tmp_path, returned="0.5"), run_dir=tmp_path / "run")


def test_a_job_that_cannot_fit_in_memory_is_refused_beforehand(tmp_path):
    (tmp_path / "model.py").write_text("def simulate(**variables): raise SystemExit('called')")
    variables = "".join(f"x{index} = {{ start = 1 }}\n" for index in range(10_000))
    (tmp_path / "job.toml").write_text(JOB.partition("smooth")[0] + variables)
    ended = subprocess.run(
        [sys.executable, "-m", "parmin", "run", tmp_path / "job.toml"],
        capture_output=True,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9)),
    )
    assert ended.returncode == 2
    assert "10,000 variables need about 16.0 GB of memory" in ended.stderr
    assert "may have 2.0 GB" in ended.stderr

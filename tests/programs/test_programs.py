"""Real programs as models: their directories, their failures and the end of their processes."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from backends.backend_support import finish, is_gone, passes, start_script, wait_until

import parmin
from parmin import InputError, Program
from parmin.jobs.check import check
from parmin.jobs.parsing import load_job
from parmin.problem.evaluation import Cause, EvaluationError
from parmin.problem.problem import build_problem
from parmin.problem.simulation import OUTPUT_LIMIT, VARIABLE_LIMIT
from parmin.programs import execution

JOB = """
[model]
command = ["./solver", "{y}"]
templates = ["deck"]
files = ["data"]
output = "out.txt"
[variables]
x = { start = 3, lower = -5, upper = 5 }
y = { start = 3, lower = -5, upper = 5 }
[objective]
minimize = "f"
[constraints]
sum = { lower = 1 }
"""
SOLVER = """#!/bin/sh
set -eC
test -z "$PMI_RANK$OMPI_COMM_WORLD_RANK"
cat deck data/weight > both
awk -v y="$1" 'NR == 1 { x = $1 } NR == 2 {
    printf "f = %.17g\\nsum = %.17g\\n", $1 * x * x + y * y, x + y }' both > out.txt
"""
"""It fails if another evaluation has written its files, or if it takes itself for an MPI rank."""

FAMILY = """
import os, sys, time
for generation in range(2):  # The grandchild is an orphan in a session of its own.
    if os.fork():
        break
    os.setsid()
else:
    generation = 2
if generation == 1:
    os._exit(0)
with open(sys.argv[1], "a") as file:
    file.write(f"{os.getpid()}\\n")
while generation or sys.argv[2] == "hang" or len(open(sys.argv[1]).readlines()) < 2:
    time.sleep(0.01)
print("f = 1")
"""


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "my job"
    (folder / "data").mkdir(parents=True)
    for name, text in {"job.toml": JOB, "solver": SOLVER, "deck": "{x}\n"}.items():
        (folder / name).write_text(text)
    (folder / "data/weight").write_text("3\n")
    (folder / "solver").chmod(0o755)
    return folder


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def shell(script, base, **keywords):
    return Program(["sh", "-c", script], read=["f"], directory="runs", base=base, **keywords)


@pytest.mark.parametrize(("workers", "ranks"), [(2, 0), ("dask", 0), ("mpi", 3)])
def test_each_evaluation_has_its_own_directory(folder, workers, ranks):
    script = f"""
        from pathlib import Path
        from parmin.api import solve
        from parmin.coordinator.settings import Settings
        from parmin.jobs.parsing import load_job

        job = load_job(Path("my job/job.toml")).with_run_dir(Path("run"))
        result = solve(job.problem(), Settings(n_workers=2, tol=1e-4), {workers!r})
        assert result.success and not result.nfailed, result
        assert np.allclose(result.x, [0.25, 0.75], atol=1e-3), result
    """
    passes(folder.parent, script, ranks)
    assert not list((folder.parent / "run/evaluations").iterdir())


def test_check_shows_what_was_read(folder):
    assert "Outputs\n  f    36\n  sum  6\n" in check(load_job(folder / "job.toml"))


def test_a_failure_at_the_start_ends_the_command(folder):
    edit(folder / "solver", "set -eC", "seq 5000; echo 'no \033[2Jlicence' >&2; exit 3")
    ended = subprocess.run(
        [sys.executable, "-m", "parmin", "run", "job.toml", "--workers", "1"],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder)},
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 2
    for part in ("solver exited with status 3", "    5000\n", "no licence"):
        assert part in ended.stderr
    assert "4000" not in ended.stderr
    kept = Path(ended.stderr.partition("kept in ")[2].strip())
    assert (kept / "deck").read_text() == "3.0\n"
    assert (kept / "parmin-failure.txt").read_text().endswith("x = 3.0\ny = 3.0\n")


@pytest.mark.parametrize(
    ("script", "cause", "reason"),
    [
        ("echo f = 1; exit 4", Cause.PROGRAM, "sh exited with status 4"),
        ("kill -SEGV $$", Cause.PROGRAM, "sh died of signal 11"),
        ("cat", Cause.PROGRAM, "the output 'f' is missing"),
        ("echo f = NaN", Cause.NOT_FINITE, "the output 'f' is NaN"),
        ("while echo f = 1; do :; done", Cause.PROGRAM, "the program printed more than"),
    ],
)
def test_a_later_failure_is_typed_and_kept(tmp_path, monkeypatch, script, cause, reason):
    monkeypatch.setattr(execution, "PRINT_LIMIT", 1000)
    program = shell(script, tmp_path)
    failure = build_problem(lambda x: program({})["f"], [0]).simulation(np.ones(1)).failure
    assert failure.cause is cause
    assert failure.reason.startswith(reason)
    (kept,) = (tmp_path / "runs").iterdir()
    assert (kept / "parmin-failure.txt").read_text().startswith(reason)


def test_a_program_that_is_not_installed_is_named(tmp_path):
    with pytest.raises(EvaluationError, match="no-such-solver could not be started"):
        Program(["no-such-solver"], read=["f"], directory=tmp_path)({})


def test_an_old_output_is_no_result(folder):
    (folder / "data/out").write_text("f = 1")
    with pytest.raises(EvaluationError, match="did not write data/out"):
        shell("true", folder, files=["data"], output="data/out")({})


def test_arguments_are_text_and_bring_their_files(tmp_path):
    (tmp_path / "count.sh").write_text('echo "f = $#"; echo "$1" > seen; echo >> count.sh')
    command = ["sh", "count.sh", "$(exit 1); * {x} {z}"]
    program = Program(command, read=["f"], base=tmp_path, directory="runs", keep=True)
    before = program.identity
    assert program({"x": 0.1}) == {"f": 1}
    assert next(tmp_path.glob("runs/*/seen")).read_text() == "$(exit 1); * 0.1 {z}\n"
    assert program.identity == before


def test_a_template_can_be_the_program(folder):
    (folder / "solver").write_text("#!/bin/sh\necho f = {x}")
    program = Program(["./solver"], templates=["solver"], read=["f"], base=folder)
    assert program({"x": 1 / 3}) == {"f": 1 / 3}


def family(tmp_path, manner):
    return [sys.executable, "-S", "-c", FAMILY, str(tmp_path / "pids"), manner]


def members(tmp_path):
    log, processes = tmp_path / "pids", []
    wait_until(lambda: log.exists() and len(log.read_text().split()) == 2)
    for pid in log.read_text().split():
        with suppress(psutil.NoSuchProcess):
            processes.append(psutil.Process(int(pid)))
    return processes


def test_nothing_outlives_a_program(tmp_path):
    assert Program(family(tmp_path, "end"), read=["f"])({}) == {"f": 1}
    assert not members(tmp_path)


def test_a_timeout_ends_the_whole_tree(tmp_path):
    log, timeout = tmp_path / "pids", 0.25
    # A busy machine may need longer to start the tree.
    while not (log.exists() and len(log.read_text().split()) == 2):
        log.unlink(missing_ok=True)
        timeout *= 2
        with pytest.raises(EvaluationError) as caught:
            Program(family(tmp_path, "hang"), read=["f"], timeout=timeout, directory=tmp_path)({})
        assert caught.value.cause is Cause.TIMEOUT
    assert not members(tmp_path)


@pytest.mark.parametrize(
    ("workers", "number"), [(1, signal.SIGINT), (1, signal.SIGKILL), (2, signal.SIGKILL)]
)
def test_the_tree_ends_with_its_worker(tmp_path, workers, number):
    script = f"""
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        program = parmin.Program({family(tmp_path, "hang")!r}, read=["f"], directory=".")
        parmin.minimize(lambda x: 1 if x[0] else program({{}})["f"], [0], workers={workers})
    """
    head = start_script(tmp_path, script)
    running = members(tmp_path)
    assert len(running) == 2
    os.killpg(head.pid, number)
    finish(head)
    wait_until(lambda: all(map(is_gone, running)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["./solver", "{y}"]', '"./solver {y}"', "model: command must be a list"),
        ('["./solver", "{y}"]', "[]", "must begin with the program"),
        ('"{y}"', '"{y}", 4', "command must be a list of texts"),
        ("./solver", "solver", 'write "./solver"'),
        ("./solver", "./slover", "did you mean 'solver'"),
        ("./solver", "./deck", "not executable"),
        ("{y}", "{yy}", "{y} is in no argument and no template; is {yy} meant"),
        ("{y}", "{y:3}", "no valid format"),
        ("templates", "template", "did you mean 'templates'"),
        ('["deck"]', '["data"]', "cannot read .*data"),
        ('["data"]', '["."]', "holds the whole job"),
        ("out.txt", "deck", "an input too"),
        ("out.txt", "../out.txt", "in the evaluation's own directory"),
        ("[variables]", "timeout = 0\n[variables]", "timeout must be a finite number above 0"),
        ("[variables]", 'repeated = "lats"\n[variables]', "did you mean 'last'"),
        ("[variables]", 'python = "a.py:f"\n[variables]', "either python or command"),
        ('command = ["./solver", "{y}"]', 'python = "a.py:f"', "templates goes with command"),
    ],
)
def test_a_mistake_in_the_job_is_named(folder, old, new, message):
    edit(folder / "job.toml", old, new)
    with pytest.raises(InputError, match=message):
        check(load_job(folder / "job.toml").with_run_dir(folder / "run"))


@pytest.mark.parametrize(
    ("name", "old", "new", "same"),
    [
        ("job.toml", "[model]", "[solver]\nseed = 1  # A remark.\n[model]\ntimeout = 9", True),
        ("job.toml", "start = 3", "start = 2", True),
        ("job.toml", "minimize", "maximize", False),
        ("job.toml", "lower = 1", "lower = 2", False),
        ("job.toml", "out.txt", "both", False),
        ("solver", "x + y", "x - y", False),
        ("deck", "{x}", "{x:.3f}", False),
        ("data/weight", "3", "4", False),
    ],
)
def test_identity_follows_what_defines_the_outputs(folder, name, old, new, same):
    moved = shutil.copytree(folder, folder.parent / "moved")
    edit(moved / name, old, new)
    one, other = (load_job(each / "job.toml").identity for each in (folder, moved))
    assert (one == other) is same


def test_problems_beyond_the_limits_are_refused():
    with pytest.raises(InputError, match="the limit is 10,000"):
        parmin.minimize(np.sum, np.zeros(VARIABLE_LIMIT + 1), workers=1)
    with pytest.raises(InputError, match="the limit is 100,000"):
        parmin.minimize(lambda x: {"fun": 0, "ineq": np.ones(OUTPUT_LIMIT)}, [0], workers=1)

"""What the tests of the back ends share: scripts in real processes, launchers and small tasks."""

import itertools
import os
import shutil
import subprocess
import sys
import textwrap
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from parmin.backends.protocol import Backend, Done, Task

PATIENCE = 120
"""Seconds after which something that should be quick counts as hung."""

FOREVER = 3600

SEARCH_PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
PRIVATE_NETWORK = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
MPI_SETTINGS = {
    "UCX_TLS": "self,sm",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}

_tickets = itertools.count()


@cache
def launcher() -> list[str]:
    """An mpiexec that no other host can reach. The usual one listens on every interface."""
    mpiexec = shutil.which("mpiexec", path=SEARCH_PATH)
    with suppress(OSError, subprocess.CalledProcessError):
        subprocess.run([*PRIVATE_NETWORK, "true"], check=True, capture_output=True)
        if mpiexec:
            return [*PRIVATE_NETWORK, mpiexec]
    gforker = shutil.which("mpiexec.gforker", path=SEARCH_PATH)
    assert gforker, "these tests need MPI: pip install mpich"
    return [gforker]


def is_open_mpi() -> bool:
    version = subprocess.run([*launcher(), "--version"], capture_output=True, text=True).stdout
    return "open-mpi" in version


def start_script(folder: Path, source: str, ranks: int = 0, **variables: str) -> subprocess.Popen:
    """Start a script that has no main guard, under mpiexec if it has ranks."""
    script = folder / "script.py"
    script.write_text("import os, sys, time\nimport numpy as np\nimport parmin\n")
    with script.open("a") as file:
        file.write(textwrap.dedent(source))
    inherited = {name: value for name, value in os.environ.items() if "_THREADS" not in name}
    settings = MPI_SETTINGS | {
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *sys.path])
    }
    prefix = [*launcher(), "-n", str(ranks)] if ranks else []
    return subprocess.Popen(
        [*prefix, sys.executable, str(script)],
        cwd=folder,
        env=inherited | settings | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process: subprocess.Popen) -> subprocess.CompletedProcess:
    try:
        output, errors = process.communicate(timeout=PATIENCE)
    except subprocess.TimeoutExpired:
        for member in [*psutil.Process(process.pid).children(recursive=True), process]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
        raise AssertionError(f"the script hung: {process.communicate()}") from None
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def run_script(folder: Path, source: str, ranks: int = 0, **variables: str):
    return finish(start_script(folder, source, ranks, **variables))


def passes(folder: Path, source: str, ranks: int = 0, **variables: str) -> str:
    """The output of a script that must succeed, with nothing on standard error."""
    ended = run_script(folder, source, ranks, **variables)
    assert (ended.returncode, ended.stderr) == (0, ""), ended.stderr
    return ended.stdout


def tasks(key: str, function: Callable, arguments) -> list[Task]:
    return [Task(next(_tickets), "evaluation", key, function, argument) for argument in arguments]


def run(backend: Backend, key: str, function: Callable, arguments) -> list[Done]:
    """The ends of one task for each argument, in order."""
    batch, ended = tasks(key, function, arguments), {}
    backend.submit(batch)
    while len(ended) < len(batch):
        ended |= {done.ticket: done for done in backend.collect(None)}
    assert ended.keys() == {task.ticket for task in batch}
    return [ended[task.ticket] for task in batch]


def on_each_worker(backend: Backend, key: str, function: Callable, folder: Path) -> list:
    """`function(shared)` on every worker: no task ends until all have one."""
    room, count = folder / f"meeting-{next(_tickets)}", backend.n_workers
    room.mkdir()

    def meet(shared, seat):
        (room / str(seat)).touch()
        deadline = time.monotonic() + PATIENCE
        while len(list(room.iterdir())) < count:
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return function(shared)

    return [done.value for done in run(backend, key, meet, range(count))]


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(process: psutil.Process) -> bool:
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Counted:
    """A large object that leaves a line in a file each time some process loads it."""

    def __init__(self, log: Path, size: int) -> None:
        self.log, self.data = log, bytes(size)

    def __setstate__(self, state: dict) -> None:
        vars(self).update(state)
        with self.log.open("a") as file:
            file.write(f"{os.getpid()}\n")

    def loaders(self) -> list[int]:
        return sorted(map(int, self.log.read_text().split()))

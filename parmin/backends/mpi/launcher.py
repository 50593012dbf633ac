"""An MPI job as seen from one process: its place in it, known without MPI, and how to end it."""

import os
import signal
import sys
import time
import warnings
from contextlib import suppress
from functools import cache
from importlib import import_module
from types import TracebackType
from typing import Any, NamedTuple, NoReturn

HEAD_START = 2.0
"""Seconds for the head to report an error that every rank has, before another rank does."""

GATHERING = 10
"""Seconds for the other ranks to start MPI, so that a rank that has failed can abort them."""

FORWARDING = 0.2
"""Seconds for the launcher to pass on a rank's last words, which an abort would cut off."""


class Launch(NamedTuple):
    rank: int
    size: int


def find_launch() -> Launch | None:
    """This process's place in the job, if a launcher started it."""
    # Slurm's variables come last: they are wrong for the ranks of an mpiexec in an allocation.
    for rank, size, least in (
        ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", 1),
        ("PMI_RANK", "PMI_SIZE", 1),
        ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", 2),  # A step of one task is no MPI job.
    ):
        with suppress(KeyError, ValueError):
            if int(os.environ[size]) >= least:
                return Launch(int(os.environ[rank]), int(os.environ[size]))
    return None


def is_head() -> bool:
    """Whether this process is the one that prints and writes."""
    if launch := find_launch():
        return launch.rank == 0
    world = _running_world()
    return world is None or bool(world.rank == 0)


def warn_if_launched(workers: object) -> None:
    if (launch := find_launch()) and launch.size > 1 and launch.rank == 0:
        warnings.warn(
            f"with workers={workers!r}, each of the {launch.size} MPI ranks starts its own "
            'processes and solves by itself; for one solve on all ranks, use workers="mpi"',
            RuntimeWarning,
            stacklevel=2,
        )


@cache
def end_job_on_error() -> None:
    """Make an uncaught exception end all ranks, which would otherwise wait for this one forever."""
    report = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        try:
            if not is_head():
                time.sleep(HEAD_START)
        finally:
            report(kind, error, trace)
            end_job()

    sys.excepthook = hook


def end_job(reason: str = "") -> NoReturn:
    """End every rank now, with a non-zero status."""
    with suppress(OSError, ValueError):
        if reason:
            print(f"parmin: {reason}", file=sys.stderr)
        sys.stderr.flush()
        sys.stdout.flush()
    time.sleep(FORWARDING)
    # Launchers overlook a rank that exits before MPI has started, so it is started now. That takes
    # all ranks. If they do not come, the alarm kills this one, which a launcher does notice.
    if sys.platform != "win32":
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(GATHERING)
    with suppress(Exception):
        import_module("mpi4py.MPI")
    if world := _running_world():
        world.Abort(1)
    os._exit(1)


def _running_world() -> Any:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None

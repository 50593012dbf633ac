"""Ends a live run from another process."""

import socket
import time
from pathlib import Path

from parmin.coordinator.journal import lock
from parmin.coordinator.journal.reader import read_journal
from parmin.jobs.sweep.directory import Manifest
from parmin.problem.errors import InputError

PATIENCE = 60.0
"""Seconds for a run to end. It waits for compiled code that it cannot interrupt."""

INTERVAL = 0.1


def stop(directory: Path, sweep: Manifest | None) -> tuple[bool, str]:
    """Whether the run or the sweep is over, and that in words."""
    if sweep and lock.is_locked(sweep.directory):
        return _terminate(sweep.directory, sweep.host, sweep.pid)
    if sweep:
        return True, f"Nothing is running in {directory}."
    journal = read_journal(directory)
    if not journal.alive:
        return True, f"Nothing is running in {directory}."
    if not journal.sittings or (last := journal.sittings[-1]).ended:
        return False, "The run is just starting or ending. Try again in a moment."
    return _terminate(directory, last.host, last.pid)


def _terminate(directory: Path, host: str, pid: int) -> tuple[bool, str]:
    import psutil

    if host != socket.gethostname():
        raise InputError(f"the run is on {host}; stop it there, or cancel its batch job")
    try:
        # A number alone may have passed to another process since it was written down.
        process = psutil.Process(pid)
        if (directory / lock.NAME).resolve() not in (Path(f.path) for f in process.open_files()):
            raise psutil.NoSuchProcess(pid)
        process.terminate()
    except psutil.NoSuchProcess:
        return False, f"Process {pid} does not hold the run. If it is starting, try again."
    except psutil.AccessDenied:
        raise InputError(f"process {pid} is another user's; have them stop it") from None
    deadline = time.monotonic() + PATIENCE
    while lock.is_locked(directory):
        if time.monotonic() > deadline:
            return False, f"Process {pid} was told to stop, and waits for an evaluation."
        time.sleep(INTERVAL)
    return True, "Stopped. Run it again to resume it."

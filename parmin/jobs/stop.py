"""Ends a live run from another process."""

import socket
import time
from pathlib import Path

from parmin.coordinator.journal import lock
from parmin.coordinator.journal.reader import read_journal
from parmin.problem.errors import InputError

PATIENCE = 60.0
"""Seconds for a run to end. It waits for compiled code that it cannot interrupt."""

INTERVAL = 0.1


def stop(directory: Path) -> tuple[bool, str]:
    """Whether the run is over, and that in words."""
    import psutil

    journal = read_journal(directory)
    if not journal.alive:
        return True, f"Nothing is running in {directory}."
    if not journal.sittings or (last := journal.sittings[-1]).ended:
        return False, "The run is just starting or ending. Try again in a moment."
    if last.host != socket.gethostname():
        raise InputError(f"the run is on {last.host}; stop it there, or cancel its batch job")
    try:
        # A number alone may have passed to another process since it was written down.
        process = psutil.Process(last.pid)
        if (directory / lock.NAME).resolve() not in (Path(f.path) for f in process.open_files()):
            raise psutil.NoSuchProcess(last.pid)
        process.terminate()
    except psutil.NoSuchProcess:
        return False, f"Process {last.pid} does not hold the run. If it is starting, try again."
    except psutil.AccessDenied:
        raise InputError(f"process {last.pid} is another user's; have them stop it") from None
    deadline = time.monotonic() + PATIENCE
    while lock.is_locked(directory):
        if time.monotonic() > deadline:
            return False, f"Process {last.pid} was told to stop, and waits for an evaluation."
        time.sleep(INTERVAL)
    return True, "Stopped. Run it again to resume it."

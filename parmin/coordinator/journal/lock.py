"""One run at a time in a directory. The operating system frees the lock of a run that is killed.

It is a POSIX record lock, which NFS honours and a forked child does not inherit. Such a lock
belongs to a whole process, and ends when any descriptor of its file closes. So the directories
that this process holds are also kept in a set, and their lock files are not opened again.
"""

import errno
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from parmin.problem.errors import InputError

NAME = "lock"

PATIENCE = 1.0
"""Seconds to wait for the lock. A reader holds it for an instant, to see whether it is free."""

_held: set[Path] = set()
_guard = threading.Lock()


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Make the directory if need be, and keep other runs out of it."""
    place = directory.resolve()
    with _guard:
        if place in _held:
            raise _occupied(directory)
        _held.add(place)
    try:
        with _open(directory) as file:
            _acquire(file, directory)
            yield
    finally:
        _held.remove(place)


def is_locked(directory: Path) -> bool:
    with _guard:
        if directory.resolve() in _held:
            return True
        with suppress(OSError), (directory / NAME).open("rb") as file:
            return not _take(file, shared=True)
        return False


def _open(directory: Path) -> BinaryIO:
    try:
        directory.mkdir(parents=True, exist_ok=True)
        return (directory / NAME).open("ab")
    except OSError as error:
        raise InputError(
            f"cannot use {directory} as the run directory: {error.strerror}; choose another"
        ) from None


def _acquire(file: BinaryIO, directory: Path) -> None:
    deadline = time.monotonic() + PATIENCE
    try:
        while not _take(file, shared=False):
            if time.monotonic() > deadline:
                raise _occupied(directory)
            time.sleep(PATIENCE / 20)
    except OSError as error:
        warnings.warn(
            f"{directory} cannot be locked ({error.strerror}), so nothing keeps a second run out",
            RuntimeWarning,
            stacklevel=2,
        )


def _take(file: BinaryIO, shared: bool) -> bool:
    """False if another process has the lock. Raises OSError where there are no locks."""
    if sys.platform == "win32":
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))
    import fcntl

    try:
        fcntl.lockf(file, fcntl.LOCK_NB | (fcntl.LOCK_SH if shared else fcntl.LOCK_EX))
    except (BlockingIOError, PermissionError):
        return False
    return True


def _occupied(directory: Path) -> InputError:
    return InputError(f"another run is using {directory}; wait for it, or use another directory")

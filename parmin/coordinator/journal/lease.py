"""Keeps out a run that the lock does not reach, since some file systems lock within a node only.

The holder keeps rewriting a file. A run on another machine can know of the holder's death only
by watching that stop, for which their clocks need not agree.
"""

import itertools
import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

from parmin.problem.errors import InputError

NAME = "holder"

RENEWAL = 2.0
"""Seconds between rewrites."""

TERM = 15.0
"""Seconds without a rewrite after which the holder counts as dead. A file server may be slow."""


class Lease:
    def __init__(self, directory: Path) -> None:
        self._path = directory.resolve() / NAME
        self._token = uuid.uuid4().hex
        self._numbers = itertools.count()
        self._renewed = time.monotonic()
        self._is_lost = False
        self._ended = threading.Event()
        self._renewer = threading.Thread(target=self._renew, daemon=True)

    def acquire(self) -> bool:
        """False if a live run has it. Raises OSError if the file cannot be written."""
        try:
            self._write("xb")
        except FileExistsError:
            if not self._take_over():
                return False
        except OSError:
            self._path.unlink(missing_ok=True)  # Left empty by a full disk, it would cost a wait.
            raise
        self._renewer.start()
        return True

    def release(self) -> None:
        self._ended.set()
        self._renewer.join()
        with suppress(OSError):
            if self._is_mine():
                self._path.unlink()

    def require(self) -> None:
        """Before a write. A run that was suspended, or held the GIL, may have passed for dead."""
        if self._is_lost or (self._is_late() and self._is_superseded()):
            raise InputError(
                f"another run has taken over {self._path.parent}, and carries on from its journal; "
                "start only one run in a directory"
            )

    def _take_over(self) -> bool:
        seen = _read(self._path)
        if (is_alive := _is_alive_here(seen, self._path.parent)) is not None:
            if not is_alive:
                self._write("r+b")
            return not is_alive
        deadline = time.monotonic() + TERM
        while time.monotonic() < deadline:
            time.sleep(RENEWAL / 10)
            if (now := _read(self._path)) != seen:
                if now is None:
                    with suppress(FileExistsError):
                        self._write("xb")
                return self._is_mine()
        self._write("wb")
        time.sleep(RENEWAL)  # Of two runs that have waited side by side, the later write wins.
        return self._is_mine()

    def _renew(self) -> None:
        while not self._ended.wait(RENEWAL):
            if self._is_superseded():
                self._is_lost = True
                return
            with suppress(OSError):
                self._write("r+b" if self._path.exists() else "wb")

    def _is_late(self) -> bool:
        return time.monotonic() - self._renewed > TERM / 2

    def _is_superseded(self) -> bool:
        if (text := _read(self._path)) is None:
            return self._is_late()  # Another run may have come and gone meanwhile.
        return _record(text).get("token", self._token) != self._token

    def _is_mine(self) -> bool:
        return _record(_read(self._path)).get("token") == self._token

    def _write(self, mode: str) -> None:
        record = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "born": _birth(os.getpid()),
            "directory": str(self._path.parent),
            "token": self._token,
            "renewal": next(self._numbers),
        }
        # Opened anew each time, because NFS shows a write to other machines once its file closes.
        with self._path.open(mode) as file:
            file.write(json.dumps(record).encode())
            file.truncate()
        self._renewed = time.monotonic()


def is_held(directory: Path) -> bool:
    """For a reader, which cannot wait, and so has to trust the clocks."""
    path = directory / NAME
    if (is_alive := _is_alive_here(_read(path), directory)) is not None:
        return is_alive
    try:
        return time.time() - path.stat().st_mtime < TERM
    except OSError:
        return False


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None
    except OSError:
        return b""


def _record(text: bytes | None) -> dict[str, object]:
    """Empty if the file is missing, or caught in mid-write."""
    with suppress(ValueError):
        if isinstance(record := json.loads(text or b""), dict):
            return record
    return {}


def _is_alive_here(text: bytes | None, directory: Path) -> bool | None:
    """None unless the holder is a process of this machine."""
    record = _record(text)
    if record.get("host") != socket.gethostname() or not isinstance(pid := record.get("pid"), int):
        return None
    # The record may have come with a copy of the directory, or be one that this process has left.
    is_about_this = record.get("directory") == str(directory.resolve()) and pid != os.getpid()
    return is_about_this and _birth(pid) == record.get("born")


def _birth(pid: int) -> float | None:
    """When a living process began, which tells it from a later one with the same id."""
    import psutil

    with suppress(psutil.Error, ValueError):
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return float(process.create_time())
    return None

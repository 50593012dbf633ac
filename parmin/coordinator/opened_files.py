"""Sees which data files a Python model reads, through the interpreter's audit events.

Compiled code, other programs and the model's own threads open files unseen.
"""

import hashlib
import os
import stat
import sys
import sysconfig
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any, TypeAlias

Digests: TypeAlias = dict[str, str | None]
"""By absolute path. None marks a file that has been written to since the run began."""

MOST_FILES = 1000

BLOCKS, BLOCK_SIZE = 64, 2**20
"""Of a larger file, so many evenly spaced blocks are read, since every worker reads them."""

_WRITES = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_SYSTEM = "/dev", "/proc", "/sys", "/etc", "/usr/lib", "/usr/share"

_opened: ContextVar[dict[str, bool] | None] = ContextVar("opened", default=None)


@dataclass(frozen=True)
class Watch:
    """Tells a run's data from the files that its evaluations write and read back."""

    run_dir: Path
    since: float

    def digests(self, opened: dict[str, bool]) -> Digests:
        """After an evaluation, for what `recording` gave."""
        found: Digests = {}
        for name, is_written in opened.items():
            if (status := _status(name)) and not Path(name).is_relative_to(self.run_dir):
                is_new = is_written or self.since <= status.st_mtime <= time.time()
                stamp = self.since, status.st_ctime_ns, status.st_size
                found[name] = None if is_new else _remembered_digest(name, stamp)
        return found


@contextmanager
def recording() -> Iterator[dict[str, bool]]:
    """Collects the user's files that this thread opens, and whether it writes to each."""
    _install_hook()
    token = _opened.set(opened := dict[str, bool]())
    try:
        yield opened
    finally:
        _opened.reset(token)


def content_digest(name: str) -> str | None:
    """None unless it is a regular file that can be read."""
    if not (status := _status(name)):
        return None
    size = status.st_size
    last = max(size, BLOCKS * BLOCK_SIZE) - BLOCK_SIZE
    digest = hashlib.sha256(b"%d:" % size)
    try:
        with Path(name).open("rb") as file:
            for block in range(BLOCKS):
                file.seek(block * last // (BLOCKS - 1))
                digest.update(file.read(BLOCK_SIZE))
    except OSError:
        return None
    return digest.hexdigest()


@lru_cache(MOST_FILES)
def _remembered_digest(name: str, stamp: object) -> str | None:
    return content_digest(name)


def _status(name: str) -> os.stat_result | None:
    with suppress(OSError, ValueError):
        if stat.S_ISREG((status := Path(name).stat()).st_mode):
            return status
    return None


@cache
def _install_hook() -> None:
    """Only on demand, because an audit hook can never be removed."""
    _installed()  # It imports, which must not happen within the hook.
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "sqlite3.connect") or (opened := _opened.get()) is None:
        return
    # What an audit hook raises would fail the user's call. A descriptor has no name, for one.
    with suppress(TypeError, ValueError, OSError):
        # A traceback or a warning reads the user's script to quote it, which does not make it data.
        if sys._getframe(1).f_globals.get("__name__") == "tokenize":
            return
        name = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100 (links stay unresolved)
        is_written = event == "open" and bool(arguments[2] & _WRITES)
        if "__pycache__" in name:
            if is_written:
                return
            name = source_from_cache(name)
        if name in opened or (len(opened) < MOST_FILES and _is_the_users(name)):
            opened[name] = opened.get(name, False) or is_written


def _is_the_users(name: str) -> bool:
    """Installed software and its settings change without changing the problem."""
    return not (name.startswith(_installed()) or "site-packages" in name or "dist-packages" in name)


@cache
def _installed() -> tuple[str, ...]:
    own = Path(__file__).parents[1]
    settings = (Path(os.path.expanduser(each)) for each in ("~/.cache", "~/.config"))  # noqa: PTH111
    python = map(sysconfig.get_path, ("stdlib", "platstdlib"))
    return tuple(f"{folder}{os.sep}" for folder in (*_SYSTEM, *python, own, *settings))

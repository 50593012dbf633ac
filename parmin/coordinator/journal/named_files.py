"""The files that a job names as its data, and whether they are still what a journal rests on."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from parmin.coordinator.journal.reader import Journal
from parmin.problem.problem import Problem

EMPTY = hashlib.sha256().hexdigest()
"""An empty file that has gone was a lock or a flag, and held no data."""


class NamedFiles:
    """As they are when a sitting begins."""

    def __init__(self, problem: Problem) -> None:
        listing = getattr(problem.simulation.fun, "parmin_named_files", dict)
        self._paths: Mapping[str, Path] = listing()
        self._stamps = {name: _stamp(path) for name, path in self._paths.items()}
        self._digests = {name: _digest(path) for name, path in self._paths.items()}

    def settled(self) -> dict[str, str | None]:
        """Digests by name, once the model has run. A file that it wrote to is a log, not data."""
        return {
            name: self._digests[name]
            for name, path in self._paths.items()
            if _stamp(path) == self._stamps[name]
        }

    def difference(self, past: Journal) -> str | None:
        for name, digest in past.named_files.items():
            if name in self._digests and self._digests[name] != digest:
                return f"the file {name} has changed"
            if digest != EMPTY and Path(name).is_absolute() and _stamp(Path(name)) is None:
                return f"the file {name} is gone"
        return None


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _digest(path: Path) -> str | None:
    """None for a file that cannot be read, as an executable may not be."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None

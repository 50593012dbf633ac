"""The files that a run's evaluations have read, and whether they are still the same."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from parmin.coordinator.journal.lines import NAME
from parmin.coordinator.journal.reader import Journal
from parmin.coordinator.journal.records import DataFile
from parmin.coordinator.opened_files import MOST_FILES, Digests, content_digest


class DataFiles:
    def __init__(self, directory: Path, past: Journal) -> None:
        self._directory = directory.absolute()
        self._known = {name: file.digest for name, file in past.data_files.items()}
        self.difference: str | None = None
        """What proves that the data have changed."""
        self.doubt: str | None = None
        """What only an evaluation can settle. A worker may have files that the head lacks."""
        for file in past.data_files.values():
            name = self._locate(file)
            if file.digest is None:
                self.doubt = f"the file {name} changed while the run was going on"
            elif (digest := content_digest(name)) is None:
                self.doubt = f"the file {name} is gone"
            elif digest != file.digest:
                self.difference = (
                    f"the file {name}, which the model reads, has changed (if it has no effect on "
                    f'the outputs, delete the line of type "file" that names it from {NAME})'
                )
                return

    def news(self, seen: Digests) -> Iterator[dict[str, Any]]:
        """The records for what an evaluation has seen."""
        for name, digest in seen.items():
            if name not in self._known:
                if digest is None or len(self._known) >= MOST_FILES:
                    continue
                self._known[name] = digest
            elif self._known[name] in (digest, None):
                continue
            else:
                self._known[name] = None
            relative = name
            with suppress(ValueError):  # On Windows, it may be on another drive.
                relative = os.path.relpath(name, self._directory)
            yield {"type": "file", "path": name, "relative": relative, "digest": self._known[name]}

    def _locate(self, file: DataFile) -> str:
        """Data that were moved or copied along with the run directory count, not the originals."""
        beside = os.path.normpath(self._directory / file.relative)
        return beside if os.path.isfile(beside) else file.path  # noqa: PTH113 (it never raises)

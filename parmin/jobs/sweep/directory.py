"""A sweep's directory: an ordinary run directory for each solve, and a list of them."""

import json
import os
import socket
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from itertools import chain, count
from pathlib import Path
from typing import Any, Self

from parmin.coordinator.journal import lines
from parmin.coordinator.journal.lock import is_locked, locked
from parmin.coordinator.journal.reader import Journal, read_journal
from parmin.coordinator.reuse.past_run import journals_in
from parmin.monitor.report.snapshot import Snapshot, read_run
from parmin.monitor.report.sweep import Sweep
from parmin.problem.errors import InputError

FOLDER = "sweep"
"""Within the run directory, which may hold a plain run too."""
NAME = "sweep.json"
FORMAT, VERSION = "parmin-sweep", 1


@dataclass(frozen=True)
class Origin:
    """The minimum that a solve follows."""

    number: int
    """Of the solve that found it."""
    rank: int
    """Among that solve's minima, from 0."""
    fun: float


@dataclass(frozen=True)
class Entry:
    """One solve."""

    number: int
    """It names its run directory."""
    value: str
    """As `spelled` gives it."""
    start: list[float] | None
    """None for the job's own."""
    origin: Origin | None


@dataclass
class Manifest:
    directory: Path
    key: str
    values: list[str] = field(default_factory=list)
    """Those that were last asked for. The solves of any others are kept."""
    waves: list[list[Entry]] = field(default_factory=list)
    """The solves of a wave share the workers, and begin once the wave before has ended."""
    best: dict[str, int] = field(default_factory=dict)
    """For each value that has begun, the number of the solve that stands for it."""
    host: str = field(default_factory=socket.gethostname)
    pid: int = field(default_factory=os.getpid)
    time: float = field(default_factory=time.time)
    """When the sweep was last started."""

    @classmethod
    def read(cls, directory: Path) -> Self:
        path = directory / NAME
        try:
            given = json.loads(path.read_bytes())
            if given["format"] == FORMAT and given["version"] > VERSION:
                raise InputError(f"{path} is of a later version of parmin; upgrade to read it")
            waves = [list(map(_entry, wave)) for wave in given["waves"]]
            values = [spelled(json.loads(each)) for each in given["values"]]
            best = {value: int(number) for value, number in given["best"].items()}
            process = str(given["host"]), int(given["pid"]), float(given["time"])
            return cls(directory, str(given["key"]), values, waves, best, *process)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
            raise InputError(
                f"{path} is damaged; restore it, or give `parmin run` --fresh to set it aside"
            ) from None

    @classmethod
    def resumed(cls, directory: Path, key: str, values: list[Any]) -> Self:
        """With the solves that the directory holds."""
        manifest = cls(directory, key, list(map(spelled, values)))
        if (directory / NAME).exists():
            past = cls.read(directory)
            if past.key != key and past.has_worked:
                raise InputError(
                    f"{directory} holds a sweep of {past.key}. Use another run directory, or give "
                    "the command --fresh to set it aside"
                )
            if past.key == key:
                manifest.waves, manifest.best = past.waves, past.best
        return manifest

    def write(self) -> None:
        """A kill leaves the old file or the new one."""
        members = {name: each for name, each in asdict(self).items() if name != "directory"}
        draft = self.directory / f"{NAME}.new"
        try:
            with draft.open("w", encoding="utf-8") as file:
                json.dump({"format": FORMAT, "version": VERSION, **members}, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.directory / NAME)
        except OSError as error:
            raise InputError(f"cannot write {draft}: {error.strerror}; free some space") from None

    @property
    def entries(self) -> Iterator[Entry]:
        return chain.from_iterable(self.waves)

    @property
    def has_worked(self) -> bool:
        return any(self.journal(each.number).has_successes for each in self.entries)

    def run_dir(self, number: int) -> Path:
        return self.directory / str(number)

    def journal(self, number: int) -> Journal:
        """Its evaluations stay in the file."""
        is_begun = (self.run_dir(number) / lines.NAME).exists()
        return read_journal(self.run_dir(number), in_memory=False) if is_begun else Journal()

    def standing(self) -> Sweep:
        """Where the sweep stands."""
        runs: dict[str, Snapshot] = {}
        nrounds = nfev = 0
        for wave in self.waves:
            rounds = [0]
            for entry in (each for each in wave if each.value in self.values):
                if (self.run_dir(entry.number) / lines.NAME).exists():
                    run = Snapshot.of(read_run(self.run_dir(entry.number)))
                    rounds.append(run.nrounds)
                    nfev += run.nfev
                    if self.best.get(entry.value) == entry.number:
                        runs[entry.value] = run
            nrounds += max(rounds)
        shown = [runs.get(value) or Snapshot.of(Journal()) for value in self.values]
        return Sweep(self.key, list(map(json.loads, self.values)), shown, nrounds, nfev)


def spelled(value: Any) -> str:
    """A text, since strict JSON has no `inf`."""
    return json.dumps(value, sort_keys=True)


def find_sweep(run_dir: Path, at_any_age: bool = False) -> Manifest | None:
    """If a run directory also holds a plain run, the one that is running or was started last."""
    if (run_dir / NAME).exists():
        return Manifest.read(run_dir)
    if not (run_dir / FOLDER / NAME).exists():
        return None
    manifest = Manifest.read(run_dir / FOLDER)
    if at_any_age or is_locked(manifest.directory) or not (run_dir / lines.NAME).exists():
        return manifest
    plain = read_journal(run_dir, in_memory=False)
    is_later = plain.sittings and plain.sittings[-1].started > manifest.time
    return None if plain.alive or is_later else manifest


def require_no_sweep(source: Path) -> None:
    """For `reuse`, which takes one run."""
    if source.is_dir() and not journals_in(source) and (sweep := find_sweep(source)):
        raise InputError(
            f"cannot reuse {source}: it holds a sweep; name one of its solves, such as "
            f"{sweep.run_dir(1)}, which `parmin status --json` lists by value"
        )


def set_sweep_aside(directory: Path) -> None:
    if not (directory / NAME).exists():
        return
    with locked(directory):
        pass  # It refuses a sweep that is running.
    names = (directory.with_name(f"{directory.name}-{number}") for number in count(1))
    try:
        directory.rename(next(name for name in names if not name.exists()))
    except OSError as error:
        raise InputError(
            f"cannot set aside {directory}: {error.strerror}; use another directory"
        ) from None


def _entry(given: dict[str, Any]) -> Entry:
    start = None if given["start"] is None else list(map(float, given["start"]))
    found = given["origin"]
    origin = (
        Origin(int(found["number"]), int(found["rank"]), float(found["fun"])) if found else None
    )
    return Entry(int(given["number"]), str(given["value"]), start, origin)

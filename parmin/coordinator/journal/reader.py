"""What a run directory holds, during its run or after it. docs/journal.md gives the format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from parmin.coordinator.cache import fingerprint
from parmin.coordinator.journal.index import FAILED, RETRACTED, WORKED, Index, OnDemand, Row
from parmin.coordinator.journal.ledger import Ledger
from parmin.coordinator.journal.lines import NAME, VERSION, damaged, read_line_at, read_lines
from parmin.coordinator.journal.lock import is_locked
from parmin.coordinator.journal.packing import unpacked
from parmin.coordinator.journal.records import (
    Answers,
    DataFile,
    Entry,
    Iteration,
    Restart,
    Reuse,
    Sitting,
    parse_entry,
    parse_evaluation,
    parse_front,
    parse_iteration,
    parse_state,
)
from parmin.coordinator.journal.residuals import parse_layout
from parmin.coordinator.journal.subject import Subject
from parmin.problem.errors import InputError
from parmin.problem.evaluation import Evaluation, Layout
from parmin.problem.front import FrontRecord
from parmin.problem.results import Record


@dataclass(eq=False)
class Journal:
    version: int = VERSION
    sittings: list[Sitting] = field(default_factory=list)
    index: Index = field(default_factory=Index)
    entries: Sequence[Entry] = field(default_factory=list)
    case_index: Index = field(default_factory=Index)
    cases: Sequence[Entry] = field(default_factory=list)
    """The simulations from which the `entries` were joined, if the problem has cases."""
    answers: list[Answers] = field(default_factory=list)
    closings: set[tuple[int, int, bool]] = field(default_factory=set)
    """After how many restarts and which request a search was told to wind up, or to go on."""
    iterations: list[Iteration] = field(default_factory=list)
    iterates: dict[int, list[Record]] = field(default_factory=dict)
    """Of each start, if there are several."""
    fronts: list[FrontRecord] = field(default_factory=list)
    """Of a run with several objectives. The last is its front so far."""
    restarts: list[Restart] = field(default_factory=list)
    reuses: list[Reuse] = field(default_factory=list)
    reused: list[Evaluation] = field(default_factory=list)
    """Under this run's limits, with all the variables. Some may lie outside its bounds."""
    layout: Layout | None = None
    """Of the latest evaluation that succeeded. It names the constraints."""
    named_files: dict[str, str | None] = field(default_factory=dict)
    """The digests of the files that a job's command names, or its model's import reads."""
    data_files: dict[str, DataFile] = field(default_factory=dict)
    ledger: Ledger = field(default_factory=Ledger)
    alive: bool = False
    """Whether a run holds the directory."""
    size: int = 0
    """The bytes that are whole records."""
    _arriving: list[Evaluation] = field(default_factory=list)
    """Reused evaluations count once all are there, since a run may be killed among them."""

    _contexts: list[tuple[Sitting, Layout | None]] = field(default_factory=list)

    def leave_entries_in(self, file: Path) -> None:
        """They are read from there whenever they are wanted."""
        self.entries = OnDemand(self.index, partial(self._loaded, file))
        self.cases = OnDemand(self.case_index, partial(self._loaded, file))

    @property
    def has_successes(self) -> bool:
        """Of its own."""
        return bool(np.any(self.index.column("state") == WORKED))

    @property
    def has_worked(self) -> bool:
        return self.has_successes or any(each.ok for each in self.reused)

    def sitting_of(self, row: Row) -> Sitting:
        return self._contexts[row.context][0]

    def add(self, record: Mapping[str, Any]) -> None:
        """A type of record that is not known is skipped, as is a field."""
        match record["type"]:
            case "evaluation":
                self._add_entry(record, self.index, self.entries)
            case "case":
                self._add_entry(record, self.case_index, self.cases)
            case "parmin-journal":
                self.version = record["version"]
            case "answers":
                numbers, late = (list(map(int, record[name])) for name in ("numbers", "late"))
                request, nrounds = int(record["request"]), int(record["nrounds"])
                parts, restarts = list(map(int, record.get("parts", [0]))), len(self.restarts)
                self.answers.append(Answers(request, numbers, late, nrounds, restarts, parts))
            case "closing":
                self.closings.add((len(self.restarts), int(record["request"]), bool(record["due"])))
            case "layout":
                self.layout = parse_layout(record)
            case "asked" | "told":
                self.ledger.add(record)
            case "named-files":
                self.named_files = dict(record["digests"])
            case "file":
                file = DataFile(str(record["path"]), str(record["relative"]), record["digest"])
                self.data_files[file.path] = file
            case "iteration":
                self.iterations[record["iteration"] :] = [
                    parse_iteration(record, self.sittings[-1])
                ]
            case "iterate":
                state = parse_state(record, self.sittings[-1])
                self.iterates.setdefault(int(record["start"]), []).append(state)
            case "front":
                self.fronts.append(parse_front(record))
            case "retraction":
                self._retract()
            case "reused":
                self._arriving.append(parse_evaluation(record, self.sittings[-1], self.layout))
            case "reuse":
                places = str(record["path"]), str(record["relative"])
                self.reuses.append(Reuse(*places, bool(record["proven"])))
                self.reused, self._arriving = self.reused + self._arriving, []
                self.add({**record, "type": "restart"})
            case "restart":
                x, counts = unpacked(record["x"]), (len(self.entries), len(self.iterations))
                self.restarts.append(Restart(x, int(record["nrounds"]), *counts))
            case "sitting":
                self._arriving = []
                names = "settings", "method", "workers", "n_workers", "parmin", "host", "pid"
                facts = {name: record[name] for name in names}
                problem = Subject.parse(record["problem"])
                self.sittings.append(Sitting(problem, **facts, started=record["time"]))
            case "end":
                last = self.sittings[-1]
                last.ended, last.result = record["time"], record.get("result")
                last.error = record.get("error")

    @property
    def next_number(self) -> int:
        return self.index[len(self.index) - 1].number + 1 if len(self.index) else 0

    def _retract(self) -> None:
        """What went on with one of those failures is void too, as is all that followed."""
        if not (entries := self.entries[self.index.retract().start :]):
            return
        for entry in entries:
            entry.retracted = True
        first = entries[0].number
        self.answers = list(
            takewhile(lambda each: max(each.numbers + each.late, default=-1) < first, self.answers)
        )

    def _add_entry(self, record: Mapping[str, Any], index: Index, entries: Sequence[Entry]) -> None:
        sitting = self.sittings[-1]
        if self._contexts[-1:] != [(sitting, self.layout)]:
            self._contexts.append((sitting, self.layout))
        entry = parse_entry(
            record, sitting, self.layout, int(record.get("number", self.next_number))
        )
        key = int(
            fingerprint(entry.evaluation.x[sitting.problem.free], entry.repeat).view(np.int64)
        )
        place = entry.number, entry.request, entry.nrounds, len(self._contexts) - 1
        state = RETRACTED if entry.retracted else WORKED if entry.evaluation.ok else FAILED
        index.append(Row(self.size, key, *place, state, entry.repeat))
        if isinstance(entries, list):
            entries.append(entry)

    def _loaded(self, file: Path, row: Row) -> Entry:
        entry = parse_entry(
            read_line_at(file, row.offset), *self._contexts[row.context], row.number
        )
        entry.retracted = row.state == RETRACTED
        return entry


def read_journal(directory: Path, name: str = NAME, in_memory: bool = True) -> Journal:
    """It changes nothing, and runs nothing. Raises InputError unless there is a sound journal.

    Unless it is to be `in_memory`, only an index of its evaluations is kept.
    """
    path, journal = directory / name, Journal(alive=is_locked(directory))
    if not in_memory:
        journal.leave_entries_in(path)
    try:
        for number, end, record in read_lines(path):
            try:
                journal.add(record)
            except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
                raise damaged(path, number) from None
            journal.size = end
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; name a run directory") from None
    return journal

"""What a run directory holds, during its run or after it. docs/journal.md gives the format."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import takewhile
from pathlib import Path
from typing import Any, Self

import numpy as np

from parmin.coordinator.cache import fingerprint
from parmin.coordinator.journal.index import FAILED, RETRACTED, WORKED, Index, OnDemand, Row
from parmin.coordinator.journal.ledger import Ledger
from parmin.coordinator.journal.lines import NAME, VERSION, damaged, read_line_at, read_lines
from parmin.coordinator.journal.lock import is_locked
from parmin.coordinator.journal.measurements import parse_measurements
from parmin.coordinator.journal.packing import all_unpacked, unpacked
from parmin.coordinator.journal.residuals import parse_layout, with_residuals
from parmin.problem.arrays import Array, Mask
from parmin.problem.discrete import Discrete, parse_allowed
from parmin.problem.errors import InputError
from parmin.problem.evaluation import Cause, Evaluation, Failure, Layout
from parmin.problem.front import FrontRecord
from parmin.problem.measurements import Measurements
from parmin.problem.outputs import NO_OUTPUTS, Outputs
from parmin.problem.problem import Labels
from parmin.problem.results import Record
from parmin.problem.scales import Scale


@dataclass(frozen=True, eq=False)
class Subject:
    """The problem of a run. Its arrays cover all the variables, the fixed ones too."""

    labels: Labels
    start: Array
    lower: Array
    upper: Array
    limits: list[dict[str, Any]]
    """A job's constraints: `name`, `output`, `side` and `value`."""
    identity: str | None
    """A job's digest of what defines an evaluation."""
    digest: str | None
    """A Python function's digest, which is only a hint."""
    scales: tuple[Scale, ...] = ()
    """Of the variables that are not fixed, if any has one."""
    model: str | None = None
    """Either digest without the limits and the aims. Version 1 has none."""
    formulas: dict[str, str] = field(default_factory=dict)
    loss: str = "squares"
    discrete: Discrete = ()
    """Of the variables that are not fixed, if any is discrete."""
    measurements: tuple[Measurements, ...] = ()
    """What a job's outputs are fitted to."""
    cases: dict[str, str] = field(default_factory=dict)
    """By name and in order, a digest of what each gives the model."""
    points: int | None = None
    """The most designs of its front, if it has several objectives."""

    @cached_property
    def free(self) -> Mask:
        return self.lower < self.upper

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        names = tuple(map(str, given["variables"]))
        lists, objectives, maximized = (
            tuple(map(str, given.get(key, ()))) for key in ("lists", "objectives", "maximized")
        )
        labels = Labels(names, given["objective"], given["maximize"], lists, objectives, maximized)
        lower = np.array([-math.inf if low is None else low for low in given["lower"]], float)
        upper = np.array([math.inf if high is None else high for high in given["upper"]], float)
        start = np.array(given["start"], float)
        definition = given["limits"], given["identity"], given["digest"]
        discrete = tuple(
            parse_allowed(names[index], each, start[index], lower[index], upper[index])
            for index, each in zip(
                np.flatnonzero(lower < upper), given.get("discrete", ()), strict=False
            )
        )
        return cls(
            labels,
            start,
            lower,
            upper,
            *definition,
            tuple(given.get("scales", ())),
            given.get("model"),
            dict(given.get("formulas", {})),
            str(given.get("loss", cls.loss)),
            discrete,
            tuple(map(parse_measurements, given.get("measurements", ()))),
            {str(name): str(digest) for name, digest in given.get("cases", ())},
            int(given["points"]) if "points" in given else None,
        )


@dataclass(eq=False)
class Sitting:
    """One process's share of a run, from its start to its end or its death."""

    problem: Subject
    settings: dict[str, Any]
    method: str
    workers: str
    n_workers: int
    parmin: str
    host: str
    pid: int
    started: float
    ended: float | None = None
    result: dict[str, Any] | None = None
    """The fields of the result, as plain data, less `history`, `failures` and `hess_inv`."""
    error: str | None = None


@dataclass(eq=False, slots=True)
class Entry:
    evaluation: Evaluation
    """Its x has all the variables, and its derivatives only those that are not fixed."""
    worker: str
    started: float
    duration: float
    nrounds: int
    """The rounds that were over when its task went out."""
    request: int
    """Which of the method's requests it answers, counted from the start or the last restart."""
    sitting: Sitting
    number: int
    """By which `Answers` name it."""
    repeat: int = 0
    """Which of the samples that a method takes at one point it is."""
    retracted: bool = False
    """It failed through no fault of its point, so a resumed run tries the point again."""
    case: str | None = None
    """If it is of one case alone. It then has named outputs, and no values."""
    is_reused: bool = False
    """Another run has paid for this case."""


@dataclass(frozen=True, eq=False)
class Answers:
    """What a request went on with, when it did not wait for all its points."""

    request: int
    numbers: list[int]
    """Of the evaluations that it asked for, and that came while it waited."""
    late: list[int]
    """Of those that earlier requests had gone on without, and that came meanwhile."""
    nrounds: int
    restarts: int
    """How many restarts came before."""
    parts: list[int]
    """Which of the requests that were merged in it went on."""


@dataclass(frozen=True, eq=False)
class Iteration:
    record: Record
    optimality: float | None
    allowance: Array | None
    """The violation of each output that counts as feasible, where the method has measured it."""
    time: float


@dataclass(frozen=True, eq=False)
class Restart:
    """The method began anew at x, with everything earlier in the cache."""

    x: Array
    nrounds: int
    entries: int
    iterations: int
    """How many entries and iterations came before."""


@dataclass(frozen=True)
class Reuse:
    """The run took in the evaluations of a run directory or a table, and began at their best."""

    path: str
    relative: str
    """To the run directory, with which it may have been moved."""
    is_proven: bool
    """Whether digests showed that the model is the same."""


@dataclass(frozen=True)
class DataFile:
    """A file that an evaluation read."""

    path: str
    relative: str
    """To the run directory, with which it may have been moved."""
    digest: str | None
    """None if it changed during a sitting."""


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
                self.iterations[record["iteration"] :] = [_iteration(record, self.sittings[-1])]
            case "iterate":
                state = _state(record, self.sittings[-1])
                self.iterates.setdefault(int(record["start"]), []).append(state)
            case "front":
                self.fronts.append(_front(record))
            case "retraction":
                self._retract()
            case "reused":
                self._arriving.append(_evaluation(record, self.sittings[-1], self.layout))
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
        entry = _entry(record, sitting, self.layout, int(record.get("number", self.next_number)))
        key = int(
            fingerprint(entry.evaluation.x[sitting.problem.free], entry.repeat).view(np.int64)
        )
        place = entry.number, entry.request, entry.nrounds, len(self._contexts) - 1
        state = RETRACTED if entry.retracted else WORKED if entry.evaluation.ok else FAILED
        index.append(Row(self.size, key, *place, state, entry.repeat))
        if isinstance(entries, list):
            entries.append(entry)

    def _loaded(self, file: Path, row: Row) -> Entry:
        entry = _entry(read_line_at(file, row.offset), *self._contexts[row.context], row.number)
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


def _state(record: Mapping[str, Any], sitting: Sitting) -> Record:
    fun, maxcv = (math.nan if record[name] is None else record[name] for name in ("fun", "maxcv"))
    method = str(record.get("method") or sitting.method)
    x, ending = unpacked(record["x"]), (record.get("minimum"), bool(record.get("checked")))
    return Record(x, fun, maxcv, record["nrounds"], record["parameter"], method, *ending)


def _iteration(record: Mapping[str, Any], sitting: Sitting) -> Iteration:
    allowance = None if record["allowance"] is None else unpacked(record["allowance"])
    return Iteration(_state(record, sitting), record["optimality"], allowance, record["time"])


def _front(record: Mapping[str, Any]) -> FrontRecord:
    x, fun, checked = unpacked(record["x"]), unpacked(record["fun"]), record["checked"]
    if not len(x) == len(fun) == len(checked):
        raise ValueError("the designs do not fit their objectives")
    return FrontRecord(x, fun, int(record["nrounds"]), np.array(checked, bool))


def _arrays(given: Mapping[str, Any] | None) -> dict[int, Array]:
    return {int(output): each for output, each in all_unpacked(given).items()}


def _entry(
    record: Mapping[str, Any], sitting: Sitting, layout: Layout | None, number: int
) -> Entry:
    repeat = int(record.get("repeat", 0))
    timing = str(record["worker"]), float(record["started"]), float(record["duration"])
    place = int(record["nrounds"]), int(record["request"]), sitting
    retracted = bool(record.get("retracted"))
    entry = Entry(_evaluation(record, sitting, layout), *timing, *place, number, repeat, retracted)
    if record["type"] == "case":
        entry.case, entry.is_reused = str(record["case"]), bool(record.get("reused"))
        if entry.case not in sitting.problem.cases:
            raise ValueError("the problem has no such case")
    return entry


def _evaluation(record: Mapping[str, Any], sitting: Sitting, layout: Layout | None) -> Evaluation:
    x, outputs = unpacked(record["x"]), NO_OUTPUTS
    if x.shape != sitting.problem.start.shape:
        raise ValueError("the point does not fit the problem")
    if "outputs" in record or "derived" in record:
        outputs = Outputs(all_unpacked(record.get("outputs")), all_unpacked(record.get("derived")))
    if given := record.get("failure"):
        failure = Failure(Cause(given["cause"]), str(given["reason"]), str(given["details"]))
        return replace(Evaluation.failed(x, failure), outputs=outputs)
    if record["type"] == "case":
        return Evaluation(x, np.empty(0), outputs=replace(outputs, form=list(record["form"])))
    if not layout:
        raise ValueError("values come before their layout")
    gradients, hessians = _arrays(record.get("gradients")), _arrays(record.get("hessians"))
    values = unpacked(record["values"])
    evaluation = Evaluation(x, values, layout, None, gradients, hessians, outputs)
    if layout.objectives:
        objectives = unpacked(record["objectives"]).reshape(len(layout.objectives))
        return replace(evaluation, objectives=objectives)
    return with_residuals(evaluation, record)

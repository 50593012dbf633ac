"""Keeps the journal of the run that holds a directory."""

import os
import shlex
import socket
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from importlib.metadata import version
from itertools import compress, count
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from parmin.coordinator.evaluator import Timed
from parmin.coordinator.events import Started
from parmin.coordinator.journal.data_files import DataFiles
from parmin.coordinator.journal.identity import describe_problem, difference, is_same_model
from parmin.coordinator.journal.lease import Lease
from parmin.coordinator.journal.lines import NAME, Appender, plain
from parmin.coordinator.journal.lock import locked
from parmin.coordinator.journal.named_files import NamedFiles
from parmin.coordinator.journal.packing import all_packed, packed
from parmin.coordinator.journal.reader import Journal, read_journal
from parmin.coordinator.journal.residuals import layout_members, residual_members
from parmin.coordinator.journal.subject import Subject
from parmin.coordinator.opened_files import Digests
from parmin.coordinator.settings import Settings
from parmin.problem.arrays import Array
from parmin.problem.errors import InputError
from parmin.problem.evaluation import Evaluation
from parmin.problem.front import FrontRecord
from parmin.problem.problem import Problem
from parmin.problem.results import Record

MOST_SLOPES = 100_000
"""Of a larger sensitivity, only the objective and the active constraints are stored."""


class Writer:
    """It writes nothing before `begin`."""

    def __init__(self, directory: Path, problem: Problem, lease: Lease, may_replace: bool) -> None:
        """If it `may_replace` the journal of another problem, `begin` sets that aside."""
        self.directory, self._lease = directory, lease
        is_begun = (directory / NAME).exists()
        self.past = read_journal(directory, in_memory=False) if is_begun else Journal()
        """What earlier sittings left, with this one's start and restart."""
        self._has_worked = self.past.has_successes
        self._expand, self._cases = problem.simulation.expand, problem.simulation.cases
        self._problem = plain(describe_problem(problem))
        self._file: Appender | None = None
        self.subject = Subject.parse(self._problem)
        self._named_files: NamedFiles | None = NamedFiles(problem)
        self.data_files = DataFiles(directory, self.past)
        self._unwritten: list[dict[str, Any]] = []
        self._is_replacing = False
        data = self._named_files.difference(self.past) or self.data_files.difference
        then = self.past.sittings[-1].problem if self.past.sittings else None
        # A function's journal does not list its limits, so only the two digests tell of a change.
        self.has_other_limits = bool(
            then and then.model == self.subject.model and then.digest != self.subject.digest
        )
        limits = "its constraints differ" if may_replace and self.has_other_limits else None
        if then and (why := data or difference(then, self.subject) or limits):
            # If it never worked, this is presumably the repair.
            if self._has_worked and not may_replace:
                raise self.refusal(why, not data and is_same_model(then, problem))
            self.past, self._is_replacing, self._has_worked = Journal(), True, False
            self.data_files = DataFiles(directory, self.past)
        self._layout, self._numbers = self.past.layout, count(self.past.next_number)

    def refusal(self, why: str, is_reusable: bool = False) -> InputError:
        flag = f"--reuse {shlex.quote(str(self.directory))}"
        reuse = f"To build on them, give the command {flag} (from Python, `reuse`). "
        return InputError(
            f"{self.directory} holds the journal of another problem: {why}. Its evaluations are "
            f"kept. {reuse * is_reusable}Undo the change to resume it, or use another run "
            "directory, or give the command --fresh to set this journal aside"
        )

    def begin(self, started: Started, settings: Settings) -> None:
        if self._is_replacing:
            _rename(self.directory)
        self._file = Appender(self.directory / NAME, self.past.size)
        kept = {
            k: v for k, v in vars(settings).items() if k not in ("callback", "run_dir", "reuse")
        }
        record = {
            "type": "sitting",
            "time": time.time(),
            "parmin": version("parmin"),
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "method": started.method,
            "workers": started.workers,
            "n_workers": started.n_workers,
            "settings": kept,
            "problem": self._problem,
        }
        self._append(record)
        self.past.add(plain(record))
        if self.past.entries and not self._has_worked:
            self.retract("nothing had worked, and the cause may have been removed since")
            self.past.add({"type": "retraction"})

    def note_files(self, seen: Digests) -> None:
        """They are written with the next evaluation, and so not if the journal is refused."""
        self._unwritten += self.data_files.news(seen)

    def evaluation(self, timed: Timed, worker: str, nrounds: int, request: int) -> int:
        """Returns its number."""
        self._write_files(timed)
        record = {"type": "evaluation", "number": (number := next(self._numbers))}
        record |= self._members(self._expand(timed.evaluation.x), timed.evaluation)
        self._append(record | _circumstances(timed, worker, nrounds, request))
        return number

    def case(self, timed: Timed, worker: str, nrounds: int, request: int) -> None:
        self._write_files(timed)
        record = self._case_record(self._expand(timed.evaluation.x), timed)
        self._append(record | _circumstances(timed, worker, nrounds, request))

    def reuse_cases(self, cases: Iterable[Timed]) -> None:
        """They have all the variables, and are worth keeping even if the `reuse` is cut short."""
        for timed in cases:
            record = self._case_record(timed.evaluation.x, timed) | {"reused": True}
            record |= _circumstances(timed, "", 0, 0)
            self.past.size = (self.directory / NAME).stat().st_size  # Where its line begins.
            self._append(record)
            self.past.add(plain(record))

    def _case_record(self, x: Array, timed: Timed) -> dict[str, Any]:
        assert timed.case is not None
        record = {"type": "case", "case": self._cases.names[timed.case]}
        return record | self._members(x, timed.evaluation)

    def _write_files(self, timed: Timed) -> None:
        self.note_files(timed.files)
        while self._unwritten:
            self._append(self._unwritten.pop(0))
        if timed.evaluation.ok and self._named_files:
            if digests := self._named_files.settled():
                self._append({"type": "named-files", "digests": digests})
            self._named_files = None

    def answers(
        self, request: int, parts: list[int], numbers: list[int], late: list[int], nrounds: int
    ) -> None:
        record = {"type": "answers", "request": request, "parts": parts}
        self._append(record | {"numbers": numbers, "late": late, "nrounds": nrounds})

    def closing(self, request: int, is_due: bool) -> None:
        self._append({"type": "closing", "request": request, "due": is_due})

    def _members(self, x: Array, evaluation: Evaluation) -> dict[str, Any]:
        """Writes the layout that they need."""
        # A journal of version 1 stays one, and so gets no packed array in the members that it had.
        pack = packed if self.past.version > 1 else plain
        record: dict[str, Any] = {"x": pack(x)}
        if failure := evaluation.failure:
            cause, reason, details = failure.cause, failure.reason, failure.traceback
            record["failure"] = {"cause": cause, "reason": reason, "details": details}
        elif evaluation.outputs.form:
            record["form"] = evaluation.outputs.form
        else:
            if (layout := evaluation.layout) != self._layout:
                self._append({"type": "layout", **layout_members(layout)})
                self._layout = layout
            record["values"] = pack(evaluation.values)
            if evaluation.objectives is not None:
                record["objectives"] = evaluation.objectives
            for name, given in (
                ("gradients", evaluation.gradients),
                ("hessians", evaluation.hessians),
            ):
                if given:
                    record[name] = {output: pack(each) for output, each in given.items()}
            record |= residual_members(evaluation)
        named = {"outputs": evaluation.outputs.given, "derived": evaluation.outputs.derived}
        return record | {name: all_packed(each) for name, each in named.items() if each}

    def iteration(
        self, number: int, record: Record, optimality: float | None, allowance: Array | None
    ) -> None:
        measures = {"optimality": optimality, "allowance": allowance, "time": time.time()}
        self._append({"type": "iteration", "iteration": number, **vars(record), **measures})

    def iterate(self, start: int, record: Record) -> None:
        self._append({"type": "iterate", "start": start, **vars(record), "time": time.time()})

    def front(self, record: FrontRecord) -> None:
        members = vars(record) | {"x": packed(record.x), "time": time.time()}
        self._append({"type": "front", **members})

    def restart(self, x: Array, nrounds: int) -> None:
        record = {"type": "restart", "time": time.time(), "x": self._expand(x), "nrounds": nrounds}
        self._append(record)
        self.past.add(record)

    def has_reused(self, source: Path) -> bool:
        path, relative = self._places(source)
        return any(each.path == path or each.relative == relative for each in self.past.reuses)

    def reuse(
        self, source: Path, evaluations: list[Evaluation], is_proven: bool, x: Array, nrounds: int
    ) -> None:
        """The method is to begin anew at x. The `evaluations` have all the variables."""
        for each in evaluations:
            self._append({"type": "reused", **self._members(each.x, each)})
        path, relative = self._places(source)
        record = {"type": "reuse", "time": time.time(), "path": path, "relative": relative}
        record |= {"proven": is_proven, "x": self._expand(x), "nrounds": nrounds}
        self._append(record)
        self.past.reused += evaluations
        self.past.add(record)

    def _places(self, source: Path) -> tuple[str, str]:
        path = relative = str(source.resolve())
        with suppress(ValueError):  # On Windows, it may be on another drive.
            relative = os.path.relpath(path, self.directory.resolve())
        return path, relative

    def abandon(self) -> None:
        """Set the journal aside, since it rests on evaluations of another model."""
        self.close()
        self._file = None
        _rename(self.directory, "refused")

    def retract(self, reason: str) -> None:
        """Take back the failures since the last success."""
        self._append({"type": "retraction", "time": time.time(), "reason": reason})

    def end(self, outcome: OptimizeResult | BaseException) -> None:
        record: dict[str, Any] = {"type": "end", "time": time.time()}
        if isinstance(outcome, GeneratorExit):
            record["error"] = "it was abandoned for an error outside it, or a second Ctrl-C"
        elif isinstance(outcome, BaseException):
            record["error"] = f"{type(outcome).__name__}: {outcome}"
        else:
            record["result"] = _stored(outcome)
        self._append(record)

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _append(self, record: dict[str, Any]) -> None:
        if self._file:
            self._lease.require()
            self._file.append(record)


def _stored(result: OptimizeResult) -> dict[str, Any]:
    """Without what the other records hold, or what would be too large."""
    stored = {k: v for k, v in result.items() if k not in ("history", "failures", "hess_inv")}
    if "leeway" in result:  # JSON has no infinity, and null stands for what is not known.
        stored["leeway"] = np.minimum(result["leeway"], sys.float_info.max)
    gradients = list(result.get("sensitivity", {}).items())
    if sum(len(gradient) for _, gradient in gradients) > MOST_SLOPES:
        multipliers = result.multipliers
        is_active = [True, *(multipliers["ineq"] != 0), *(True for _ in multipliers["eq"])]
        stored["sensitivity"] = dict(compress(gradients, is_active))
    return stored


def _circumstances(timed: Timed, worker: str, nrounds: int, request: int) -> dict[str, Any]:
    failure = timed.evaluation.failure
    members: dict[str, Any] = {"retracted": True} if failure and failure.from_outside else {}
    members |= {"repeat": timed.repeat} if timed.repeat else {}
    members |= {"worker": worker, "started": timed.started, "duration": timed.duration}
    return members | {"nrounds": nrounds, "request": request}


@contextmanager
def open_journal(directory: Path, problem: Problem, may_replace: bool = False) -> Iterator[Writer]:
    with (
        locked(directory) as lease,
        closing(Writer(directory, problem, lease, may_replace)) as writer,
    ):
        yield writer


def set_aside(directory: Path) -> None:
    """Make the next run start afresh. The journal stays, under another name."""
    if (directory / NAME).exists():
        with locked(directory):
            _rename(directory)


def _rename(directory: Path, stem: str = "journal") -> None:
    names = (directory / f"{stem}-{number}.jsonl" for number in count(1))
    try:
        (directory / NAME).rename(next(name for name in names if not name.exists()))
    except OSError as error:
        raise InputError(
            f"cannot set aside the journal in {directory}: {error.strerror}; use another directory"
        ) from None

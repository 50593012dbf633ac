"""Where a run stands, as its journal tells it."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np

from parmin.coordinator.journal.limits import Requirement, requirements
from parmin.coordinator.journal.lines import NAME
from parmin.coordinator.journal.reader import Journal, read_journal
from parmin.coordinator.journal.records import Entry
from parmin.coordinator.journal.replay import within
from parmin.coordinator.journal.subject import Subject
from parmin.coordinator.minima import minima_of
from parmin.monitor.findings.course import course
from parmin.monitor.findings.design import Design
from parmin.monitor.findings.effects import Effects
from parmin.monitor.findings.fit import Misfit
from parmin.monitor.findings.fit_estimates import Estimates
from parmin.monitor.findings.front import Front, with_objectives
from parmin.monitor.findings.minima import Minima
from parmin.monitor.findings.ranges import ranges_of
from parmin.monitor.report.best_point import best_design
from parmin.monitor.text import counted, headline
from parmin.problem.evaluation import Evaluation
from parmin.problem.problem import Labels
from parmin.problem.results import Record, Status

LARGE = 100_000_000
"""Bytes of a journal that may be held in memory. A fit's may have many times more."""

_NO_PROBLEM = Subject(Labels(()), np.empty(0), np.empty(0), np.empty(0), [], None, None)


@dataclass(frozen=True)
class FailureGroup:
    """The evaluations that failed for one reason, with the point and details of the first."""

    reason: str
    count: int
    x: list[float]
    details: str


@dataclass(frozen=True, eq=False)
class Snapshot:
    journal: Journal
    state: str
    """The name of the result's status, or else "running", "waiting", "killed" or "error"."""
    message: str
    best: Design | None
    """None for a front, too."""
    nrounds: int
    efficiency: float | None
    failures: list[FailureGroup]
    """The commonest first."""
    misfit: Misfit | None
    estimates: Estimates | None
    """Only a run that has ended has them."""

    @classmethod
    def of(cls, whole: Journal) -> Self:
        entries, cases = (list(map(_abridged, each)) for each in (whole.entries, whole.cases))
        journal = replace(whole, entries=entries, cases=cases)
        last = journal.sittings[-1] if journal.sittings else None
        result = last.result if last and not journal.alive else None
        if result:
            state, message = Status(result["status"]).name.lower(), result["message"]
        elif journal.alive:
            state, message = "running", "The run is still going on."
        elif last and last.error:
            state, message = "error", f"The run ended early: {last.error}"
        elif journal.ledger.open:
            due = counted(len(journal.ledger.open), "result")
            state, message = "waiting", f"The run goes on once it has been told {due}."
        else:
            state, message = "killed", "The run was cut off. Start it again to resume it."
        rounds = max((entry.nrounds + 1 for entry in journal.entries), default=0)
        best = None if last and last.problem.points else best_design(journal, result)
        return cls(
            journal,
            state,
            message,
            best,
            result["nrounds"] if result else rounds,
            result["efficiency"] if result else None,
            _group_failures(journal.entries),
            _misfit(journal, whole.entries, best, result) if best else None,
            Estimates.of(result, last.problem.labels.variables) if last else None,
        )

    @property
    def problem(self) -> Subject:
        return self.journal.sittings[-1].problem if self.journal.sittings else _NO_PROBLEM

    @property
    def labels(self) -> Labels:
        return with_objectives(self.problem.labels, self.journal.layout)

    @property
    def result(self) -> dict[str, Any] | None:
        sittings = self.journal.sittings
        return sittings[-1].result if sittings and not self.journal.alive else None

    @property
    def limits(self) -> list[Requirement]:
        return requirements(self.problem, self.journal.layout) if self.journal.layout else []

    @cached_property
    def front(self) -> Front | None:
        """None unless the run has several objectives."""
        if not self.problem.points:
            return None
        ranges = ranges_of(self.problem)
        if self.result:
            return Front.of(self.result, self.labels, ranges, self.limits)
        front = Front.so_far(self.journal.fronts, self.labels, ranges)
        return front.with_limits(self.limits, self.evaluations)

    @property
    def effects(self) -> Effects | None:
        return Effects.of(self.result, self.labels, self.limits)

    @property
    def title(self) -> str:
        if not self.journal.sittings:
            return "The run has not begun"
        last, problem = self.journal.sittings[-1], self.problem
        free = int(np.sum(problem.lower < problem.upper))
        methods = course(self.history, self.method or "")
        return headline(self.labels, free, methods, last.workers, bool(problem.points))

    @property
    def history(self) -> list[Record]:
        return [iteration.record for iteration in self.journal.iterations]

    @property
    def method(self) -> str | None:
        """That of the result or, for want of one, the method that was at work last."""
        if not self.journal.sittings:
            return None
        last, iterations = self.journal.sittings[-1], self.journal.iterations
        if last.result:
            return str(last.result["method"])
        # An earlier sitting's iterations stand, unless this one runs another method.
        is_same = all(each.method == last.method for each in self.journal.sittings[-2:])
        if iterations and (is_same or iterations[-1].time >= last.started):
            return iterations[-1].record.method
        return last.method

    @property
    def successes(self) -> list[Entry]:
        entries, layout = self.journal.entries, self.journal.layout
        return [each for each in entries if each.evaluation.ok and each.evaluation.layout == layout]

    @property
    def reused(self) -> list[Evaluation]:
        taken = within(self.journal.reused, self.problem)
        return [each for each in taken if each.ok and each.layout == self.journal.layout]

    @property
    def evaluations(self) -> list[Evaluation]:
        """All that succeeded, whoever paid for them."""
        return self.reused + [entry.evaluation for entry in self.successes]

    @property
    def simulations(self) -> Sequence[Entry]:
        """What the workers have run: the cases, or else the points."""
        own = [each for each in self.journal.cases if not each.is_reused]
        return own if self.journal.cases else self.journal.entries

    @property
    def start(self) -> Evaluation | None:
        """The evaluation of the start from which the run first set out."""
        x = self.journal.sittings[0].problem.start if self.journal.sittings else np.empty(0)
        evaluations = (entry.evaluation for entry in self.successes)
        return next((each for each in evaluations if np.array_equal(each.x, x)), None)

    @property
    def minima(self) -> Minima:
        """None for a single start, whose one minimum is the result."""
        found = self.result.get("minima", []) if self.result else minima_of(self.journal.iterates)
        if not self.journal.iterates and sum(each["count"] for each in found) < 2:
            found = []
        return Minima.of(found, self.problem.labels, ranges_of(self.problem))

    @property
    def nit(self) -> int:
        return max(len(self.journal.fronts or self.journal.iterations) - 1, 0)

    @property
    def nfev(self) -> int:
        return len(self.journal.entries)

    @property
    def nfailed(self) -> int:
        return sum(group.count for group in self.failures)

    @property
    def seconds(self) -> float:
        """The time that it has run, without the pauses before it was resumed."""
        sittings = self.journal.sittings
        ends = {entry.sitting: entry.started + entry.duration for entry in self.simulations}
        if sittings and self.journal.alive:
            ends[sittings[-1]] = time.time()
        return sum(max((s.ended or ends.get(s, s.started)) - s.started, 0.0) for s in sittings)

    @property
    def progress(self) -> str:
        counts = {"iteration": self.nit, "round": self.nrounds, "evaluation": self.nfev}
        return ", ".join(
            counted(n, noun) for noun, n in (counts | {"failure": self.nfailed}).items()
        )


def read_run(directory: Path) -> Journal:
    """The evaluations of a large journal stay in its file, and are read when they are wanted."""
    path = directory / NAME
    return read_journal(directory, in_memory=not path.is_file() or path.stat().st_size < LARGE)


def _abridged(entry: Entry) -> Entry:
    """Without what may be long, and is not shown."""
    whole = entry.evaluation
    return replace(
        entry,
        evaluation=Evaluation(
            whole.x, whole.values, whole.layout, whole.failure, objectives=whole.objectives
        ),
    )


def _misfit(
    journal: Journal, whole: Sequence[Entry], best: Design, result: Mapping[str, Any] | None
) -> Misfit | None:
    if not (journal.layout and (blocks := journal.layout.residual_blocks)):
        return None
    if (residuals := result.get("residuals") if result else None) is None:
        own = (whole[k] for k, each in enumerate(journal.entries) if _is_at(each.evaluation, best))
        reused = (each for each in journal.reused if _is_at(each, best))
        residuals = next(chain((entry.evaluation for entry in own), reused)).residuals
    problem = journal.sittings[-1].problem
    free = int(problem.free.sum())
    return Misfit.of(np.array(residuals, float), free, problem.measurements, blocks)


def _is_at(evaluation: Evaluation, best: Design) -> bool:
    return evaluation.ok and evaluation.x.tolist() == best.x


def _group_failures(entries: Sequence[Entry]) -> list[FailureGroup]:
    found: dict[str, list[tuple[Entry, str]]] = {}
    for entry in entries:
        if failure := entry.evaluation.failure:
            found.setdefault(failure.reason, []).append((entry, failure.traceback))
    groups = [
        FailureGroup(reason, 1 + len(others), first.evaluation.x.tolist(), details)
        for reason, ((first, details), *others) in found.items()
    ]
    return sorted(groups, key=lambda group: -group.count)

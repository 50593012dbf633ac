"""The one way to an evaluation. It owns bounds, cache, budget, failure policy and counts."""

import itertools
import warnings
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from parmin.backends.protocol import Done, Task
from parmin.coordinator.budget import Budget
from parmin.coordinator.cache import Cache, fingerprint
from parmin.coordinator.events import Evaluated, Observer, Progressed
from parmin.coordinator.incumbent import Incumbent
from parmin.coordinator.tasks import Errand, Timed, Work, confined, evaluate_point, run_search
from parmin.problem.evaluation import Cause, Evaluation, Failure, Layout
from parmin.problem.problem import Problem
from parmin.problem.requests import Delegate, Evaluate, Point, Search, Strand, T

Dispatching: TypeAlias = Generator[list[Task], Done, T]
"""Yields tasks to submit, possibly none, and is sent the next one that ends."""

_tickets = itertools.count()


class Gateway:
    def __init__(self, problem: Problem, key: str, budget: Budget, emit: Observer) -> None:
        self.cache = Cache()
        self.incumbent = Incumbent()
        self.failures: list[Evaluation] = []
        self.busy_seconds = 0.0
        self._problem, self._key, self._budget, self._emit = problem, key, budget, emit
        self._layout: Layout | None = None
        self._surprise: Failure | None = None
        self._warned = False

    def evaluate(self, points: Sequence[Point]) -> Dispatching[list[Evaluation]]:
        """One task for each distinct point that has not been evaluated before."""
        points = [confined(point, self._problem.box) for point in points]
        missing = self._missing(points)
        affordable = missing[: self._budget.affordable(len(missing))]
        yield from self._dispatch("evaluation", evaluate_point, affordable)
        if len(affordable) < len(missing):
            raise self._budget.exhausted()
        return [self.cache[point.x] for point in points]

    def delegate(self, request: Delegate) -> Dispatching[list[Any]]:
        """One task for each search.

        A search that a worker hands back, or loses, is replayed here on the cache. It gets its
        next points as single evaluations, and then goes out again.
        """
        shadows = [_Shadow(search) for search in request.searches]
        handed_back = False
        while True:
            wanted = {shadow: self._catch_up(shadow) for shadow in shadows}
            wanted = {shadow: points for shadow, points in wanted.items() if points}
            if not wanted:
                return [shadow.strand.result for shadow in shadows]
            everything = [point for points in wanted.values() for point in points]
            overlapping = len(self._missing(everything)) < len(everything)
            allotment = self._budget.allotment(len(wanted))
            if handed_back or overlapping or allotment < 1:
                yield from self.evaluate(everything)
                handed_back = False
                continue
            errands = self._errands(wanted, allotment)
            works = yield from self._dispatch(errands[0].search.grain, run_search, errands)
            for shadow, work in zip(wanted, works, strict=True):
                if work.finished:
                    shadow.strand.request, shadow.strand.result = None, work.result
            handed_back = not all(work.finished for work in works)

    def _missing(self, points: Sequence[Point]) -> list[Point]:
        missing: dict[bytes, Point] = {}
        for point in points:
            if point.x in self.cache:
                continue
            if barred := self._problem.simulation.screen(point.x):
                self._raise_if_at_start(barred)
                self.cache.add(barred)
            elif point.derivatives or point.x.tobytes() not in missing:
                missing[point.x.tobytes()] = point
        return list(missing.values())

    def _catch_up(self, shadow: "_Shadow") -> list[Point]:
        """Answer a search from the cache for as long as possible; return what it then lacks."""
        while isinstance(shadow.strand.request, Evaluate):
            points = [confined(point, self._problem.box) for point in shadow.strand.request.points]
            missing = self._missing(points)
            answers = [self.cache[point.x] for point in points if point.x in self.cache]
            shadow.known.update(dict.fromkeys(answers))
            if missing:
                return missing
            shadow.strand.reply(answers)
        return []

    def _errands(self, wanted: dict["_Shadow", list[Point]], allotment: float) -> list[Errand]:
        cached, seconds = self.cache.fingerprints(), self._budget.seconds_left
        claims = [np.array([fingerprint(point.x) for point in own]) for own in wanted.values()]
        return [
            Errand(
                shadow.search,
                list(shadow.known),
                np.concatenate([cached, *claims[:index], *claims[index + 1 :]]),
                allotment,
                seconds,
            )
            for index, shadow in enumerate(wanted)
        ]

    def _dispatch(
        self, label: str, function: Callable[[Problem, Any], Work], arguments: Sequence[Any]
    ) -> Dispatching[list[Work]]:
        tasks = {
            (ticket := next(_tickets)): Task(ticket, label, self._key, function, argument)
            for argument in arguments
        }
        works: dict[int, Work] = {}
        outgoing = list(tasks.values())
        try:
            while len(works) < len(tasks):
                self._report(len(tasks) - len(works))
                done = yield outgoing
                outgoing = []
                works[done.ticket] = self._receive(tasks[done.ticket], done)
        finally:
            # In the order asked for, not of arrival, so that timing decides nothing.
            ordered = [works[ticket] for ticket in tasks if ticket in works]
            self._budget.charge(len(work.evaluations) for work in ordered)
            for work in ordered:
                for timed in work.evaluations:
                    self._record(timed.evaluation)
        if tasks:
            self._report(0)
            self._warn_once()
        return ordered

    def _receive(self, task: Task, done: Done) -> Work:
        work: Work = Work() if done.lost else done.value
        if done.lost and isinstance(task.argument, Point):
            lost = Evaluation.failed(task.argument.x, Failure(Cause.LOST, done.lost))
            work.evaluations.append(Timed(lost, done.started, done.duration))
        for timed in work.evaluations:
            self._budget.evaluations += 1
            self.busy_seconds += timed.duration
            self._emit(Evaluated(timed.evaluation, done.worker, timed.started, timed.duration))
            self._raise_if_at_start(timed.evaluation)
        return work

    def _raise_if_at_start(self, evaluation: Evaluation) -> None:
        """An exception at the caller's own start is a bug of theirs, not a bad region."""
        failure, at_start = evaluation.failure, np.array_equal(evaluation.x, self._problem.start)
        if failure and failure.cause is Cause.EXCEPTION and at_start:
            raise failure.as_exception()

    def _record(self, evaluation: Evaluation) -> None:
        if evaluation.ok:
            evaluation = self._conformed(evaluation)
        self.cache.add(evaluation)
        if evaluation.failure is None:
            self.incumbent.consider(evaluation)
            return
        self.failures.append(evaluation)
        # NaN is how a model says "not here". Anything else may be news to its author.
        if evaluation.failure.cause is not Cause.NOT_FINITE:
            self._surprise = self._surprise or evaluation.failure

    def _warn_once(self) -> None:
        if self._surprise and not self._warned:
            self._warned = True
            warnings.warn(
                f"an evaluation failed ({self._surprise.reason}); parmin steps around such "
                "points, and lists them in the result's `failures`",
                RuntimeWarning,
                stacklevel=2,
            )

    def _conformed(self, evaluation: Evaluation) -> Evaluation:
        self._layout = self._layout or evaluation.layout
        if evaluation.layout == self._layout:
            return replace(evaluation, layout=self._layout)
        now, before = (
            {name: size for name, size in layout.ineq_blocks + layout.eq_blocks}
            for layout in (evaluation.layout, self._layout)
        )
        reason = f"the constraints and their sizes changed from {before} to {now}"
        return Evaluation.failed(evaluation.x, Failure(Cause.EXCEPTION, reason))

    def _report(self, outstanding: int) -> None:
        budget, best = self._budget, self.incumbent.best
        busy = min(outstanding, budget.n_workers)
        self._emit(Progressed(best, budget.evaluations, len(self.failures), budget.rounds, busy))


class _Shadow:
    """The head's copy of a search that runs on a worker."""

    def __init__(self, search: Search[Any]) -> None:
        self.search = search
        self.strand = Strand(search.begin())
        self.known: dict[Evaluation, None] = {}

"""The one way to an evaluation. It owns bounds, cache, budget, failure policy and counts."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from parmin.backends.protocol import Done, Task
from parmin.coordinator.budget import Budget, Stop
from parmin.coordinator.cache import Cache, fingerprint
from parmin.coordinator.cases import Splitter
from parmin.coordinator.evaluator import Timed
from parmin.coordinator.events import Evaluated, Observer, Progressed
from parmin.coordinator.health import Health
from parmin.coordinator.incumbent import Incumbent
from parmin.coordinator.journal.keeper import Keeper
from parmin.coordinator.lengths import Lengths
from parmin.coordinator.orders import Dispatching, Order
from parmin.coordinator.target import Target
from parmin.coordinator.tasks import Errand, Work, confined
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Cause, Evaluation, EvaluationError, Failure, Layout
from parmin.problem.outputs import NO_OUTPUTS
from parmin.problem.problem import Problem
from parmin.problem.requests import LATE, Delegate, Evaluate, Key, Point, Search, Strand, T
from parmin.problem.results import Status


class Gateway:
    alarm = math.inf
    """When it wants to be woken, by the back end's clock, if no task has ended before."""

    def __init__(
        self,
        problem: Problem,
        splitter: Splitter,
        budget: Budget,
        emit: Observer,
        *,
        strict: bool,
        keeper: Keeper | None = None,
        target: float | None = None,
    ) -> None:
        """If it is `strict`, any failure but a NaN raises. The `target` is in the user's sign."""
        self.cache = Cache()
        self.incumbent = Incumbent()
        self.failures: list[Evaluation] = []
        self._problem, self._splitter, self._budget, self._emit = problem, splitter, budget, emit
        self._strict, self._keeper, self._wanted = strict, keeper, target
        self._health = Health(budget.width)
        self._layout: Layout | None = None
        self._lengths = Lengths(problem.simulation.steady_outputs)
        self._surprise: Failure | None = None
        self._start, self._warned = problem.start, False

    def inherit(self, evaluations: Iterable[Timed], rounds: int) -> None:
        """Open the accounts with what was spent before a restart."""
        self._budget.evaluations, self._budget.rounds = 0, rounds
        for timed in evaluations:
            self._budget.evaluations += 1
            self._record(timed)

    def adopt(self, evaluations: Sequence[Evaluation], start: Array) -> None:
        """Know evaluations that another run has paid for, and that count in no account."""
        self._start = start
        for given in evaluations:
            if self._problem.simulation.screen(given.x):
                continue
            self.cache.add(evaluation := self._conformed(given))
            if evaluation.ok:
                self.incumbent.consider(evaluation)
        self._report(0)

    def evaluate(self, request: Evaluate) -> Dispatching[list[Evaluation]]:
        """One task for each distinct point that has not been evaluated before."""
        points = [confined(point, self._problem.box) for point in request.points]
        missing = self._missing([point for point in points if point.role.is_wanted])
        affordable = missing[: self._budget.affordable(len(missing))]
        # Whole rounds are held against a target, so that timing does not decide which point wins.
        size = self._budget.width if self._target else max(len(affordable), 1)
        for first in range(0, max(len(affordable), 1), size):
            yield from self._dispatch(affordable[first : first + size])
            self.check_target(self.incumbent.best)
        yield from self.check_health()
        if len(affordable) < len(missing):
            raise self._budget.exhausted()
        return [
            self.cache[point] if point.role.is_wanted else Evaluation.failed(point.x, LATE)
            for point in points
        ]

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
                yield from self.evaluate(Evaluate(everything))
                handed_back = False
                continue
            works = yield from self._dispatch(self._errands(wanted, allotment))
            self.check_target(self.incumbent.best)
            yield from self.check_health()
            for shadow, work in zip(wanted, works, strict=True):
                if work.finished:
                    shadow.strand.request, shadow.strand.result = None, work.result
            handed_back = not all(work.finished for work in works)

    def aside(self, steps: Dispatching[T]) -> Dispatching[T]:
        """Run tasks that are in no account, and that must not be sent the end of any other."""
        return steps

    def check_target(self, evaluation: Evaluation | None) -> None:
        if self.incumbent.is_random:  # One sample proves nothing; see confirmation.py.
            return
        if evaluation and self._target and self._target.is_met(evaluation):
            message = f"Reached the target, {self._wanted:g}, at a feasible point."
            raise Stop(Status.TARGET, f"{message} It may not be an optimum.")

    @property
    def _target(self) -> Target | None:
        if self._wanted is None:
            return None
        return Target(self._problem.labels.shown(self._wanted), self.incumbent.allowance)

    def check_health(self, giving_up: bool = False) -> Dispatching[None]:
        """After many failures, tell a bad region from an outage by a point that has worked."""
        if not self._health.is_doubtful(giving_up):
            return
        best = self.incumbent.best
        if best and (not self._budget.affordable(1) or (yield from self._works_again(best.x))):
            return
        raise Stop(Status.FAILED, self._health.diagnosis)

    def _works_again(self, x: Array) -> Dispatching[bool]:
        (work,) = yield from self._dispatch([Point(x, derivatives=False)], anew=True)
        return work.evaluations[0].evaluation.ok

    def _missing(self, points: Sequence[Point]) -> list[Point]:
        missing: dict[Key, Point] = {}
        for point in points:
            if point in self.cache:
                continue
            if barred := self._problem.simulation.screen(point.x):
                self._raise_if_at_start(barred)
                self.cache.add(barred, point.repeat)
            elif point.derivatives or point.key not in missing:
                missing[point.key] = point
        return list(missing.values())

    def _catch_up(self, shadow: "_Shadow") -> list[Point]:
        """Answer a search from the cache for as long as possible; return what it then lacks."""
        while isinstance(shadow.strand.request, Evaluate):
            points = [confined(point, self._problem.box) for point in shadow.strand.request.points]
            missing = self._missing(points)
            answers = [(self.cache[point], point.repeat) for point in points if point in self.cache]
            shadow.known.update(dict.fromkeys(answers))
            if missing:
                return missing
            shadow.strand.reply([evaluation for evaluation, _ in answers])
        return []

    def _errands(self, wanted: dict["_Shadow", list[Point]], allotment: float) -> list[Errand]:
        cached = self.cache.fingerprints()
        claims = [np.array([fingerprint(p.x, p.repeat) for p in own]) for own in wanted.values()]
        return [
            Errand(
                shadow.search,
                list(shadow.known),
                np.concatenate([cached, *claims[:index], *claims[index + 1 :]]),
                allotment,
                target=self._target,
            )
            for index, shadow in enumerate(wanted)
        ]

    def _dispatch(
        self, subjects: Sequence[Point | Errand], anew: bool = False
    ) -> Dispatching[list[Work]]:
        orders, budget = [Order(subject) for subject in subjects], self._budget
        if self._keeper:
            self._keeper.recall(orders, self._splitter.evaluator)
            budget.evaluations += sum(len(order.work.evaluations) for order in orders)
        fresh = [order for order in orders if order.is_open]
        batch = self._splitter.batch(fresh, anew)
        try:
            self._receive(batch.ready(), "", budget.rounds)
            while (tasks := batch.tasks(budget.seconds_left)) or batch.running:
                self._report(len(batch.running))
                done = yield from self._exchange(tasks)
                self._receive(batch.receive(done), done.worker, budget.rounds)
        finally:
            if (
                not self._problem.simulation.cases
            ):  # These differ by nature, and none can be spared.
                budget.note_waiting([[t.duration for t in each.work.evaluations] for each in fresh])
            # In the order asked for, not of arrival, so that timing decides nothing.
            budget.charge(len(order.work.evaluations) for order in orders)
            for order in orders:
                for timed in order.work.evaluations:
                    self._record(timed)
        if orders:
            self._report(0)
            self._warn_once()
        return [order.work for order in orders]

    def _exchange(self, tasks: list[Task]) -> Dispatching[Done]:
        if self._keeper:
            return (yield from self._keeper.spot_check.exchange(tasks))
        return (yield tasks)

    def _receive(self, new: Sequence[Timed], worker: str, rounds: int) -> None:
        """So many `rounds` were over when their task went out."""
        for given in new:
            if given.case is not None or not self._problem.simulation.cases:
                self._budget.spend(given.duration)
            if given.case is not None:
                if self._keeper:
                    self._keeper.case(given, worker, rounds)
                continue
            timed = replace(given, evaluation=self._lengths.held(given.evaluation))
            self._budget.count()
            if self._keeper:
                self._keeper.evaluation(timed, worker, rounds)
            self._emit(Evaluated(timed.evaluation, worker, timed.started, timed.duration))
            if not timed.repeat:
                self._raise_if_at_start(timed.evaluation)
            failure = timed.evaluation.failure
            if self._strict and failure and failure.cause is not Cause.NOT_FINITE:
                if failure.cause is Cause.EXCEPTION:
                    raise failure.as_exception()
                raise EvaluationError(failure.cause, failure.reason, failure.traceback)

    def _raise_if_at_start(self, evaluation: Evaluation) -> None:
        """An exception at the caller's own start is a bug of theirs, not a bad region."""
        failure, at_start = evaluation.failure, np.array_equal(evaluation.x, self._start)
        if failure and failure.cause is Cause.EXCEPTION and at_start:
            raise failure.as_exception()

    def _record(self, timed: Timed) -> None:
        evaluation = self._conformed(timed.evaluation)
        self.cache.add(evaluation, timed.repeat)
        if timed.repeat:
            self.incumbent.compare(self.cache.get(evaluation.x), evaluation)
        self._health.note(evaluation)
        if evaluation.failure is None:
            self.incumbent.consider(evaluation)
            self._budget.gradients += 0 in evaluation.gradients
            self._budget.hessians += 0 in evaluation.hessians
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

    def _conformed(self, given: Evaluation) -> Evaluation:
        """Without its named outputs, and failed unless its sizes are those of the first."""
        self._lengths.note(given)
        evaluation = replace(self._lengths.held(given), outputs=NO_OUTPUTS)
        if not evaluation.ok:
            return evaluation
        self._layout = self._layout or evaluation.layout
        if evaluation.layout == self._layout:
            return replace(evaluation, layout=self._layout)
        now, before = (
            dict(layout.ineq_blocks + layout.eq_blocks + layout.residual_blocks)
            for layout in (evaluation.layout, self._layout)
        )
        now |= dict.fromkeys(evaluation.layout.objectives, 1)
        before |= dict.fromkeys(self._layout.objectives, 1)
        reason = f"the outputs and their sizes changed from {before} to {now}"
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
        self.known: dict[tuple[Evaluation, int], None] = {}

"""A run's dealings with its journal: what it recalls from it, and what it adds."""

from collections.abc import Container, Sequence

import numpy as np
from scipy.optimize import OptimizeResult

from parmin.coordinator.cases import Splitter
from parmin.coordinator.evaluator import Evaluator, Timed
from parmin.coordinator.journal.index import WORKED
from parmin.coordinator.journal.replay import Replay, usable_cases
from parmin.coordinator.journal.spot_check import SpotCheck
from parmin.coordinator.journal.writer import Writer
from parmin.coordinator.orders import Order
from parmin.problem.arrays import Array
from parmin.problem.front import FrontRecord
from parmin.problem.problem import Problem
from parmin.problem.requests import Key
from parmin.problem.results import Record, Status

TIMED_POINTS = 32
"""The durations of cases are read from so many of the latest points. A round sorts them by case."""


class Keeper:
    """For one pass of a method, from the problem's start or from the journal's last restart."""

    def __init__(self, writer: Writer, problem: Problem, spot_check: SpotCheck) -> None:
        past, free = writer.past, problem.simulation.free
        restart = past.restarts[-1] if past.restarts else None
        self.replay = Replay(past, free)
        self.start = restart.x[free] if restart else problem.start
        self.rounds = restart.nrounds if restart else 0
        self.history = [
            each.record for each in past.iterations[: restart.iterations if restart else 0]
        ]
        """The rounds and the history that the pass begins with."""
        self.request = 0
        self._came: dict[int, Key] = {}
        """The evaluations that have come during this request, by number."""
        self.spot_check = spot_check
        self._writer, self._problem = writer, problem
        self._is_live = self._has_failed = False

    def begin_request(self) -> None:
        self.request, self._came = self.request + 1, {}

    def recall(self, orders: Sequence[Order], evaluator: Evaluator) -> None:
        """Raises `Diverged` if the journal has gone another way."""
        if not self.replay.is_over:
            for order in orders:
                order.recall(self.replay, evaluator)
        if not self._is_live and any(order.is_open for order in orders):
            self.replay.require_end(self.request)
            self._is_live = True

    def recall_cases(self, splitter: Splitter) -> None:
        """How long the cases took, and those that were finished when their point was not."""
        past, now = self._writer.past, self._writer.subject
        places = {name: place for place, name in enumerate(now.cases)}
        for entry in past.cases[-TIMED_POINTS * len(places) :]:
            if entry.case in places and entry.evaluation.ok:
                splitter.note(places[entry.case], entry.duration)
        joined = past.index.column("fingerprint")[past.index.column("state") == WORKED]
        loose = np.flatnonzero(~np.isin(past.case_index.column("fingerprint"), joined))
        timed = (
            Timed(each.evaluation, each.started, each.duration, {}, each.repeat, places[each.case])
            for each in map(past.cases.__getitem__, loose.tolist())
            # No spot check covers a case alone, so that of an edited function is not trusted.
            if each.case in places and each.sitting.problem.digest == now.digest
        )
        splitter.know(usable_cases(timed, self._problem))

    def take_over(self) -> tuple[list[Timed], int]:
        """At the request that an asynchronous run was stopped in: what had come, and its round."""
        rest, rounds = self.replay.take_rest()
        self._came |= {number: timed.point.key for number, timed in rest.items()}
        self._is_live = True
        return list(rest.values()), rounds

    def went_on(self, parts: list[int], asked: Container[Key], nrounds: int) -> None:
        numbers = [number for number, key in self._came.items() if key in asked]
        late = [number for number, key in self._came.items() if key not in asked]
        self._writer.answers(self.request, parts, numbers, late, nrounds)

    def closing(self, was_due: bool) -> bool | None:
        """What a search was told after this request, unless that is open."""
        past = self._writer.past
        if (len(past.restarts), self.request, not was_due) in past.closings:
            return not was_due
        return False if not was_due and self.replay.goes_beyond(self.request) else None

    def note_closing(self, is_due: bool) -> None:
        self._writer.closing(self.request, is_due)

    def restart(self) -> None:
        """Have the next pass begin at the best point in the journal."""
        best = self.replay.best()
        self._writer.restart(best.x if best else self.start, self.replay.rounds())

    def evaluation(self, timed: Timed, worker: str, nrounds: int) -> None:
        self._has_failed = not timed.evaluation.ok
        self._came[self._writer.evaluation(timed, worker, nrounds, self.request)] = timed.point.key

    def case(self, timed: Timed, worker: str, nrounds: int) -> None:
        self._writer.case(timed, worker, nrounds, self.request)

    def iteration(
        self, number: int, record: Record, optimality: float | None, allowance: Array | None
    ) -> None:
        is_new = self.replay.is_over and number >= len(self._writer.past.iterations)
        if self._is_live or is_new:
            self._writer.iteration(number, record, optimality, allowance)

    def advance(self, start: int, record: Record) -> None:
        known = self._writer.past.iterates.get(start)
        is_new = self.replay.is_over and not (known and record.nrounds <= known[-1].nrounds)
        if self._is_live or is_new:
            self._writer.iterate(start, record)

    def front(self, record: FrontRecord) -> None:
        known = self._writer.past.fronts
        is_new = self.replay.is_over and not (known and record.nrounds <= known[-1].nrounds)
        if self._is_live or is_new:
            self._writer.front(record)

    def end(self, outcome: OptimizeResult | BaseException) -> None:
        """Failures that have ended a run are taken back, or they would end every later one."""
        if isinstance(outcome, OptimizeResult):
            if outcome.status is Status.FAILED:
                self._writer.retract(outcome.message)
        elif self._has_failed and isinstance(outcome, Exception):
            self._writer.retract(str(outcome))
        self._writer.end(outcome)

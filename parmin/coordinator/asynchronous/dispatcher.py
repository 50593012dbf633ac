"""Keeps the workers of an asynchronous run busy with the points that matter most.

Tasks are held back until a worker is free, so one that is no longer wanted is never begun. A task
that has begun is left to end, whatever has become of the request that it was for.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from parmin.backends.protocol import Done, Task
from parmin.coordinator.asynchronous.demands import Demand, Demands
from parmin.coordinator.asynchronous.pace import Pace
from parmin.coordinator.budget import Budget
from parmin.coordinator.evaluator import Evaluator, Timed
from parmin.coordinator.orders import Order
from parmin.problem.requests import Key, Point, Role

EARLY_SHARE = 0.75
"""Points that are not yet late are hedged only while less than this share of the workers is busy.
A hedge cannot be called back, and the next round needs workers too."""
COPIES = 1
"""Of a point that is running. If a copy is slow too, the point is to blame."""


@dataclass(eq=False)
class _Booking:
    """A wanted point's place in the rounds."""

    round: int
    asked: float
    waves: float
    """How many times the workers must finish other points before its turn comes."""
    sent: float = math.inf
    """When the latest task for it went out, its own or a hedge."""
    is_hedged: bool = False


class _Attempt(NamedTuple):
    order: Order
    key: Key
    round: int
    sent: float


class Dispatcher:
    def __init__(self, evaluator: Evaluator, budget: Budget, clock: Callable[[], float]) -> None:
        self.running: dict[int, _Attempt] = {}
        """By ticket."""
        self._evaluator, self._budget, self._clock = evaluator, budget, clock
        self._pace = Pace(budget.places)
        self._bookings: dict[Key, _Booking] = {}
        self._booked: Counter[int] = Counter()
        self._copies: Counter[Key] = Counter()
        self._unsent: list[Task] = []
        self._now = -math.inf
        """The last time at which no answer was waiting to be read."""

    def book(self, demands: Demands) -> None:
        """Give each new point the first round that has room. One asked for again keeps its own."""
        budget, now = self._budget, self._clock()
        kept = self._bookings.items()
        self._bookings = {k: v for k, v in kept if k in demands.missing or k in self._copies}
        self._booked = Counter({k: v for k, v in self._booked.items() if k > budget.rounds})
        turn = budget.rounds + 1
        for demand in _by_urgency(demands):
            if demand.key not in self._bookings:
                while self._booked[turn] >= budget.n_workers:
                    turn += 1
                ahead = (turn - budget.rounds - 1) * budget.n_workers + self._booked[turn]
                self._bookings[demand.key] = _Booking(turn, now, ahead // budget.places)
                self._booked[turn] += 1

    def wake(self) -> None:
        self._now = self._clock()

    def late(self, demands: Demands) -> set[Demand]:
        return {each for each in demands.open if self._due(each) <= self._now}

    def alarm(self, demands: Demands) -> float:
        """When the next point turns late, or is to be hedged."""
        hedged = (self._bookings[each.key].sent + self._pace.patience for each in demands.open)
        times = (*map(self._due, demands.open), *hedged)
        return min((each for each in times if each > self._now), default=math.inf)

    def tasks(self, demands: Demands) -> list[Task]:
        """For the workers that are free."""
        now = self._clock()
        for point, booking in self._candidates(demands):
            if self._budget.allows(len(self.running) + 1, booking.round):
                booking.is_hedged, booking.sent = booking.sent < math.inf, now
                self._copies[point.key] += 1
                self._send(_Attempt(Order(point), point.key, booking.round, now))
        tasks, self._unsent = self._unsent, []
        return tasks

    def receive(self, done: Done) -> tuple[Sequence[Timed], int]:
        """The evaluation, unless its worker was lost and it is tried again, and its round."""
        attempt = self.running.pop(done.ticket)
        new = attempt.order.receive(done, self._evaluator.retries)
        if attempt.order.is_open:
            self._send(attempt)
            return new, attempt.round
        self._copies[attempt.key] -= 1
        if not self._copies[attempt.key]:
            del self._copies[attempt.key]
        if new[0].evaluation.ok:  # A failure may come at once.
            self._pace.note(self._clock() - attempt.sent, len(self.running))
        return new, attempt.round

    def _send(self, attempt: _Attempt) -> None:
        self._unsent.append(task := attempt.order.task(self._evaluator.key, math.inf))
        self.running[task.ticket] = attempt

    def _due(self, demand: Demand) -> float:
        booking, pace = self._bookings[demand.key], self._pace
        return booking.asked + pace.patience + (booking.waves and booking.waves * pace.typical)

    def _candidates(self, demands: Demands) -> Iterator[tuple[Point, _Booking]]:
        """The points that were asked for, and then hedges, for as long as there is room."""
        urgent = _by_urgency(demands)
        for demand in urgent:
            if len(self.running) < self._budget.places and demand.key not in self._copies:
                yield demands.missing[demand.key], self._bookings[demand.key]
        for demand in urgent:
            if self._is_to_hedge(demand) and (point := self._hedge(demand, demands)):
                yield point, self._bookings[demand.key]

    def _is_to_hedge(self, demand: Demand) -> bool:
        booking = self._bookings[demand.key]
        # Workers beyond those that the run plans for may be another run's.
        busy = len(self.running) / min(self._budget.places, self._budget.n_workers)
        if demand.is_needed and booking.sent + self._pace.patience <= self._now:
            return busy < 1
        return self._pace.is_uneven and not booking.is_hedged and busy < EARLY_SHARE

    def _hedge(self, demand: Demand, demands: Demands) -> Point | None:
        """A stand-in helps whether the point is slow or its machine, a copy only in that case."""
        is_late = self._due(demand) <= self._now
        for key, role in demand.stand_ins.items():
            is_untried = key in demands.missing and key not in self._copies
            if is_untried and (is_late or role is Role.STAND_IN):
                return demands.missing[key]
        # To take the quicker of two samples would bias a mean, if the time depends on the value.
        point = demands.missing[demand.key]
        may_copy = demand.is_needed and not point.repeat and self._copies[demand.key] <= COPIES
        return point if may_copy else None


def _by_urgency(demands: Demands) -> list[Demand]:
    return sorted(demands.open, key=lambda demand: not demand.is_needed)

"""What a run has spent, and what it may still spend."""

import heapq
import math
import time
from collections import deque
from collections.abc import Iterable, Sequence
from statistics import fmean

from parmin.coordinator.settings import Settings
from parmin.problem.arrays import TINY
from parmin.problem.results import Status, Verdict

LEAST_DELAY = 0.02
"""Seconds. A shorter delay is the operating system's doing, and not worth a change of course."""


class Stop(Exception):
    """Ends a run from outside its method, which is simply not resumed."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.verdict = Verdict(status, message)


class Budget:
    def __init__(self, settings: Settings, n_workers: int, places: int, cases: int = 1) -> None:
        """The run plans for `n_workers`, and so many `places` can in fact simulate at once.

        An evaluation is of a point, and takes a simulation for each of its `cases`.
        """
        self.n_workers, self.places, self._cases = n_workers, places, cases
        self.width = max(1, n_workers // cases)
        """The points that fit in a round."""
        self.evaluations = self.rounds = 0
        self.gradients = self.hessians = 0
        """The evaluations that came with these derivatives of the objective."""
        self._made = 0
        """The evaluations of this sitting."""
        self._settings = settings
        self._durations: deque[float] = deque(maxlen=n_workers)
        self._busy_seconds = self._waited_seconds = 0.0
        self._started = self._ready = time.monotonic()

    @property
    def has_progressed(self) -> bool:
        """Whether this sitting has made an evaluation. Until then, its time cannot run out."""
        return self._made > 0

    @property
    def seconds_left(self) -> float:
        return (self._settings.max_time or math.inf) - (time.monotonic() - self._started)

    def start_clock(self, since: float) -> None:
        """The workers are ready, and began to get so at `since`. A replay before that is free."""
        self._started, self._ready = since, time.monotonic()

    def count(self) -> None:
        """An evaluation was made in this sitting."""
        self.evaluations += 1
        self._made += 1

    def spend(self, seconds: float) -> None:
        """A simulation has taken this long."""
        self._durations.append(seconds)
        self._busy_seconds += seconds

    def efficiency(self, workers: int) -> float:
        return min(1.0, self._busy_seconds / max((time.monotonic() - self._ready) * workers, TINY))

    def note_waiting(self, durations: Sequence[Sequence[float]]) -> None:
        """Tasks whose evaluations took these times have been waited for together."""
        if every := [seconds for task in durations for seconds in task]:
            even = fmean(every) * _critical_path(map(len, durations), self.places)
            delay = _critical_path(map(sum, durations), self.places) - even
            self._waited_seconds += delay if delay > LEAST_DELAY else 0.0

    @property
    def waiting(self) -> float:
        """The share of this sitting that was lost because evaluations took uneven times."""
        return min(1.0, self._waited_seconds / max(time.monotonic() - self._started, TINY))

    @property
    def _rounds_left(self) -> float:
        return (self._settings.max_rounds or math.inf) - self.rounds

    @property
    def _evaluations_left(self) -> float:
        return (self._settings.max_evaluations or math.inf) - self.evaluations

    @property
    def _evaluations_in_rounds_left(self) -> float:
        return self._rounds_left * self.n_workers / self._cases

    def affordable(self, wanted: int) -> int:
        """How many of `wanted` single evaluations can still be paid for."""
        if self.has_progressed and self.seconds_left <= 0:
            return 0
        return int(max(0, min(wanted, self._evaluations_left, self._evaluations_in_rounds_left)))

    def allows(self, evaluations: int, last_round: int) -> bool:
        """Whether so many more evaluations can be paid for, if they end with that round."""
        if self.has_progressed and self.seconds_left <= 0:
            return False
        rounds = last_round - self.rounds
        return evaluations <= self._evaluations_left and rounds <= self._rounds_left

    def is_ending(self, wanted: int, further: int) -> bool:
        """Whether, after `wanted` evaluations, a round of `further` ones could not be paid for."""
        rounds, waves = (
            math.ceil(wanted * self._cases / workers) + math.ceil(self._cases / workers)
            for workers in (self.n_workers, self.places)
        )
        is_short = waves * max(self._durations, default=0.0) > self.seconds_left
        return is_short or not self.allows(wanted + further, self.rounds + rounds)

    @property
    def is_limited(self) -> bool:
        return min(self._rounds_left, self._evaluations_left, self.seconds_left) < math.inf

    def covers(self, rounds: int, evaluations: int) -> bool:
        """Whether more is left than so many rounds of points, and so many evaluations."""
        needed = rounds * math.ceil(self._cases / self.n_workers)
        # The pace so far includes the head's time, and any waiting for the slowest worker.
        pace = (time.monotonic() - self._ready) / self._made if self._made else 0.0
        if rounds * self.width * pace >= self.seconds_left:
            return False
        return needed < self._rounds_left and evaluations < self._evaluations_left

    @property
    def spare(self) -> float:
        """The share of the rounds' places for a point that stayed empty."""
        return max(0.0, 1 - self.evaluations / (self.rounds * self.width)) if self.rounds else 0.0

    def allotment(self, tasks: int) -> float:
        """The evaluations that each of `tasks` coarse tasks may make, however they are placed."""
        waves = math.ceil(tasks / self.n_workers)
        return min(self._evaluations_left / tasks, self._rounds_left / waves)

    def charge(self, lengths: Iterable[int]) -> None:
        """Add the critical path of tasks that make these numbers of evaluations.

        Every case counts, also one that was dropped, since that depends on timing.
        """
        simulations = (length for length in lengths for _ in range(self._cases))
        self.rounds += int(_critical_path(simulations, self.n_workers))

    def exhausted(self) -> Stop:
        if self._evaluations_left <= 0:
            name = "max_evaluations"
        else:
            name = "max_rounds" if self._evaluations_in_rounds_left < 1 else "max_time"
        limit = getattr(self._settings, name)
        return Stop(Status.BUDGET, f"Stopped at {name} = {limit}; raise it to go on.")


def _critical_path(lengths: Iterable[float], workers: int) -> float:
    """When the last task ends, if each goes to the worker that is free first."""
    free_at = [0.0] * workers
    for length in lengths:
        heapq.heapreplace(free_at, free_at[0] + length)
    return max(free_at)

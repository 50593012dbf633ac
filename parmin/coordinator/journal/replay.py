"""Answers a method's requests from the journal, and notices when it asks for other things."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from parmin.coordinator.cache import fingerprint
from parmin.coordinator.evaluator import Timed
from parmin.coordinator.incumbent import Incumbent
from parmin.coordinator.journal.index import RETRACTED
from parmin.coordinator.journal.reader import Journal
from parmin.coordinator.journal.records import Answers, Entry, Sitting
from parmin.coordinator.journal.subject import Subject
from parmin.problem.arrays import Array, Mask
from parmin.problem.discrete import is_allowed
from parmin.problem.evaluation import Evaluation
from parmin.problem.problem import Problem
from parmin.problem.requests import Point

SAMPLES = 256
"""So many repeats are read to measure noise: enough to show an outcome that is rare."""


class Diverged(Exception):
    """The method does not retrace the journal."""


class Replay:
    """Of the entries since the last restart. Each is given out once."""

    def __init__(self, journal: Journal, free: Mask) -> None:
        self._journal, self._free = journal, free
        first, index = journal.restarts[-1].entries if journal.restarts else 0, journal.index
        self._standing = np.flatnonzero(index.column("state") != RETRACTED)
        self._earlier = self._standing[self._standing < first]
        positions = self._standing[self._standing >= first]
        keys = index.column("fingerprint")[positions]
        order = np.argsort(keys, kind="stable")
        # These four are in the order of the keys.
        self._keys, self._positions = keys[order], positions[order]
        self._requests = index.column("request")[self._positions]
        self._unused = np.full(len(order), True)
        self._left = len(order)
        self._latest = journal.sitting_of(index[positions[-1]]) if self._left else None
        self._changed = bool(self._latest and _plan(self._latest) != _plan(journal.sittings[-1]))
        numbers = index.column("number")[self._positions]
        self._by_number = np.argsort(numbers)
        self._numbers = numbers[self._by_number]
        self._last_request = int(self._requests.max(initial=0))
        restarts = len(journal.restarts)
        self._answers = deque(each for each in journal.answers if each.restarts == restarts)

    @property
    def is_over(self) -> bool:
        return not self._left

    @property
    def is_astray(self) -> bool:
        """Whether entries are left that were made under another plan."""
        return self._changed and not self.is_over

    def earlier(self) -> Iterator[Timed]:
        """The evaluations before the last restart."""
        return map(self._timed, map(int, self._earlier))

    def take(self, point: Point) -> Timed | None:
        if self.is_over:
            return None
        for place in self._places(point):
            if self._unused[place]:
                timed = self._timed(int(self._positions[place]))
                if timed.point.key == point.key:
                    self._unused[place], self._left = False, self._left - 1
                    return timed
        return None

    def answers(self, request: int) -> Answers | None:
        """What the request went on with, if the journal says so."""
        is_next = self._answers and self._answers[0].request == request
        return self._answers.popleft() if is_next else None

    def goes_beyond(self, request: int) -> bool:
        return bool(self._answers) or self._last_request > request

    def holds(self, point: Point, request: int) -> bool:
        """Whether the point was evaluated during that request."""
        return bool(np.any(self._requests[list(self._places(point))] == request))

    def take_numbered(self, numbers: Iterable[int]) -> dict[int, Timed]:
        """In the order in which they came. One whose line has been deleted is left out."""
        taken = {}
        for number in sorted(numbers):
            for place in self._by_number[slice(*self._numbers.searchsorted([number, number + 1]))]:
                if self._unused[place]:
                    self._unused[place], self._left = False, self._left - 1
                    taken[number] = self._timed(int(self._positions[place]))
        return taken

    def take_rest(self) -> tuple[dict[int, Timed], int]:
        """The entries that are left, by number, and the last round that any belongs to."""
        rows = [self._journal.index[each] for each in self._positions[self._unused].tolist()]
        last = max((row.nrounds + 1 for row in rows), default=0)
        return self.take_numbered(row.number for row in rows), last

    def require_end(self, request: int) -> None:
        """Before the first point that the journal lacks is evaluated, for this request.

        A few entries of the same request may be left: under another budget, searches take turns
        differently. Once a sitting has gone past those, later ones may too.
        """
        journal, requests, unused = self._journal, self._requests, self._unused
        passed = (journal.index[each] for each in self._positions[unused & (requests < request)])
        elsewhere = np.any(unused & (requests > request)) or any(
            journal.sitting_of(row) is self._latest for row in passed
        )
        own = unused[requests == request]
        if self.is_astray or elsewhere or 2 * np.count_nonzero(own) > len(own):
            raise Diverged

    def successes(self) -> Iterator[Evaluation]:
        """All in the journal whose outputs have the layout of the first."""
        layout = None
        for entry in self._journal.entries:
            if entry.evaluation.ok and entry.evaluation.layout == (
                layout := layout or entry.evaluation.layout
            ):
                yield self._evaluation(entry)

    def scatter(self) -> Array | float:
        """The range of each output over the latest repeats of a point, which shows their noise."""
        repeated = np.flatnonzero(self._journal.index.column("repeat"))[-SAMPLES:]
        samples = [self._journal.entries[each].evaluation for each in repeated.tolist()]
        worked = [each for each in samples if each.ok and each.layout == self._journal.layout]
        values = [each.every_value for each in worked if np.array_equal(each.x, worked[-1].x)]
        return np.ptp(values, axis=0) if values else 0.0

    def reused(self) -> list[Evaluation]:
        usable = within(self._journal.reused, self._journal.sittings[-1].problem)
        return [replace(each, x=each.x[self._free]) for each in usable]

    def best(self, with_reused: bool = True) -> Evaluation | None:
        incumbent = Incumbent()
        incumbent.allowance = self.allowance()
        return incumbent.review(chain(self.successes(), self.reused() if with_reused else ()))

    def allowance(self) -> Array | None:
        """The latest that was measured."""
        measured = (each.allowance for each in reversed(self._journal.iterations))
        return next((each for each in measured if each is not None), None)

    def rounds(self) -> int:
        """As many as the journal shows to have been spent."""
        journal = self._journal
        return max(
            [int(journal.index.column("nrounds")[self._standing].max(initial=-1)) + 1]
            + [iteration.record.nrounds for iteration in journal.iterations],
        )

    def _places(self, point: Point) -> range:
        key = fingerprint(point.x, point.repeat).view(np.int64)
        return range(self._keys.searchsorted(key), self._keys.searchsorted(key, "right"))

    def _timed(self, position: int) -> Timed:
        entry = self._journal.entries[position]
        return Timed(self._evaluation(entry), entry.started, entry.duration, repeat=entry.repeat)

    def _evaluation(self, entry: Entry) -> Evaluation:
        return replace(entry.evaluation, x=entry.evaluation.x[self._free])


def within(evaluations: Iterable[Evaluation], problem: Subject) -> list[Evaluation]:
    """Those at allowed values within the bounds, which so have the fixed variables' values."""
    inside = (e for e in evaluations if np.all((problem.lower <= e.x) & (e.x <= problem.upper)))
    return [e for e in inside if is_allowed(problem.discrete, e.x[problem.free])]


def usable_cases(cases: Iterable[Timed], problem: Problem) -> Iterator[Timed]:
    """Those that worked with the fixed variables at today's values, and without these."""
    free, start = problem.simulation.free, problem.simulation.start
    for timed in cases:
        if (evaluation := timed.evaluation).ok and np.all(free | (evaluation.x == start)):
            yield replace(timed, evaluation=replace(evaluation, x=evaluation.x[free]))


def _plan(sitting: Sitting) -> list[Any]:
    """What the points that a method asks for are known to depend on."""
    names = "inner", "options", "tol", "grain", "starts", "seed", "noise"
    facts = [sitting.parmin, sitting.method, sitting.n_workers, sitting.problem.start.tolist()]
    facts += [bool(sitting.settings.get("asynchronous")), sitting.problem.points]
    return [*facts, sitting.problem.scales, *(sitting.settings.get(name) for name in names)]

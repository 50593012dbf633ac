"""Many generators that come and go, and whose points are packed into full rounds.

Each round's points are evaluated ahead. A generator's own request is put once all its points are
known, and so costs nothing. One that does not fit in a round gets the rest in the next.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

from parmin.problem.requests import Evaluate, Key, Point, Role, Steps, Strand, is_late


@dataclass(eq=False)
class _Job:
    strand: Strand[None]
    charge: Callable[[int], None]


class Rounds:
    def __init__(self, width: int) -> None:
        self.width = width
        self._jobs: list[_Job] = []
        """The oldest first, which is the order in which they are served."""
        self._known: set[Key] = set()

    @property
    def evaluations(self) -> int:
        return len(self._known)

    @property
    def has_room(self) -> bool:
        return len(self._next_round()) < self.width

    def add(self, steps: Steps[None], charge: Callable[[int], None]) -> Steps[None]:
        """`charge` is told how many new points each of its requests has."""
        self._jobs.append(job := _Job(Strand(steps), charge))
        yield from self._advance(job, is_charged=False)

    def play(self) -> Steps[None]:
        """One round. An asynchronous run goes on as soon as any one point has come."""
        if points := self._next_round():
            answers = yield Evaluate(points, parts=[1] * len(points))
            pairs = zip(points, answers, strict=True)
            self._known.update(point.key for point, answer in pairs if not is_late(answer))
        for job in list(self._jobs):
            yield from self._advance(job, is_charged=True)

    def _advance(self, job: _Job, is_charged: bool) -> Steps[None]:
        while (request := job.strand.request) and not (missing := list(self._missing(job))):
            job.strand.reply((yield request))
            is_charged = False
        if not request:
            self._jobs.remove(job)
        elif not is_charged:
            job.charge(len(missing))

    def _next_round(self) -> list[Point]:
        points = {point.key: point for job in self._jobs for point in self._missing(job)}
        return [replace(point, role=Role.NEEDED) for point in islice(points.values(), self.width)]

    def _missing(self, job: _Job) -> Iterator[Point]:
        if isinstance(request := job.strand.request, Evaluate):
            for point in request.points:
                if point.role.is_wanted and point.key not in self._known:
                    yield point

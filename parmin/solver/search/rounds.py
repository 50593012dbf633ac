"""Many generators that come and go, and whose points are packed into full rounds.

A round's points are evaluated ahead. A generator's own request is put once all its points are
known, and so costs nothing. One that does not fit in a round gets the rest in a later one.
"""

from collections.abc import Iterable
from dataclasses import replace

from parmin.problem.arrays import Array
from parmin.problem.requests import Evaluate, Key, Point, Role, Steps, Strand, T, is_late


class Rounds:
    def __init__(self, width: int, known: Iterable[Array]) -> None:
        self._width = width
        self._known = {Point(x, derivatives=False).key for x in known}
        self._booked: dict[Key, Point] = {}

    @property
    def room(self) -> int:
        return self._width - len(self._booked)

    def book(self, strand: Strand[T]) -> int:
        """As many of its points as there is room for. Returns their number."""
        room = self.room
        for point in self._missing(strand):
            if self.room and point.key not in self._booked:
                self._booked[point.key] = replace(point, role=Role.NEEDED)
        return room - self.room

    def play(self) -> Steps[None]:
        """An asynchronous run goes on as soon as any one point has come. The rest stay booked."""
        points = list(self._booked.values())
        answers = yield Evaluate(points, parts=[1] * len(points))
        for point, answer in zip(points, answers, strict=True):
            if not is_late(answer):
                self._known.add(point.key)
                del self._booked[point.key]

    def advance(self, strand: Strand[T]) -> Steps[None]:
        """Until it ends, or needs a point that is not known."""
        while strand.request and not self._missing(strand):
            strand.reply((yield strand.request))

    def complete(self, generators: Iterable[Steps[T]]) -> Steps[list[T]]:
        """Run them to their ends. Small requests go first, so that the most can go on."""
        strands = [Strand(steps) for steps in generators]
        while True:
            for strand in strands:
                yield from self.advance(strand)
            if not any(strand.request for strand in strands):
                return [strand.result for strand in strands]
            for strand in sorted(strands, key=lambda each: len(self._missing(each))):
                self.book(strand)
            yield from self.play()

    def _missing(self, strand: Strand[T]) -> list[Point]:
        points = strand.request.points if isinstance(strand.request, Evaluate) else []
        return [each for each in points if each.role.is_wanted and each.key not in self._known]

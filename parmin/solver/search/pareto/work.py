"""What a search for a front has under way, in shared rounds."""

from collections.abc import Callable, Iterable

from parmin.problem.arrays import Array
from parmin.problem.requests import Steps, Strand, evaluate
from parmin.solver.search.pareto.archive import Archive
from parmin.solver.search.rounds import Rounds


class Work:
    def __init__(self, archive: Archive, on_try: Callable[[], None]) -> None:
        self._archive, self._on_try = archive, on_try
        known = (each.x for each in (*archive.worked, *archive.failed))
        self._rounds = Rounds(archive.domain.plan.n_workers, known)
        self._strands: list[Strand[None]] = []

    @property
    def room(self) -> int:
        """In the next round."""
        return self._rounds.room

    @property
    def is_idle(self) -> bool:
        return not self._strands

    def begin(self, steps: Steps[None]) -> Steps[None]:
        yield from self._rounds.advance(strand := Strand(steps))
        if strand.request:
            self._strands.append(strand)
            self._rounds.book(strand)

    def attempt(self, points: Iterable[Array]) -> Steps[None]:
        """Each on its own, so that an asynchronous run waits for none."""
        for x in points:
            yield from self.begin(self._evaluate(x))

    def play(self) -> Steps[None]:
        """One round. What goes on comes first in the next."""
        if self._strands:
            yield from self._rounds.play()
        for strand in self._strands:
            yield from self._rounds.advance(strand)
        self._strands = [each for each in self._strands if each.request]
        for strand in self._strands:
            self._rounds.book(strand)

    def _evaluate(self, x: Array) -> Steps[None]:
        self._archive.add((yield from evaluate([x], derivatives=False)))
        self._on_try()

"""How numerical code asks for things: it is a generator that yields these requests."""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, Literal, TypeAlias, TypeVar

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.results import Iterate

T = TypeVar("T")
CoarseGrain: TypeAlias = Literal["line-search", "subproblem"]


@dataclass(frozen=True, eq=False)
class Point:
    x: Array
    derivatives: bool
    """Whether to call the user's `jac` and `hess` there too."""


@dataclass(frozen=True)
class Evaluate:
    """Evaluate these points at once. The reply is their evaluations, in order."""

    points: Sequence[Point]


@dataclass(frozen=True)
class Delegate:
    """Run each search as one task on a worker. The reply is what they return, in order."""

    searches: Sequence["Search[Any]"]
    grain: CoarseGrain


Request: TypeAlias = Evaluate | Delegate | Iterate
"""Yielding an `Iterate` reports progress, and gets no reply."""

Steps: TypeAlias = Generator[Request, Any, T]
Search: TypeAlias = Callable[[], Steps[T]]
"""Makes a generator. It can be pickled, and asks for the same points each time it is run."""


def evaluate(points: Iterable[Array], derivatives: bool = True) -> Steps[list[Evaluation]]:
    wanted = [Point(x, derivatives) for x in points]
    evaluations: list[Evaluation] = (yield Evaluate(wanted)) if wanted else []
    return evaluations


class Strand(Generic[T]):
    """A generator, held at its next request."""

    def __init__(self, steps: Steps[T]) -> None:
        self._steps = _undelegated(steps)
        self.request: Evaluate | Iterate | None = None
        self.result: T
        self.reply(None)

    def reply(self, answer: list[Evaluation] | None) -> None:
        try:
            self.request = self._steps.send(answer)
        except StopIteration as end:
            self.request, self.result = None, end.value


def merge(generators: Iterable[Steps[T]]) -> Steps[list[T]]:
    """Run generators side by side, so that their evaluations share rounds."""
    strands = [Strand(steps) for steps in generators]
    while any(strand.request for strand in strands):
        yield from advance(strands)
    return [strand.result for strand in strands]


def both(first: Steps[Any], second: Steps[Any]) -> Steps[tuple[Any, Any]]:
    one, other = yield from merge([first, second])
    return one, other


def advance(strands: Sequence[Strand[T]]) -> Steps[None]:
    """Answer the next evaluation request of every strand, in one batch."""
    asking = []
    for strand in strands:
        while isinstance(strand.request, Iterate):
            yield strand.request
            strand.reply(None)
        if strand.request:
            asking.append((strand, strand.request.points))
    if asking:
        answers = iter((yield Evaluate([point for _, points in asking for point in points])))
        for strand, points in asking:
            strand.reply(list(islice(answers, len(points))))


def _undelegated(steps: Steps[T]) -> Generator[Evaluate | Iterate, Any, T]:
    """Tasks do not nest: inside a strand, searches that would be delegated are merged."""
    reply = None
    while True:
        try:
            request = steps.send(reply)
        except StopIteration as end:
            result: T = end.value
            return result
        if isinstance(request, Delegate):
            reply = yield from _undelegated(merge(search() for search in request.searches))
        else:
            reply = yield request

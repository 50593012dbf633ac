"""How numerical code asks for things: it is a generator that yields these requests."""

from collections.abc import Callable, Generator, Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, Generic, Literal, TypeAlias, TypeVar

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.results import Iterate, Verdict

T = TypeVar("T")
U = TypeVar("U")
CoarseGrain: TypeAlias = Literal["line-search", "subproblem"]


@dataclass(frozen=True, eq=False)
class Point:
    x: Array
    derivatives: bool
    """Whether to call the user's `jac` and `hess` there too."""
    repeat: int = 0
    """Above 0, which further evaluation of x this is. Each is really run, once."""

    @property
    def key(self) -> tuple[bytes, int]:
        """Points with the same key get the same answer."""
        return self.x.tobytes(), self.repeat


@dataclass(frozen=True)
class Evaluate:
    """Evaluate these points at once. The reply is their evaluations, in order."""

    points: Sequence[Point]


@dataclass(frozen=True)
class Search(Generic[T]):
    """Work that can run on a worker. It asks for nothing but evaluations."""

    begin: Callable[[], "Steps[T]"]
    """It can be pickled, and each generator that it makes asks for the same points."""
    grain: CoarseGrain


@dataclass(frozen=True)
class Delegate:
    """Run each search as one task on a worker. The reply is what they return, in order."""

    searches: Sequence[Search[Any]]


Report: TypeAlias = Iterate | Verdict
"""Progress, or the end of one start among several. It gets no reply."""

Request: TypeAlias = Evaluate | Delegate | Report

Steps: TypeAlias = Generator[Request, Any, T]


def evaluate(points: Iterable[Array], derivatives: bool = True) -> Steps[list[Evaluation]]:
    return _ask([Point(x, derivatives) for x in points])


def evaluate_again(x: Array, repeats: Iterable[int]) -> Steps[list[Evaluation]]:
    """Samples of a random function at x, by number. Number 0 is the one that `evaluate` gives."""
    return _ask([Point(x, derivatives=False, repeat=int(number)) for number in repeats])


def _ask(points: Sequence[Point]) -> Steps[list[Evaluation]]:
    evaluations: list[Evaluation] = (yield Evaluate(points)) if points else []
    return evaluations


class Strand(Generic[T]):
    """A generator, held at its next request."""

    def __init__(self, steps: Steps[T]) -> None:
        self._steps = steps
        self.request: Request | None = None
        self.result: T
        self.reply(None)

    def reply(self, answer: Any) -> None:
        try:
            self.request = self._steps.send(answer)
        except StopIteration as end:
            self.request, self.result = None, end.value


def merge(generators: Iterable[Steps[T]]) -> Steps[list[T]]:
    """Run generators side by side, so that their requests share rounds."""
    strands = [Strand(steps) for steps in generators]
    while any(strand.request for strand in strands):
        for strand in strands:
            while isinstance(strand.request, Report):
                strand.reply((yield strand.request))
        points = {s: s.request.points for s in strands if isinstance(s.request, Evaluate)}
        searches = {s: s.request.searches for s in strands if isinstance(s.request, Delegate)}
        # Single evaluations go first, so that as many searches as possible go out together.
        if points:
            yield from _share(Evaluate, points)
        elif searches:
            yield from _share(Delegate, searches)
    return [strand.result for strand in strands]


def both(first: Steps[T], second: Steps[U]) -> Steps[tuple[T, U]]:
    generators: list[Steps[Any]] = [first, second]
    one, other = yield from merge(generators)
    return one, other


def _share(kind: type[Evaluate | Delegate], asking: dict[Strand[T], Sequence[Any]]) -> Steps[None]:
    answers = iter((yield kind([item for items in asking.values() for item in items])))
    for strand, items in asking.items():
        strand.reply(list(islice(answers, len(items))))


def filtered(steps: Steps[T], screen: Callable[[list[Evaluation]], list[Evaluation]]) -> Steps[T]:
    """The generator, with every answer passed through `screen`, in delegated searches too."""
    strand = Strand(steps)
    while request := strand.request:
        if isinstance(request, Delegate):
            # Each search gets a copy, so that it does the same on the head as on a worker.
            begins = [partial(_begin, each.begin, deepcopy(screen)) for each in request.searches]
            request = Delegate([Search(begin, request.searches[0].grain) for begin in begins])
        answer = yield request
        strand.reply(screen(answer) if isinstance(request, Evaluate) else answer)
    return strand.result


def _begin(
    begin: Callable[[], Steps[T]], screen: Callable[[list[Evaluation]], list[Evaluation]]
) -> Steps[T]:
    return filtered(begin(), deepcopy(screen))

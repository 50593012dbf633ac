"""How numerical code asks for things: it is a generator that yields these requests."""

from collections.abc import Callable, Generator, Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from itertools import islice
from typing import Any, Generic, Literal, TypeAlias, TypeVar

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Cause, Evaluation, Failure
from parmin.problem.front import Front
from parmin.problem.results import Iterate, Verdict

T = TypeVar("T")
U = TypeVar("U")
CoarseGrain: TypeAlias = Literal["line-search", "subproblem"]
Key: TypeAlias = tuple[bytes, int]


class Role(Enum):
    """How long an asynchronous run waits for a point. Any other run waits for them all."""

    NEEDED = auto()
    """Until it, or a stand-in for it, has come."""
    HELPFUL = auto()
    """Likewise, but no longer than an evaluation usually takes."""
    STAND_IN = auto()
    """Not at all. It may serve in place of the last point before it that is wanted, and is run
    only on an idle worker."""
    FALLBACK = auto()
    """A stand-in that would cost the method something, so it is run only once the point is late."""
    LAST_RESORT = auto()
    """A point that should be feasible. In any run, it is evaluated only if the budget is about to
    end before the next iterate, and the method gets no answer."""

    @property
    def is_wanted(self) -> bool:
        return self in (Role.NEEDED, Role.HELPFUL)


class Late(Failure):
    """Stands for an answer that has not come. It says nothing of the point."""


LATE = Late(Cause.TIMEOUT, "the request went on without it")
PENDING = Late(Cause.TIMEOUT, "its part of the request is still waiting")


@dataclass(frozen=True, eq=False)
class Point:
    x: Array
    derivatives: bool
    """Whether to call the user's `jac` and `hess` there too."""
    repeat: int = 0
    """Above 0, which further evaluation of x this is. Each is really run, once."""
    role: Role = Role.NEEDED
    case: int | None = None
    """In a task, which of the problem's cases to simulate. No method sets it."""

    @property
    def key(self) -> Key:
        """Points with the same key get the same answer."""
        return self.x.tobytes(), self.repeat


@dataclass(frozen=True)
class Evaluate:
    """Evaluate these points at once. The reply is their evaluations, in order."""

    points: Sequence[Point]
    parts: Sequence[int] = ()
    """If it was merged, the size of each request in it. An asynchronous run replies as soon as one
    of them can go on, and the others must then be put again."""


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


@dataclass(frozen=True)
class Reserve:
    """A search asks, between rounds, whether to wind up. The reply is yes if the budget has no more
    than this left or, if there is no budget, if the search is content.
    """

    rounds: int
    evaluations: int
    is_content: bool


@dataclass(frozen=True)
class Standing:
    """The verdict that holds should the run be stopped from here on. It gets no reply."""

    verdict: Verdict | None


Report: TypeAlias = Iterate | Front
"""Progress. It gets no reply."""

Request: TypeAlias = Evaluate | Delegate | Reserve | Standing | Report

Steps: TypeAlias = Generator[Request, Any, T]


def evaluate(points: Iterable[Array], derivatives: bool = True) -> Steps[list[Evaluation]]:
    return ask([Point(x, derivatives) for x in points])


def evaluate_again(x: Array, repeats: Iterable[int]) -> Steps[list[Evaluation]]:
    """Samples of a random function at x, by number. Number 0 is the one that `evaluate` gives."""
    return ask([Point(x, derivatives=False, repeat=int(number)) for number in repeats])


def ask(points: Sequence[Point]) -> Steps[list[Evaluation]]:
    evaluations: list[Evaluation] = (yield Evaluate(points)) if points else []
    return evaluations


Choice: TypeAlias = Sequence[Point]
"""A point, followed by its stand-ins."""


def choice(
    x: Array,
    stand_ins: Iterable[Array] = (),
    fallbacks: Iterable[Array] = (),
    role: Role = Role.NEEDED,
    derivatives: bool = False,
) -> Choice:
    others = [Point(each, derivatives, role=Role.STAND_IN) for each in stand_ins]
    others += [Point(each, derivatives, role=Role.FALLBACK) for each in fallbacks]
    return [Point(x, derivatives, role=role), *others]


def evaluate_any(choices: Sequence[Choice]) -> Steps[list[Evaluation]]:
    """For each choice, the first of its evaluations that worked, or else that of its point."""
    answers = iter((yield from ask([point for each in choices for point in each])))
    grouped = (list(islice(answers, len(each))) for each in choices)
    return [next((each for each in group if each.ok), group[0]) for group in grouped]


def is_late(evaluation: Evaluation) -> bool:
    return isinstance(evaluation.failure, Late)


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
        points = {s: s.request for s in strands if isinstance(s.request, Evaluate)}
        searches = {s: s.request.searches for s in strands if isinstance(s.request, Delegate)}
        # Single evaluations go first, so that as many searches as possible go out together.
        if points:
            yield from _share_rounds(points)
        elif searches:
            yield from _share_workers(searches)
    return [strand.result for strand in strands]


def both(first: Steps[T], second: Steps[U]) -> Steps[tuple[T, U]]:
    generators: list[Steps[Any]] = [first, second]
    one, other = yield from merge(generators)
    return one, other


def _share_rounds(asking: dict[Strand[T], Evaluate]) -> Steps[None]:
    points = [point for request in asking.values() for point in request.points]
    parts = [size for each in asking.values() for size in each.parts or [len(each.points)]]
    answers = iter((yield Evaluate(points, parts)))
    for strand, request in asking.items():
        own = list(islice(answers, len(request.points)))
        # A merge within this one sorts out its own parts.
        if request.parts or not any(each.failure is PENDING for each in own):
            strand.reply(own)


def _share_workers(asking: dict[Strand[T], Sequence[Search[Any]]]) -> Steps[None]:
    answers = iter((yield Delegate([search for each in asking.values() for search in each])))
    for strand, searches in asking.items():
        strand.reply(list(islice(answers, len(searches))))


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


def watched(steps: Steps[T], note: Callable[[list[Evaluation]], None]) -> Steps[T]:
    """The generator, with every answer that it gets on the head shown to `note` first."""
    strand = Strand(steps)
    while request := strand.request:
        answer = yield request
        if isinstance(request, Evaluate):
            note(answer)
        strand.reply(answer)
    return strand.result


def _begin(
    begin: Callable[[], Steps[T]], screen: Callable[[list[Evaluation]], list[Evaluation]]
) -> Steps[T]:
    return filtered(begin(), deepcopy(screen))

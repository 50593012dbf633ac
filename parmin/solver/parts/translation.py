"""Running a method in variables of its own, u, while everything above it sees the caller's x."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.box import Box
from parmin.problem.evaluation import Cause, Evaluation, Failure
from parmin.problem.plan import Plan
from parmin.problem.requests import (
    Delegate,
    Evaluate,
    Key,
    Point,
    Role,
    Standing,
    Steps,
    Strand,
    T,
    is_late,
)
from parmin.problem.results import Iterate, Verdict


@dataclass(frozen=True, eq=False)
class Image(Evaluation):
    """An evaluation in terms of u."""

    original: Evaluation = field(kw_only=True)
    """It is kept, because another machine may round the way back otherwise."""

    @classmethod
    def of(cls, original: Evaluation, **changed: Any) -> Self:
        changed["original"] = original
        return cls(**vars(original) | changed)


class Translation(ABC):
    @property
    @abstractmethod
    def inner_box(self) -> Box: ...

    @abstractmethod
    def outer(self, u: Array) -> Array: ...

    @abstractmethod
    def inner_evaluation(self, u: Array, given: Evaluation) -> Evaluation: ...

    def outer_iterate(self, iterate: Iterate) -> Iterate:
        return replace(iterate, evaluation=self.outer_evaluation(iterate.evaluation))

    def outer_verdict(self, verdict: Verdict) -> Verdict:
        return replace(verdict, iterate=verdict.iterate and self.outer_iterate(verdict.iterate))

    def outer_point(self, point: Point) -> Point:
        return replace(point, x=self.outer(point.x))

    def inner_plan(self, plan: Plan) -> Plan:
        """With the bounds and the `keep_feasible` constraints in terms of u."""
        margins = plan.margins and partial(self._margins, plan.margins)
        return replace(plan, box=self.inner_box, margins=margins)

    def outer_evaluation(self, inner: Evaluation) -> Evaluation:
        if isinstance(inner, Image):
            return inner.original
        x = self.outer(inner.x)
        return replace(inner, x=x, gradients={}, hessians={}, residual_jacobian=None)

    def _margins(self, margins: Callable[[Array], Array], u: Array) -> Array:
        return margins(self.outer(u))


def translated(begin: Callable[[], Steps[T]], change: Translation) -> Steps[T]:
    """What the generator returns stays in u. Of a search, only the method reads it."""
    strand = Strand(begin())
    while request := strand.request:
        answer: Any
        if isinstance(request, Evaluate):
            answer = yield from _evaluate(request, change)
        elif isinstance(request, Delegate):
            searches = [
                replace(search, begin=partial(translated, search.begin, change))
                for search in request.searches
            ]
            answer = yield replace(request, searches=searches)
        elif isinstance(request, Iterate):
            answer = yield change.outer_iterate(request)
        elif isinstance(request, Standing) and request.verdict:
            answer = yield Standing(change.outer_verdict(request.verdict))
        else:
            answer = yield request
        strand.reply(answer)
    return strand.result


def _evaluate(request: Evaluate, change: Translation) -> Steps[list[Evaluation]]:
    """As from the gateway, points are confined to the bounds, and equal ones get one answer."""
    points = [replace(point, x=change.inner_box.clip(point.x)) for point in request.points]
    overflow = Failure(Cause.NOT_FINITE, "a variable is too large for a float")
    outer = [change.outer_point(point) for point in points]
    asked = [point for point in outer if not np.isinf(point.x).any()]
    if len(asked) < len(points):  # The parts no longer fit, so the request is waited for whole.
        request = Evaluate([replace(point, role=Role.NEEDED) for point in asked])
    else:
        request = replace(request, points=asked)
    given = iter((yield request) if asked else [])
    known: dict[Key, Evaluation] = {}
    answers = []
    for point, image in zip(points, outer, strict=True):
        if np.isinf(image.x).any():
            answers.append(known.setdefault(point.key, Evaluation.failed(point.x, overflow)))
        elif is_late(evaluation := next(given)):  # One part may wait for it, and another not.
            answers.append(replace(evaluation, x=point.x))
        else:
            inner = change.inner_evaluation(point.x, evaluation)
            answers.append(known.setdefault(point.key, inner))
    return answers

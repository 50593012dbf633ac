"""The distinct places at which the solves of a search have ended."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import compress, count

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.objective import OBJECTIVE
from parmin.problem.requests import Steps
from parmin.problem.results import Iterate
from parmin.solver.check.tolerance import NOISE_ALLOWED
from parmin.solver.parts.domain import Domain

SAME_POINT = 1e-2
"""Minima this close, as a share of each variable's size, are one. Flat ones are found roughly."""
SAME_IN_NOISE = 0.05
"""Likewise as a share of its range, for minima whose values noise does not tell apart."""
SAME_VALUE = 10
"""Values within so many times the tolerance are one level."""


def doubt(iterate: Iterate) -> float:
    """A difference from its objective that means nothing."""
    allowance = iterate.assessment.allowance[OBJECTIVE] if iterate.assessment else 0.0
    noise = NOISE_ALLOWED * iterate.noise
    return float(SAME_VALUE * max(allowance - noise, 0.0) + noise)


@dataclass(eq=False)
class Minimum:
    iterate: Iterate
    """The lowest that has come to rest there."""
    place: Array
    """In the domain's unit cube."""
    number: int | None = None
    """It has one once a solve has converged there."""
    starts: set[int] = field(default_factory=set)
    """Those that have reached it since."""

    @property
    def fun(self) -> float:
        return self.iterate.evaluation.fun


class Minima:
    def __init__(self, domain: Domain, scale: Array) -> None:
        """`scale` is that of the solves, and so says how finely they tell points apart."""
        self._domain, self._scale = domain, scale
        self._all: list[Minimum] = []
        self._numbers = count()

    def __iter__(self) -> Iterator[Minimum]:
        """The lowest first."""
        return iter(self._all)

    def __len__(self) -> int:
        return len(self._all)

    @property
    def best(self) -> Minimum | None:
        return next(iter(self), None)

    @property
    def converged(self) -> list[Minimum]:
        return [each for each in self if each.starts]

    @property
    def dropped(self) -> int:
        """The places at which a solve was left, short of any minimum that is known."""
        return sum(each.number is None for each in self)

    @property
    def places(self) -> Array:
        return np.reshape([each.place for each in self], (len(self), len(self._scale)))

    @property
    def levels(self) -> int:
        """The distinct values of those converged. Mirror images and level valleys count once."""
        values = np.array([each.fun for each in self.converged])
        doubts = np.array([doubt(each.iterate) for each in self.converged])
        return int(np.sum(np.diff(values, prepend=-np.inf) > doubts))

    def at(self, iterate: Iterate) -> Minimum:
        """The one that a feasible iterate has come to rest at, which may be new."""
        place = self._domain.unit(iterate.evaluation.x)
        found = min(self._matches(iterate, place), key=lambda each: not each.starts, default=None)
        if found is None:
            self._all.append(found := Minimum(iterate, place))
        elif iterate.evaluation.fun < found.fun:
            found.iterate, found.place = iterate, place
        self._all.sort(key=lambda each: each.fun)
        return found

    def forget(self, minimum: Minimum) -> None:
        self._all.remove(minimum)

    def announce(self, minimum: Minimum, start: int, last: Iterate, checked: bool) -> Steps[None]:
        """Tell the run that a start has reached a minimum. `last` is its own last iterate."""
        if minimum.number is None:
            minimum.number = next(self._numbers)
        for each in self:
            each.starts.discard(start)
        minimum.starts.add(start)
        yield replace(last, start=start, leads=False, minimum=minimum.number, checked=checked)

    def tally(self, solves: int, noun: str) -> str:
        """A sentence for a verdict."""
        made = f"{solves} {noun}{'s' * (solves != 1)}"
        if not (found := self.converged):
            return f"None of {made} reached a minimum."
        minima = "1 minimum" if len(found) == 1 else f"{len(found)} minima"
        reached = len(found[0].starts)
        which = "it" if len(found) == 1 else "the best"
        return f"{made} found {minima}, and {reached} of them reached {which}."

    def _matches(self, iterate: Iterate, place: Array) -> Iterator[Minimum]:
        x, domain = iterate.evaluation.x, self._domain
        size = np.maximum(np.abs(x), self._scale / 10)
        size = np.where(domain.is_open, size, np.minimum(size, domain.widths))
        reach = SAME_POINT * size * domain.is_continuous
        points = np.reshape([each.iterate.evaluation.x for each in self], (len(self), len(x)))
        is_same = np.all(np.abs(points - x) <= reach, axis=1)
        if iterate.noise:
            differences = np.abs([each.fun - iterate.evaluation.fun for each in self])
            is_near = np.all(np.abs(self.places - place) <= SAME_IN_NOISE, axis=1)
            is_same |= is_near & (differences <= NOISE_ALLOWED * iterate.noise)
        return compress(self, is_same)

"""Variables that may take only some values: the multiples of a step, or those of a catalogue."""

import math
import reprlib
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence, Set
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import numpy as np

from parmin.problem.arrays import Array, as_vector, one_for_each
from parmin.problem.box import Box
from parmin.problem.errors import InputError
from parmin.problem.scales import LARGEST, NUMBERS

MOST_STEPS = 10**15
"""So far from zero, the multiples of any step are still distinct floats."""
LARGEST_DENOMINATOR = 10_000
"""A step that equals so simple a fraction, as 1 / 3 does, is taken to mean it."""


class Allowed(ABC):
    """The values of one variable within its bounds, numbered in rising order by a position."""

    @property
    @abstractmethod
    def positions(self) -> range: ...

    @property
    @abstractmethod
    def given(self) -> float | list[float]:
        """As `discrete` takes it."""

    @abstractmethod
    def value(self, position: int) -> float: ...

    @abstractmethod
    def floor(self, x: float) -> int:
        """The position of the last value up to x, or else the first."""

    def position(self, x: float) -> int:
        """That of the nearest value. Of two that are as near, the lower."""
        below = self.floor(x)
        above = min(below + 1, self.positions[-1])
        return above if self.value(above) - x < x - self.value(below) else below

    def nearest(self, x: float) -> float:
        return self.value(self.position(x))

    def beside(self, x: float, count: int) -> float:
        """The value so many positions from the one nearest to x, or the last on that side."""
        return self.value(min(max(self.position(x) + count, self.positions[0]), self.positions[-1]))

    def __contains__(self, x: float) -> bool:
        return bool(self.nearest(x) == x)


@dataclass(frozen=True)
class Multiples(Allowed):
    step: float
    lower: float = -math.inf
    upper: float = math.inf

    @cached_property
    def positions(self) -> range:
        first = self._count(self.lower)
        first += self.value(first) < self.lower
        last = self._count(self.upper)
        return range(first, last + (self.value(last) <= self.upper))

    @property
    def given(self) -> float:
        return self.step

    def value(self, position: int) -> float:
        """Rounded only once, so that three steps of 0.1 are 0.3."""
        numerator, denominator = self._ratio
        return position * numerator / denominator

    def floor(self, x: float) -> int:
        return min(max(self._count(x), self.positions[0]), self.positions[-1])

    def _count(self, x: float) -> int:
        """The steps that fit in x."""
        count = round(min(max(float(x) / self.step, -MOST_STEPS), MOST_STEPS))
        return count - 1 if self.value(count) > x and count > -MOST_STEPS else count

    @cached_property
    def _ratio(self) -> tuple[int, int]:
        simple = Fraction(self.step).limit_denominator(LARGEST_DENOMINATOR)
        meant = simple if float(simple) == self.step else Fraction(repr(self.step))
        return meant.as_integer_ratio()


@dataclass(frozen=True)
class Catalogue(Allowed):
    values: tuple[float, ...]

    @property
    def positions(self) -> range:
        return range(len(self.values))

    @property
    def given(self) -> list[float]:
        return list(self.values)

    def value(self, position: int) -> float:
        return self.values[position]

    def floor(self, x: float) -> int:
        return max(bisect_right(self.values, x) - 1, 0)


Discrete: TypeAlias = tuple[Allowed | None, ...]
"""One entry for each variable, with None for a continuous one. It may be empty if all are."""


def nearest_allowed(discrete: Discrete, x: Array) -> Array:
    moved = np.array(x, dtype=float)
    for index, allowed in enumerate(discrete):
        if allowed:
            moved[index] = allowed.nearest(x[index])
    return moved


def is_allowed(discrete: Discrete, x: Array) -> bool:
    return all(x[index] in allowed for index, allowed in enumerate(discrete) if allowed)


def tightened(discrete: Discrete, box: Box) -> Box:
    """Each finite bound moves in to an allowed value, and a catalogue is its own bound."""
    lower, upper = box.lower.copy(), box.upper.copy()
    for index, allowed in enumerate(discrete):
        for bounds, end in (lower, 0), (upper, -1):
            if allowed and abs(allowed.positions[end]) < MOST_STEPS:
                bounds[index] = allowed.value(allowed.positions[end])
    return Box(lower, upper)


def parse_discrete(given: object, start: Array, box: Box, names: Sequence[str] = ()) -> Discrete:
    forms = "None, a step, or a list of values, as in [None, 1, [0.8, 1.0, 1.5]]"
    entries = one_for_each(given, len(start), "discrete", forms)
    return tuple(
        parse_allowed(f"discrete[{index}]" + (f", for {names[index]}," if names else ""), *each)
        for index, each in enumerate(zip(entries, start, box.lower, box.upper, strict=True))
    )


def parse_allowed(
    name: str, given: object, start: float, lower: float, upper: float
) -> Allowed | None:
    """From None, a step, or values in any order. Those outside the bounds are left out."""
    if given is None:
        return None
    lower, upper = float(lower), float(upper)
    allowed: Allowed
    if isinstance(given, Sequence | Set | np.ndarray) and not isinstance(given, str | bytes):
        allowed = _catalogue(name, given, lower, upper)
    else:
        allowed = _multiples(name, given, min(max(float(start), lower), upper), lower, upper)
    if not allowed.positions:
        raise InputError(
            f"{name} allows no value between the bounds, {lower!r} and {upper!r}; widen them"
        )
    return allowed


def _multiples(name: str, given: object, start: float, lower: float, upper: float) -> Multiples:
    if isinstance(given, bool) or not (isinstance(given, NUMBERS) and 0 < float(given) < LARGEST):
        raise InputError(
            f"{name} must be a step above 0 (1 for an integer) or a list of values, not "
            f"{reprlib.repr(given)}; a continuous variable has None"
        )
    # By way of its digits, since a single-precision 0.1 is 0.10000000149 as a float.
    step = float(str(given))
    if abs(start) >= MOST_STEPS * step:
        raise InputError(
            f"{name}, a step of {step:g}, is lost in the rounding of the start, {start:g}; let "
            "the variable be continuous, or be the difference from that start"
        )
    return Multiples(step, lower, upper)


def _catalogue(
    name: str, given: Sequence[object] | Set[object] | Array, lower: float, upper: float
) -> Catalogue:
    values = as_vector(list(given) if isinstance(given, Set) else given, name)
    if not (len(values) and np.isfinite(values).all()):
        raise InputError(f"{name} must list one or more finite numbers, not {reprlib.repr(given)}")
    inside = values[(lower <= values) & (values <= upper)]
    # Adding zero turns -0.0 into 0.0, so that equal points have equal bytes.
    return Catalogue(tuple(np.unique(inside + 0.0).tolist()))

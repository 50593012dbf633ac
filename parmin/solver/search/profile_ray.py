"""One side of a profile: what its solves have shown, and at which distances to solve next.

The height of a profile is the root of its rise over the threshold's. It is nearly linear in the
distance from the minimum, so secants find where it is 1. Sections of the bracket are the safeguard,
as in Dekker's method.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from operator import attrgetter

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation

GROWTH = 4.0
"""Of the distance, while the loss stays low. It grows by as much again with each leap."""
LEAP = 1.5
"""A secant that reaches so many times as far as the trials is a guess."""
SURELY_INSIDE = 0.9
"""A rough solve that is higher than this might mislead the secant of those that are checked."""
WILD = 2.0
"""A point that is higher says little of where the others lie at the threshold."""
JUMP, STALE = 0.3, 10
"""A trial that is so much higher than the last one inside is repeated, once that is so many times
nearer than the point from which it started."""
AT_BOUND = 1e-3
"""An end that is nearer to the bound than this share of its distance need not be told from it."""


class End(Enum):
    """What ends an interval on one side."""

    THRESHOLD = auto()
    BOUND = auto()
    NOTHING = auto()
    FAILURE = auto()
    """Beyond it the model fails, or the constraints cannot be met."""
    UNCHECKED = auto()
    """The threshold, but a fit beyond it was not shown to be a minimum."""


@dataclass(frozen=True, eq=False)
class Trial:
    distance: float
    height: float
    """It is infinite if no point was found."""
    x: Array | None = None
    loss: float = math.inf
    is_checked: bool = True
    leap: float = 0.0
    """How far its start was extrapolated."""

    @property
    def has_point(self) -> bool:
        return self.x is not None


class Ray:
    """From the `centre` towards a `bound` of variable k, at first along `step`."""

    def __init__(self, centre: Evaluation, k: int, step: Array, bound: float, far: float) -> None:
        self.k, self.bound, self.room = k, bound, abs(bound - centre.x[k])
        self.limit = self.room if math.isfinite(bound) else far
        self.trials = [Trial(0.0, 0.0, centre.x, centre.fun)]
        self._growth = GROWTH
        self._latest: list[Trial] = []
        self._x, self._tangent = centre.x, step / abs(step[k])
        self._path = {0.0: centre.x}
        """The best point at each distance that is not far beyond the threshold."""
        self._doubted: list[float] = []
        """The distances that were put outside by a solve that is not trusted."""

    def value(self, distance: float) -> float:
        if distance == self.room:
            return self.bound
        return float(self._x[self.k] + distance * self._tangent[self.k])

    def note(self, trials: list[Trial]) -> None:
        for new in trials:
            # A rough solve that lies above a later one further out was too far off to be of use.
            self.trials = [
                old
                for old in self.trials
                if old.is_checked or old.distance > new.distance or old.height <= new.height
            ]
        self.trials += trials
        self._latest = trials
        self._path |= {e.distance: e.x for e in trials if e.x is not None and e.height < WILD}
        near, outside = self._bracket
        if outside and outside.leap > STALE * (outside.distance - near):
            # A poor start may have led it into another valley, or to where the model fails.
            inside = min(each.height for each in self.trials if each.distance == near)
            if outside.height > inside + JUMP:
                self.trials.remove(outside)
                self._doubted.append(outside.distance)

    def doubt(self) -> None:
        """Of the rough trials so far, keep only those that are surely inside."""
        self._doubted = [e.distance for e in self.trials if e.height >= 1 and not e.is_checked]
        self.trials = [e for e in self.trials if e.is_checked or e.height < SURELY_INSIDE]

    def leap(self, distance: float) -> float:
        return min(abs(each - distance) for each in self._path)

    def predicted(self, distance: float) -> Array:
        """On the line through the two nearest points of the path, or else on its tangent."""
        near, *others = sorted(self._path, key=lambda each: abs(each - distance))
        slope = self._tangent
        if others:
            slope = (self._path[others[0]] - self._path[near]) / (others[0] - near)
        start = self._path[near] + (distance - near) * slope
        start[self.k] = self.value(distance)
        return start

    def ending(self, precision: float) -> tuple[float, End] | None:
        """The distance of the interval's end, once that is known to this share."""
        near, outside = self._bracket
        if near == self.limit:
            return near, End.BOUND if math.isfinite(self.bound) else End.NOTHING
        best, secant = self._secant
        is_doubtful = any(e and e.height >= 1 and not e.is_checked for e in (best, outside))
        crossing = End.UNCHECKED if is_doubtful else End.THRESHOLD
        # Beside a bound, such as a rate's zero, what counts is how near the end comes to it.
        allowed = precision * min(best.distance, max(self.room - near, AT_BOUND * near))
        far = outside.distance if outside else self.limit
        if near <= secant <= far and abs(secant - best.distance) <= allowed:
            return secant, crossing
        if outside and far - near <= allowed:
            return ((near + far) / 2, crossing) if outside.has_point else (near, End.FAILURE)
        return None

    def next_distances(self, most: int) -> list[float]:
        (near, outside), (best, secant) = self._bracket, self._secant
        if not outside:
            return self._further(near, secant if secant > near else math.inf, most)
        far, powers = outside.distance, np.arange(1.0, most + 1)
        if near < secant < far and best in self._latest:
            return [secant]
        if far == self.room:  # Towards a bound of zero, a profile may stay low for decades.
            return list(far - (far - near) / GROWTH**powers)
        # The threshold is no nearer than this, if the height is convex.
        low = max(near, far / min(max(outside.height, 2.0), GROWTH ** (most + 1)))
        return list(low * (far / low) ** (powers / (most + 1)))

    def _further(self, near: float, secant: float, most: int) -> list[float]:
        """A profile that levels off is followed in leaps."""
        hint = min((each for each in self._doubted if each > near), default=math.inf)
        first = min(secant, hint, near * self._growth)
        count = most if first > LEAP * near else 1
        self._growth *= GROWTH if first > LEAP * near else 1
        return list(np.unique(np.minimum(first * GROWTH ** np.arange(count), self.limit)))

    @property
    def _bracket(self) -> tuple[float, Trial | None]:
        """The nearest trial outside the interval, after the distance of the last before it."""
        beyond = (each for each in self.trials if each.height >= 1)
        outside = min(beyond, key=attrgetter("distance"), default=None)
        far = outside.distance if outside else math.inf
        return max(each.distance for each in self.trials if each.distance < far), outside

    @property
    def _secant(self) -> tuple[Trial, float]:
        """The trial that is nearest to the threshold, and the distance that it points to."""
        best, *others = sorted(self.trials, key=lambda each: abs(each.height - 1))
        second = next((each for each in others if each.distance != best.distance), None)
        slope = (second.height - best.height) / (second.distance - best.distance) if second else 0
        return best, best.distance + (1 - best.height) / slope if 0 < slope < math.inf else math.inf

"""Bounds on the variables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from parmin.problem.arrays import Array, Mask, as_vector
from parmin.problem.errors import InputError

NO_BOUND = 1e20
"""From here on, a bound is how AMPL, Ipopt and many a Fortran code write infinity."""

FAR_BEYOND = 1e10
"""Such a bound is meant after all if the variable starts within this factor of it, as a density
in atoms per cubic metre may."""


@dataclass(frozen=True, eq=False)
class Box:
    lower: Array
    upper: Array

    @classmethod
    def parse(cls, bounds: Any, n: int, names: Sequence[str] = ()) -> Self:
        """From None, a `scipy.optimize.Bounds`, or (lower, upper) pairs with None for no bound."""
        from scipy.optimize import Bounds

        if bounds is None:
            bounds = Bounds()
        lows: Iterable[Any]
        highs: Iterable[Any]
        if isinstance(bounds, Bounds):
            lows, highs = np.ravel(bounds.lb), np.ravel(bounds.ub)
        else:
            try:
                lows, highs = zip(*bounds, strict=True)
            except (TypeError, ValueError):
                raise InputError(
                    "bounds must be a scipy.optimize.Bounds or one (lower, upper) pair for each "
                    "variable, such as [(0, 1), (0, None)]"
                ) from None
        lower = as_vector([-np.inf if low is None else low for low in lows], "lower bounds")
        upper = as_vector([np.inf if high is None else high for high in highs], "upper bounds")
        if len(lower) not in (1, n):
            raise InputError(f"there are bounds for {len(lower)} variables, but x0 has {n}")
        box = cls(np.resize(lower, n), np.resize(upper, n))
        require_ordered(box.lower, box.upper, "bounds", names)
        return box

    def without_stand_ins(self, start: Array) -> "Box":
        """With infinity for each huge number that stands for no bound."""
        reach = np.maximum(NO_BOUND / FAR_BEYOND, np.abs(self.clip(start)))
        lower = np.where(self.lower / FAR_BEYOND <= -reach, -np.inf, self.lower)
        return Box(lower, np.where(self.upper / FAR_BEYOND >= reach, np.inf, self.upper))

    def clip(self, x: Array) -> Array:
        # Adding zero turns -0.0 into 0.0, so that equal points have equal bytes.
        return np.clip(x, self.lower, self.upper) + 0.0

    def steps(self, x: Array, reach: Array) -> "Box":
        """The steps from x that stay inside, and within `reach`."""
        return Box(np.maximum(self.lower - x, -reach), np.minimum(self.upper - x, reach))

    def blocks(self, x: Array, gradient: Array) -> Mask:
        """The variables that a descent would press against a bound."""
        return ((x <= self.lower) & (gradient > 0)) | ((x >= self.upper) & (gradient < 0))

    def clearance(self, x: Array) -> Array:
        """How far each variable is from its nearer bound."""
        return np.minimum(x - self.lower, self.upper - x)

    def inward(self, x: Array) -> Array:
        """The sign of a step away from the nearer bound, and 1 if neither is nearer."""
        return np.where(self.upper - x < x - self.lower, -1.0, 1.0)

    def reach(self, x: Array, direction: Array) -> float:
        """The largest t for which x + t * direction is inside."""
        return float(self._distances(x, direction).min(initial=np.inf))

    def move(self, x: Array, direction: Array, t: float) -> Array:
        """x + t * direction, exactly on any bound that it reaches but for rounding."""
        heading = np.sign(t) * direction
        arrived = self._distances(x, heading) <= abs(t) * (1 + 1e-14)
        wall = np.where(heading > 0, self.upper, self.lower)
        return self.clip(np.where(arrived, wall, x + t * direction))

    def _distances(self, x: Array, direction: Array) -> Array:
        room = np.where(direction > 0, self.upper - x, self.lower - x)
        return np.divide(room, direction, out=np.full(len(x), np.inf), where=direction != 0)


def require_ordered(lower: Array, upper: Array, name: str, entries: Sequence[str] = ()) -> None:
    """Some number must lie between each pair of limits."""
    empty = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    if empty.any():
        index = int(np.argmax(empty))
        entry = entries[index] if entries else f"entry {index}"
        raise InputError(
            f"{name}: no number lies between lower = {lower[index]:g} and upper = "
            f"{upper[index]:g} ({entry}); use -inf or inf for a side without a limit"
        )

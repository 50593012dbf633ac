"""The finite region that a search explores, as a unit cube, and a sample that fills it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from parmin.problem.arrays import Array, Mask
from parmin.problem.box import Box
from parmin.problem.discrete import Catalogue, Discrete, nearest_allowed
from parmin.problem.plan import Plan
from parmin.problem.scales import LOG, Scale
from parmin.solver.parts.change_of_variables import LOG_SCALE
from parmin.solver.parts.projection import projected
from parmin.solver.parts.scaling import first_scales

SPREAD = 2.0
"""Where a variable has no bound, the region ends this many scales from its start."""


@dataclass(frozen=True, eq=False)
class Domain:
    """In the cube, each value of a catalogue has an equal share, as has each decade of a "log"."""

    plan: Plan
    box: Box
    discrete: Discrete
    is_log: Mask

    @classmethod
    def of(cls, plan: Plan, discrete: Discrete = (), scales: Sequence[Scale] = ()) -> Self:
        """Only the `scales` of discrete variables count. Those of the others are in the plan."""
        start, bounds = plan.start, plan.box
        reach, is_log = SPREAD * first_scales(start, bounds), np.zeros(len(start), bool)
        for index, (allowed, scale) in enumerate(zip(discrete, scales, strict=False)):
            if allowed and scale == LOG:
                is_log[index] = not isinstance(allowed, Catalogue)
                reach[index] = start[index] * np.exp(LOG_SCALE)
            elif allowed and isinstance(scale, float):
                reach[index] = SPREAD * scale
        lower = np.where(np.isfinite(bounds.lower), bounds.lower, start - reach)
        upper = np.where(np.isfinite(bounds.upper), bounds.upper, start + reach)
        return cls(plan, Box(lower, upper), discrete, is_log)

    @property
    def is_open(self) -> Mask:
        """The variables that lack a bound."""
        return ~(np.isfinite(self.plan.box.lower) & np.isfinite(self.plan.box.upper))

    @property
    def is_continuous(self) -> Mask:
        return np.array([not each for each in self.discrete or [None] * len(self.is_log)], bool)

    @property
    def widths(self) -> Array:
        return self.box.upper - self.box.lower

    def unit(self, x: Array) -> Array:
        lower, upper = self._ends
        return (self._coordinates(x) - lower) / np.where(upper > lower, upper - lower, 1.0)

    def point(self, unit: Array) -> Array:
        """Within the bounds, at allowed values and, if it can be moved there, admissible."""
        lower, upper = self._ends
        x = lower + unit * (upper - lower)
        x[self.is_log] = np.exp(x[self.is_log])
        for index, values in self._catalogues.items():
            x[index] = np.interp(x[index], np.arange(len(values)), values)
        x = projected(self.plan, self.plan.box.clip(x), self.widths)
        return nearest_allowed(self.discrete, x) + 0.0

    def _coordinates(self, x: Array) -> Array:
        coordinates = x.copy()
        coordinates[self.is_log] = np.log(x[self.is_log])
        for index, values in self._catalogues.items():
            coordinates[index] = np.interp(x[index], values, np.arange(len(values)))
        return coordinates

    @cached_property
    def _catalogues(self) -> dict[int, tuple[float, ...]]:
        return {
            k: each.values for k, each in enumerate(self.discrete) if isinstance(each, Catalogue)
        }

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        """Half a step beyond the first and last allowed values, or these would get half a share."""
        lower, upper = self._coordinates(self.box.lower), self._coordinates(self.box.upper)
        for index, allowed in enumerate(self.discrete):
            if allowed and not self.is_log[index]:
                step = allowed.given if isinstance(allowed.given, float) else 1.0
                lower[index] -= step / 2
                upper[index] += step / 2
        return lower, upper


class Sample:
    """A scrambled Halton sequence. It is open-ended, so more points add to the same ones."""

    def __init__(self, domain: Domain) -> None:
        from scipy.stats import qmc  # It takes as long to import as the rest of SciPy together.

        self._domain = domain
        self._sequence = qmc.Halton(len(domain.widths), seed=domain.plan.random())

    def take(self, count: int) -> list[Array]:
        return [self._domain.point(unit) for unit in self._sequence.random(count)]

"""A quadratic model of every output, from differences across allowed values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from parmin.problem.arrays import EPSILON, Array
from parmin.problem.box import Box
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE, with_objective
from parmin.solver.search.discrete.lattice import Lattice

ROUNDINGS = 16
"""A constraint on discrete variables may miss its limit by so many, as 0.1 + 0.2 <= 0.3 does."""
MOST_ENTRIES = 10**7
"""In the Hessians. Beyond it, only the objective has cross terms."""


@dataclass(frozen=True, eq=False)
class LatticeModel:
    lattice: Lattice
    centre: Evaluation
    jacobian: Array
    """By the lattice's coordinates, shape (m, n)."""
    diagonal: Array
    """Of each output's Hessian, shape (m, n)."""
    cross: Array
    """The rest of the Hessians, shape (m, n, n), or (1, n, n) if memory is short."""
    ages: Array
    """Above the diagonal, the moves since each cross term was last measured or borne out."""
    axes: Sequence[Sequence[Evaluation]]
    """For each variable, the points that its slopes come from."""
    box: Box
    """The bounds, drawn in to the centre on each side where the simulation fails."""
    normal: Array | None = None
    """For a sum of squares, Gauss and Newton's Hessian of it, which takes no pairs of variables.
    The objective's `diagonal` and `cross` are then the addend's alone."""

    @classmethod
    def blank(cls, lattice: Lattice, centre: Evaluation) -> Self:
        m, n = len(centre.values), len(centre.x)
        zeros, cross = np.zeros((m, n)), np.zeros((m if m * n * n <= MOST_ENTRIES else 1, n, n))
        return cls(lattice, centre, zeros, zeros, cross, np.full((n, n), np.inf), (), lattice.box)

    @property
    def x(self) -> Array:
        return self.centre.x

    @property
    def samples(self) -> list[Evaluation]:
        return [each for axis in self.axes for each in axis]

    @property
    def is_plain_fit(self) -> bool:
        """Its only output is a sum of squares, so its slopes tell all that it holds."""
        return self.normal is not None and len(self.diagonal) == 1 and not self.diagonal.any()

    @property
    def doubtful(self) -> int:
        """How many cross terms are out of date."""
        return 0 if self.is_plain_fit else int(np.count_nonzero(np.triu(self.ages, 1)))

    @cached_property
    def scale(self) -> Array:
        return self.lattice.scale(self.x)

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The outputs and their Jacobian."""
        step = self.lattice.step(self.x, x)
        bend = self.diagonal * step
        bend[: len(self.cross)] += self.cross @ step
        if self.normal is not None:
            bend[OBJECTIVE] += self.normal @ step
        return self.centre.values + (self.jacobian + bend / 2) @ step, self.jacobian + bend

    def hessian(self, weights: Array) -> Array:
        """Of a weighted sum of the outputs."""
        used = np.flatnonzero(weights[: len(self.cross)])
        hessian = np.diag(weights @ self.diagonal) + np.tensordot(
            weights[used], self.cross[used], 1
        )
        return hessian if self.normal is None else hessian + weights[OBJECTIVE] * self.normal

    @cached_property
    def changes(self) -> Array:
        """What a large change in each variable does to each output, shape (m, n)."""
        changes = np.abs(self.jacobian) * self.scale + np.abs(self.diagonal) * self.scale**2 / 2
        if self.normal is not None:
            changes[OBJECTIVE] += np.diag(self.normal) * self.scale**2 / 2
        return changes

    @cached_property
    def units(self) -> Array:
        """The most that a large change in one variable does to each output."""
        units = np.maximum(self.changes.max(axis=1), EPSILON * np.abs(self.centre.values))
        return np.where(units > 0, units, 1.0)

    @cached_property
    def rounding(self) -> Array:
        """The violations that the discrete variables' rounding explains."""
        sizes = EPSILON * np.abs(self.x) * self.lattice.rates(self.x)
        discrete = ~self.lattice.is_continuous
        return with_objective(0.0, ROUNDINGS * np.abs(self.jacobian[:, discrete]) @ sizes[discrete])

    def violation(self, values: Array) -> float:
        """One measure for all the constraints."""
        excess = np.maximum(self.centre.layout.violations(values) - self.rounding, 0.0)
        return float(np.linalg.norm(excess / self.units))

    def length(self, x: Array) -> float:
        """Of the step to x, in scales."""
        return float(np.max(np.abs(self.lattice.step(self.x, x)) / self.scale))

    def region(self, radius: float | Array) -> Box:
        """The trust region. However small, it reaches the next value of a discrete variable."""
        region = self.lattice.within(self.x, radius * self.scale)
        return Box(self.box.clip(region.lower), self.box.clip(region.upper))

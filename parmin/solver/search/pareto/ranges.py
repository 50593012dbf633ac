"""The objectives in their own ranges, where the front runs from 0 to 1."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from parmin.problem.arrays import TINY, Array, Indices
from parmin.problem.front import nondominated
from parmin.solver.parts.quadratic.model import NEAR_ZERO

MIX = 2e-3
"""The share of the others in each objective. An end of the front does not give up all of one range
for less than this of another, which no model could tell from nothing."""
LEAST_RANGE = 1e-4
"""Of an objective's size. The precision of so small a range is the tolerance of a minimum."""
PASSES = 3
"""The front gives the ranges, and the ranges tell what belongs to it."""


@dataclass(frozen=True, eq=False)
class Ranges:
    low: Array
    span: Array

    @classmethod
    def of(cls, fun: Array, scatter: Array) -> Self:
        """Of the front among these objectives. Their `scatter` over the box may be far larger."""
        fun = fun[nondominated(fun)]
        # As for a minimum, a large constant must hide nothing, and nor must a huge term.
        sizes = np.clip(np.abs(fun.min(axis=0)), np.minimum(NEAR_ZERO * scatter, 1.0), scatter)
        ranges = cls(fun.min(axis=0), np.maximum(np.ptp(fun, axis=0), LEAST_RANGE * sizes))
        for _ in range(PASSES):
            kept = fun[ranges.front(fun)]
            ranges = cls(kept.min(axis=0), np.maximum(np.ptp(kept, axis=0), LEAST_RANGE * sizes))
        return ranges

    @cached_property
    def rows(self) -> Array:
        """Take a change in the objectives to one in their shares."""
        rows: Array = (np.eye(len(self.span)) * (1 - MIX * len(self.span)) + MIX) / self.span
        return rows

    def shares(self, fun: Array) -> Array:
        return (fun - self.low) @ self.rows.T

    def objectives(self, shares: Array) -> Array:
        return self.low + np.linalg.solve(self.rows, shares)

    def front(self, fun: Array) -> Indices:
        return np.flatnonzero(nondominated(self.shares(fun)))


def scatter(values: Array) -> Array:
    """The typical change in each column. It is never zero, and a few wild rows do not move it."""
    upper, lower = np.percentile(values, [75, 25], axis=0)
    usual = np.where(upper > lower, upper - lower, np.ptp(values, axis=0))
    size = np.abs(values).max(axis=0)
    return np.where(usual > 1e-12 * size, usual, np.where(size > TINY, size, 1.0))


def leads(shares: Array, others: Array) -> Array:
    """By how much each point beats every one of the others, in at least one objective."""
    if not len(others):
        return np.ones(len(shares))
    lead: Array = (others.T[:, None].copy() - shares.T[..., None].copy()).max(axis=0).min(axis=1)
    return lead

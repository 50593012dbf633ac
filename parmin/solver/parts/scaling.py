"""The scale of a variable is a change that is large for it. It frees parmin from units."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.box import Box
from parmin.problem.plan import Plan

SMALLEST = 1e-40
"""A start below this stands for zero. As a scale, its fourth power would underflow."""


@dataclass(frozen=True, eq=False)
class Scaling:
    least: Array
    """The part of each scale that does not come from the magnitude of x."""
    most: Array
    """Where a variable acts within a small part of its magnitude, as a date does."""
    current: Array

    @classmethod
    def at(cls, x: Array, least: Array, most: Array) -> Self:
        return cls(least, most, np.minimum(np.maximum(least, np.abs(x)), most))

    @classmethod
    def first(cls, plan: Plan, x: Array) -> Self:
        """Before any evaluation has had a say."""
        return cls.at(x, first_scales(plan.start, plan.box), plan.box.upper - plan.box.lower)


def first_scales(start: Array, box: Box) -> Array:
    """The start's own magnitude. At zero, the nearest bound that is not, or failing that 1."""
    bounds = np.abs([box.lower, box.upper])
    nearest = np.where(bounds > 0, bounds, np.inf).min(axis=0)
    # Beyond this a bound is a stand-in for infinity more often than a hint of scale.
    guess = np.where(nearest <= 1e4, nearest, 1.0)
    return np.minimum(
        np.where(np.abs(start) > SMALLEST, np.abs(start), guess), box.upper - box.lower
    )

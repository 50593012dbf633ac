"""How the outputs answer to each variable at a minimum."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from parmin.problem.arrays import Array, Mask

LOSS = 0.01
"""The share of the objective whose loss a variable's leeway stands for."""


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """What is not known is NaN."""

    jacobian: Array
    """Of the objective and the constraints, shape (m, n)."""
    ends: Array
    """The value below x, and that above, at which each variable alone has made the objective
    `rise`, shape (2, n). It is infinite on a side where that does not happen."""
    rise: float

    def changed(self, outer: Callable[[Array], Array], rate: Array) -> Self:
        """In other variables, each of which grows with one of these at its `rate`."""
        is_finite = np.isfinite(self.ends)
        ends = np.array([outer(side) for side in np.where(is_finite, self.ends, 0.0)])
        return replace(
            self, jacobian=self.jacobian / rate, ends=np.where(is_finite, ends, self.ends)
        )

    def among(self, own: Mask) -> Self:
        """Among more variables, of which these are the `own` ones."""
        jacobian, ends = (np.full((rows, len(own)), np.nan) for rows in (len(self.jacobian), 2))
        jacobian[:, own], ends[:, own] = self.jacobian, self.ends
        return replace(self, jacobian=jacobian, ends=ends)

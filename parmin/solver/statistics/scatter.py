"""How large the errors of a fit's readings are, and so how much loss chance explains."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtrit

from parmin.problem.arrays import Array
from parmin.problem.loss import Loss

USUAL_LEVEL = 0.95
QUANTILE = 1.96
"""Of the normal distribution at that level."""

INSIDE = math.erf(math.sqrt(0.5))
"""The share of standard normal errors within Huber's threshold of 1."""
CLIPPED = 1 - math.sqrt(2 / math.pi / math.e)
"""Their mean square, once they are clipped there."""


@dataclass(frozen=True)
class Scatter:
    variance: float
    """The factor of the inverse of J'J in the covariance."""
    steepness: float
    """A step d from the minimum raises the loss by about this many times |J d|^2."""
    freedom: float
    """The degrees of freedom of `variance`, which are infinite if it was stated."""

    @classmethod
    def stated(cls, loss: Loss) -> Self:
        """For residuals whose errors are standard normal."""
        if loss is Loss.ABSOLUTE:
            return cls(math.pi / 2, 1 / math.sqrt(2 * math.pi), math.inf)
        if loss is Loss.HUBER:
            return cls(CLIPPED / INSIDE**2, INSIDE, math.inf)
        return cls(1.0, 1.0, math.inf)

    @classmethod
    def found(cls, loss: Loss, residuals: Array, rank: int) -> Self | None:
        """From the residuals of a fit of `rank` variables. None if they are too few."""
        if (freedom := len(residuals) - rank) < 1:
            return None
        inside = float(np.mean(np.abs(residuals) < 1)) if loss is Loss.HUBER else 1.0
        # With most residuals beyond its threshold, Huber's loss is all but twice the absolute one.
        if loss is Loss.ABSOLUTE or inside < 0.5:
            if (width := _width_at_median(residuals, rank)) is None:
                return None
            return cls(width**2, (0.5 if loss is Loss.ABSOLUTE else 1) / (width or 1), freedom)
        # Huber's estimate, which for squares is their sum over the degrees of freedom.
        variance = float(np.sum((loss.slopes(residuals) / 2) ** 2)) / freedom / inside**2
        return cls(variance, inside, freedom)

    def quantile(self, level: float) -> float:
        """The half width of an interval at this level, in standard errors."""
        return float(student_quantile(self.freedom, level))

    def rise(self, level: float) -> float:
        """Of the loss at the ends of an interval: for squares, the F test or the chi-square."""
        return self.steepness * self.variance * self.quantile(level) ** 2


def student_quantile(freedom: float | Array, level: float) -> Array:
    # Some releases of SciPy give NaN for infinitely many.
    return np.asarray(stdtrit(np.minimum(freedom, 1e12), (1 + level) / 2))


def _width_at_median(residuals: Array, rank: int) -> float | None:
    """Half the inverse of the errors' density at their median (McKean and Schrader).

    The residuals that the fit has made zero say nothing of it.
    """
    ordered = np.sort(residuals[np.argsort(np.abs(residuals))[rank:]])
    count = len(ordered)
    k = round((count + 1) / 2 - QUANTILE * math.sqrt(count / 4))
    if k < 1:
        return None
    return float(math.sqrt(count) * (ordered[-k] - ordered[k - 1]) / QUANTILE / 2)

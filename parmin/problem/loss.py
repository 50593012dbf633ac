"""How a vector of residuals becomes one number."""

from enum import StrEnum

import numpy as np

from parmin.problem.arrays import Array


class Loss(StrEnum):
    SQUARES = "squares"
    """Their plain sum, not half of it."""
    ABSOLUTE = "absolute"
    MAX = "max"
    HUBER = "huber"
    """The square up to a magnitude of 1, and the tangent beyond it."""

    @property
    def is_smooth(self) -> bool:
        return self in (Loss.SQUARES, Loss.HUBER)

    def of(self, residuals: Array) -> float:
        magnitudes = np.abs(residuals)
        with np.errstate(over="ignore", invalid="ignore"):
            match self:
                case Loss.SQUARES:
                    return float(np.sum(magnitudes**2))
                case Loss.ABSOLUTE:
                    return float(magnitudes.sum())
                case Loss.MAX:
                    return float(magnitudes.max())
                case Loss.HUBER:
                    inner = np.minimum(magnitudes, 1.0)
                    return float(np.sum(inner * (2 * magnitudes - inner)))

    def slopes(self, residuals: Array) -> Array:
        """The derivative by each residual; at a kink, a subgradient."""
        match self:
            case Loss.SQUARES:
                return 2 * residuals
            case Loss.ABSOLUTE:
                return np.sign(residuals)
            case Loss.MAX:
                largest = np.arange(len(residuals)) == np.argmax(np.abs(residuals))
                return np.where(largest, np.sign(residuals), 0.0)
            case Loss.HUBER:
                return 2 * np.clip(residuals, -1.0, 1.0)

"""Where the objective stands among the raw outputs. No other module knows."""

from typing import Final

import numpy as np

from parmin.problem.arrays import Array

OBJECTIVE: Final = 0
"""Its place along an axis of outputs."""
CONSTRAINTS: Final = slice(1, None)


def with_objective(entry: float, outputs: Array) -> Array:
    """A copy of a vector over the outputs, with this entry for the objective."""
    result = np.array(outputs, dtype=float)
    result[OBJECTIVE] = entry
    return result


def objective_weights(outputs: int) -> Array:
    """The weights of the outputs that give the objective alone."""
    return with_objective(1.0, np.zeros(outputs))


def lagrangian_weights(multipliers: Array) -> Array:
    """The weights of the outputs in L = f - multipliers . constraints."""
    return with_objective(1.0, -multipliers)

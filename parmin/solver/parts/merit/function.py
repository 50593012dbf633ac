"""What every merit function offers."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.optimize import brentq

from parmin.problem.arrays import ROUNDING, Array
from parmin.problem.objective import OBJECTIVE, objective_weights

GRID = np.linspace(0, 1, 33)
"""Along a parabola of outputs a merit has few minima, and this many points tell them apart."""
WALL = 1e300
"""The slope outside the domain. A root finder needs it finite."""


class Merit(ABC):
    """A function of the output vector. It is infinite outside its domain."""

    @abstractmethod
    def value(self, values: Array) -> Array:
        """Along the last axis."""

    @abstractmethod
    def slope(self, values: Array) -> Array:
        """The derivative by each output, inside the domain."""

    @abstractmethod
    def hessian(self, values: Array, jacobian: Array, smear: float = 0.0) -> Array:
        """J' W J, where W is the second derivative by the outputs.

        A term that switches on within `smear` of these values counts as on.
        """

    def at(self, values: Array) -> float:
        return float(self.value(values))

    def noise(self, values: Array, noise: Array) -> float:
        """How much of a change in the merit may be noise in the outputs."""
        return float(np.abs(self.slope(values)) @ noise)

    def minimize_along(
        self, curve: Array, low: float, high: float, precision: float = 1e-16
    ) -> float:
        """The t in [low, high] where the outputs curve[0] + t curve[1] + t^2 curve[2] do best.

        The interval contains zero, which wins a tie.
        """

        def outputs(t: float) -> Array:
            return curve[0] + t * (curve[1] + t * curve[2])

        def derivative(t: float) -> float:
            if not np.isfinite(self.at(outputs(t))):
                return float(np.copysign(WALL, t - best))
            return float(self.slope(outputs(t)) @ (curve[1] + 2 * t * curve[2]))

        grid = np.unique(np.concatenate([low * GRID, high * GRID]))
        merits = self.value(np.vander(grid, 3, increasing=True) @ curve)
        index = int(np.lexsort([np.abs(grid), merits])[0])
        best = float(grid[index])
        if not np.isfinite(merits[index]):
            return 0.0
        # The root of the derivative is sharp to rounding; the least value, only to its square root.
        here = derivative(best)
        neighbour = float(grid[np.clip(index - int(np.sign(here)), 0, len(grid) - 1)])
        if np.sign(here) * np.sign(derivative(neighbour)) < 0:
            tolerance = precision * abs(neighbour - best) + 1 / WALL
            root = float(brentq(derivative, best, neighbour, xtol=tolerance, disp=False))
            if self.at(outputs(root)) <= merits[index] + ROUNDING * abs(merits[index]):
                return root
        return best


class Separable(Merit):
    """A merit function that is a sum of terms in one output each."""

    @abstractmethod
    def second_derivatives(self, values: Array, smear: float) -> Array:
        """The second derivative by each output."""

    def hessian(self, values: Array, jacobian: Array, smear: float = 0.0) -> Array:
        return jacobian.T @ (self.second_derivatives(values, smear)[:, None] * jacobian)


class Objective(Separable):
    """The objective itself."""

    def value(self, values: Array) -> Array:
        return values[..., OBJECTIVE]

    def slope(self, values: Array) -> Array:
        return objective_weights(len(values))

    def second_derivatives(self, values: Array, smear: float) -> Array:
        return np.zeros(len(values))

"""A quadratic model of every raw output around an evaluated point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parmin.models.curvature import Curvature
from parmin.problem.arrays import EPSILON, TINY, Array
from parmin.problem.evaluation import Evaluation

NOISY = 1e-12
"""Relative noise above this is more than the rounding of double precision."""
MOST_NOISE = 1e-3
"""Difference steps grow with the relative noise up to this, where they are an eighth of `size`."""


@dataclass(frozen=True, eq=False)
class Model:
    centre: Evaluation
    jacobian: Array
    """Shape (m, n)."""
    error: Array
    """How far each entry of the Jacobian may be off."""
    curvature: Curvature
    size: Array
    """A large change in each variable. Lengths are measured in these units."""
    noise_level: Array
    """The measured noise of each output, as a share of its `magnitude`."""
    radius: float = 1.0
    """How far the model is trusted."""

    @property
    def x(self) -> Array:
        return self.centre.x

    @property
    def values(self) -> Array:
        return self.centre.values

    def predict(self, step: Array) -> tuple[Array, Array]:
        """The outputs and their Jacobian at x + step."""
        bend = self.curvature.times(step)
        return self.values + (self.jacobian + bend / 2) @ step, self.jacobian + bend

    def length(self, step: Array) -> float:
        return float(np.max(np.abs(step) / self.size, initial=0.0))

    @cached_property
    def sensitivity(self) -> Array:
        """The change in each output that a large change in each variable makes, shape (m, n)."""
        return (np.abs(self.jacobian) + np.abs(self.curvature.diagonal) * self.size / 2) * self.size

    @cached_property
    def variation(self) -> Array:
        """The natural unit of each output: the most that one variable can change it."""
        variation: Array = self.sensitivity.max(axis=1, initial=0.0)
        return variation

    @cached_property
    def units(self) -> Array:
        """`variation`, made safe to divide by for outputs that seem constant."""
        fallback = np.where(self.values != 0, np.abs(self.values), 1.0)
        return np.where(self.variation > self.noise, self.variation, fallback)

    @cached_property
    def magnitude(self) -> Array:
        """The size of the terms that each output is likely to be computed from."""
        return np.abs(self.values) + self.variation

    @cached_property
    def noise(self) -> Array:
        """The standard deviation of each output's error."""
        return np.maximum(self.noise_level, EPSILON) * self.magnitude

    @property
    def is_noisy(self) -> bool:
        return bool(self.noise_level.max() > NOISY)

    @cached_property
    def relative_noise(self) -> float:
        """Noise over variation, for the worst of the outputs that can matter here."""
        far_inside = self.centre.layout.is_ineq & (self.values > 10 * self.variation)
        matters = ~far_inside & (self.variation > 0)
        shares = self.noise / np.maximum(self.variation, TINY)
        return float(min(shares[matters].max(initial=EPSILON), MOST_NOISE))

    @property
    def forward_step(self) -> float:
        """Balances noise against truncation in a one-sided difference."""
        return 2 * self.relative_noise**0.5  # type: ignore[no-any-return]

    @property
    def central_step(self) -> float:
        """A little above the cube root that is best for slopes, for the sake of curvature."""
        return self.relative_noise**0.3  # type: ignore[no-any-return]

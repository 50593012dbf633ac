"""Looking for a feasible point, by least squares on the violations."""

from dataclasses import dataclass, replace

import numpy as np

from parmin.inner.minimizer import Goal
from parmin.inner.quasi_newton import QuasiNewton
from parmin.models.merit import Separable
from parmin.models.model import Model
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Layout
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps


@dataclass(frozen=True, eq=False)
class Infeasibility(Separable):
    """Half the sum of the squared violations, each in its own unit."""

    layout: Layout
    units: Array
    margin: float = 0.0
    """Inequalities count as violated until they hold by this much."""

    def value(self, values: Array) -> Array:
        return np.sum(self._residuals(values) ** 2, axis=-1) / 2

    def slope(self, values: Array) -> Array:
        return self._residuals(values) / self.units

    def bending(self, values: Array, smear: float) -> Array:
        return (self.layout.is_eq | (self._residuals(values) != 0)) / self.units**2

    def _residuals(self, values: Array) -> Array:
        scaled = values / self.units
        shortfall = np.minimum(scaled - self.margin, 0.0) * self.layout.is_ineq
        return np.where(self.layout.is_eq, scaled, shortfall)


def restore(plan: Plan, model: Model, merit: Infeasibility) -> Steps[Model]:
    """A point of least infeasibility near the model's centre."""
    minimizer = QuasiNewton(plan, merit, Goal(share=1e-2 * merit.margin, steps=100))
    return (yield from minimizer.minimize(replace(model, radius=max(model.radius, 0.3)))).model

"""Merit functions that are finite only where the inequalities hold strictly."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from parmin.problem.arrays import Array, Mask
from parmin.solver.parts.merit.function import Merit, Separable
from parmin.solver.parts.merit.lagrangian import LARGEST_PENALTY, AugmentedLagrangian
from parmin.solver.parts.quadratic.model import Model

PENALTY = 100.0
"""At first, on what the barrier does not keep: enough for a step to end near the constraints."""
BRISK = 10
"""The penalty grows by this factor unless the violation has fallen by it."""
HAIR, NOISE_MARGIN = 1e-9, 4
"""Of its variation and its noise: nearer than this, a constraint's sign is in doubt."""


def least_margin(model: Model) -> Array:
    return HAIR * model.variation + NOISE_MARGIN * model.noise


@dataclass(frozen=True, eq=False)
class Interior:
    inside: Mask
    """The inequalities that are kept strictly positive."""
    objective: AugmentedLagrangian

    @classmethod
    def around(cls, model: Model, scaled: bool) -> Self:
        objective = AugmentedLagrangian.of(model, scaled, PENALTY)
        inside = objective.is_ineq & (model.values > least_margin(model))
        return cls(inside, replace(objective, is_ineq=objective.is_ineq & ~inside))

    @property
    def is_hopeless(self) -> bool:
        return self.objective.penalty >= LARGEST_PENALTY

    def margins(self, values: Array) -> Array:
        return (values / self.objective.units)[..., self.inside]

    def contains(self, model: Model) -> bool:
        return bool(np.all(self.margins(model.values) > 0))

    def updated(self, before: Model, values: Array, feasible: bool) -> Self:
        """After a subproblem that led from `before` to these outputs."""
        objective = replace(self.objective, multipliers=self.objective.estimates(values))
        if (
            not feasible
            and objective.violation(values) > objective.violation(before.values) / BRISK
        ):
            objective = objective.with_penalty(BRISK * objective.penalty)
        return replace(self, objective=objective)


@dataclass(frozen=True, eq=False)
class Barrier(Separable):
    interior: Interior
    power: int
    r: float

    @property
    def root(self) -> float:
        """The parameter in which the path is smooth."""
        return float(self.r ** (1 / self.power))

    def value(self, values: Array) -> Array:
        margins = self.interior.margins(values)
        safe = np.where(margins > 0, margins, 1.0)
        terms = 1 / safe if self.power == 2 else -np.log(safe)
        total = self.interior.objective.value(values) + self.r * terms.sum(axis=-1)
        return np.where(np.all(margins > 0, axis=-1), total, np.inf)

    def slope(self, values: Array) -> Array:
        slope, inside = self.interior.objective.slope(values), self.interior.inside
        slope[inside] = -self.r / self.interior.margins(values) ** (self.power - 1) / values[inside]
        return slope

    def second_derivatives(self, values: Array, smear: float) -> Array:
        bending, inside = (
            self.interior.objective.second_derivatives(values, smear),
            self.interior.inside,
        )
        bending[inside] = -self.power * self.slope(values)[inside] / values[inside]
        return bending


@dataclass(frozen=True, eq=False)
class Distance(Merit):
    """ln(sum w a^-p) / p over a = (D, g), or for p = 0 its limit, -sum w ln a.

    It has the minimizers of each paper's function, on one scale whatever p.
    """

    interior: Interior
    level: float
    beta: float
    power: float

    def gaps(self, values: Array) -> Array:
        depth = self.level - self.interior.objective.value(values)
        return np.concatenate([depth[..., None], self.interior.margins(values)], axis=-1)

    def value(self, values: Array) -> Array:
        gaps = self.gaps(values)
        logs = np.log(np.where(gaps > 0, gaps, 1.0))
        if self.power:
            total = np.logaddexp.reduce(self._exponents(logs), axis=-1) / self.power
        else:
            total = -logs[..., 0] - self.beta * logs[..., 1:].sum(axis=-1)
        return np.where(np.all(gaps > 0, axis=-1), total, np.inf)

    def slope(self, values: Array) -> Array:
        gaps, interior = self.gaps(values), self.interior
        shares = self._shares(gaps)
        slope = interior.objective.slope(values) * shares[0] / gaps[0]
        slope[interior.inside] = -shares[1:] / values[interior.inside]
        return slope

    def hessian(self, values: Array, jacobian: Array, smear: float = 0.0) -> Array:
        gaps, inside, objective = self.gaps(values), self.interior.inside, self.interior.objective
        shares = self._shares(gaps)
        depth_row = -objective.slope(values) @ jacobian / gaps[0]
        rows = np.vstack([depth_row, jacobian[inside] / values[inside, None]])
        centred = rows - shares @ rows
        hessian = rows.T @ (shares[:, None] * rows)
        hessian += self.power * centred.T @ (shares[:, None] * centred)
        return hessian + shares[0] / gaps[0] * objective.hessian(values, jacobian, smear)

    def _exponents(self, logs: Array) -> Array:
        weights = np.r_[0.0, np.full(logs.shape[-1] - 1, math.log(self.beta))]
        return self.power * (weights - logs)

    def _shares(self, gaps: Array) -> Array:
        """Minus the derivative by the logarithm of each gap."""
        if not self.power:
            return np.r_[1.0, np.full(len(gaps) - 1, self.beta)]
        exponents = self._exponents(np.log(gaps))
        return np.exp(exponents - np.logaddexp.reduce(exponents))

"""What the interior methods need for the problems that users bring.

Their papers assume a strictly feasible start and no equalities. So a first phase looks for an
interior point, and the objective becomes an augmented Lagrangian in the equalities, and in any
inequalities that turn out to have no interior.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from parmin.models.merit import Merit
from parmin.models.model import Model
from parmin.models.optimality import estimate_multipliers, lagrangian_weights
from parmin.outer.lagrangian import LARGEST_PENALTY, AugmentedLagrangian
from parmin.outer.restoration import Infeasibility, restore
from parmin.problem.arrays import Array, Mask
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps

MARGINS = (1e-2, 1e-4, 1e-6)
"""How far inside the first phase aims, in each constraint's unit; less if there is no room."""
LEAST_REACH = 1e-3
PENALTY = 100.0
BRISK = 10
"""The penalty grows by this factor unless the violation has fallen by it."""


@dataclass(frozen=True, eq=False)
class Interior:
    inside: Mask
    """The inequalities that are kept strictly positive."""
    objective: AugmentedLagrangian

    @classmethod
    def around(cls, model: Model, scaled: bool) -> Self:
        objective = AugmentedLagrangian.of(model, scaled, PENALTY)
        inside = objective.is_ineq & (model.values > _least_margin(model))
        return cls(inside, replace(objective, is_ineq=objective.is_ineq & ~inside))

    @property
    def is_pure(self) -> bool:
        """Whether every constraint is kept by the barrier, as in the papers."""
        return not (self.objective.is_eq.any() or self.objective.is_ineq.any())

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


def dual_bound(plan: Plan, merit: Merit, model: Model, moved: Array) -> float:
    """The Lagrangian at the multipliers that the merit function implies, or at those that fit best.

    It bounds a convex problem's minimum where its gradient is zero. Elsewhere it is lowered by its
    slope over the distance that is left, which is taken to be at most twice the last move.
    """
    slope, fitted = merit.slope(model.values), estimate_multipliers(plan, model)[0]
    reach = plan.box.steps(model.x, max(2 * model.length(moved), LEAST_REACH) * model.size)

    def bound(weights: Array) -> float:
        gradient = weights @ model.jacobian
        descent = np.minimum(gradient * reach.lower, gradient * reach.upper).sum()
        return float(weights @ model.values + descent - np.abs(weights) @ model.noise)

    return max(bound(slope / slope[0]), bound(lagrangian_weights(fitted)))


def enter(plan: Plan, model: Model, scaled: bool) -> Steps[tuple[Model, Interior]]:
    """The first phase. It leaves a point that is strictly feasible where it is."""
    layout, units = model.centre.layout, model.units
    for margin in MARGINS:
        if np.all((model.values > _least_margin(model))[layout.is_ineq]):
            break
        model = yield from restore(plan, model, Infeasibility(layout, units, margin))
    return model, Interior.around(model, scaled)


def _least_margin(model: Model) -> Array:
    return 1e-9 * model.variation + 4 * model.noise

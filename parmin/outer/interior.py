"""What the interior methods need for the problems that users bring.

Their papers assume a strictly feasible start and no equalities. So a first phase looks for an
interior point, and the objective becomes an augmented Lagrangian in the equalities, and in any
inequalities that turn out to have no interior.
"""

import numpy as np

from parmin.inner.restoration import restore
from parmin.models.quadratic_model import Model
from parmin.problem.arrays import Array
from parmin.problem.objective import OBJECTIVE, lagrangian_weights
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps
from parmin.steps.merit.barriers import Interior, least_margin
from parmin.steps.merit.function import Merit
from parmin.steps.merit.penalties import Infeasibility
from parmin.termination.kkt import estimate_multipliers

MARGINS = (1e-2, 1e-4, 1e-6)
"""How far inside the first phase aims, in each constraint's unit; less if there is no room."""
LEAST_REACH = 1e-3


def dual_bound(plan: Plan, merit: Merit, model: Model, moved: Array) -> float:
    """The Lagrangian at the multipliers that the merit function implies, or at those that fit best.

    It bounds a convex problem's minimum where its gradient is zero. Elsewhere it is lowered by its
    slope over the distance that is left, which is taken to be at most twice the last move.
    """
    slope, fitted = merit.slope(model.values), estimate_multipliers(plan, model)[0]
    reach = plan.box.steps(model.x, max(2 * model.length(moved), LEAST_REACH) * model.scale)

    def bound(weights: Array) -> float:
        gradient = weights @ model.jacobian
        descent = np.minimum(gradient * reach.lower, gradient * reach.upper).sum()
        return float(weights @ model.values + descent - np.abs(weights) @ model.noise)

    return max(bound(slope / slope[OBJECTIVE]), bound(lagrangian_weights(fitted)))


def enter(plan: Plan, model: Model, scaled: bool) -> Steps[tuple[Model, Interior]]:
    """The first phase. It leaves a point that is strictly feasible where it is."""
    layout, units = model.centre.layout, model.units
    for margin in MARGINS:
        if np.all((model.values > least_margin(model))[layout.is_ineq]):
            break
        model = yield from restore(plan, model, Infeasibility(layout, units, margin))
    return model, Interior.around(model, scaled)

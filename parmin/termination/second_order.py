"""Leaving a saddle or a constrained maximum, where the first-order conditions hold as well."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from parmin.models.building import recentred_with_hessians
from parmin.models.quadratic_model import Model
from parmin.problem.arrays import Array
from parmin.problem.objective import OBJECTIVE, lagrangian_weights
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps
from parmin.problem.results import Assessment
from parmin.steps.merit.penalties import ExactPenalty
from parmin.steps.sqp_subproblem import solve_sqp_subproblem
from parmin.steps.trial_step import TrialStep
from parmin.steps.trust_region import TrustRegion

RADIUS = 0.1
AFFORDABLE_ROUNDS = 100


def escape(
    plan: Plan, model: Model, assessment: Assessment, unexplored: bool
) -> Steps[Model | None]:
    """The model at a clearly better point along negative curvature, if there is one.

    The curvature is the model's, unless the run is `unexplored`: it has not moved, and so has
    learned none.
    """
    n, multipliers = len(model.x), assessment.multipliers
    model = replace(model, weights=lagrangian_weights(multipliers))
    if unexplored and plan.rounds(n * (n + 3) // 2) <= AFFORDABLE_ROUNDS:
        model = yield from recentred_with_hessians(plan, model, model.centre)
    model = replace(model, hessians=model.hessians.uncorrected)
    if (direction := _negative_curvature(model, assessment)) is None:
        return None
    merit = ExactPenalty(
        model.centre.layout, 2 * np.abs(multipliers) + 1e-3 * model.units[OBJECTIVE] / model.units
    )
    start, worthwhile = merit.at(model.values), 10 * assessment.allowance[OBJECTIVE]
    for sign in (1, -1):
        side = plan.box.steps(model.x, RADIUS * model.scale).clip(sign * RADIUS / 2 * direction)
        step = solve_sqp_subproblem(
            model, plan.box, RADIUS, multipliers, wary=False, start=side
        ).step
        if start - merit.at(model.values_at(step)) > worthwhile:
            trial = TrialStep(plan, merit, model, TrustRegion(), step, thrifty=False)
            tried = yield from trial.points()
            if any(each.ok and start - merit.at(each.values) > worthwhile for each in tried):
                return (yield from trial.conclude(tried))
            break
    return None


def _negative_curvature(model: Model, assessment: Assessment) -> Array | None:
    """The direction of least curvature among those that keep the active constraints."""
    free = assessment.bound_multipliers == 0
    active = (assessment.multipliers != 0) | model.centre.layout.is_eq
    rows = (model.jacobian * model.scale / model.units[:, None])[np.ix_(active, free)]
    tangents = null_space(rows, rcond=1e-6) if rows.size else np.eye(int(free.sum()))
    hessian = model.hessians.combined(model.weights) * np.outer(model.scale, model.scale)
    eigenvalues, vectors = np.linalg.eigh(tangents.T @ hessian[np.ix_(free, free)] @ tangents)
    if (
        not len(eigenvalues)
        or eigenvalues[0] * RADIUS**2 / 2 > -10 * assessment.allowance[OBJECTIVE]
    ):
        return None
    direction = np.zeros(len(free))
    direction[free] = tangents @ vectors[:, 0]
    return direction * model.scale / np.abs(direction).max()

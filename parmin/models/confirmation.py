"""Checking an apparent minimum with steps that are long enough to be believed.

Curvature from tiny steps is huge at a kink and nil on a stair of rounding, and curvature from
secants may be stale. None of them may decide a success.
"""

from dataclasses import replace

import numpy as np

from parmin.models.model import Model
from parmin.models.optimality import NOISE_ALLOWED, assess, lagrangian_weights
from parmin.models.stencil import Stencil
from parmin.models.survey import renew_noise, survey
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps
from parmin.problem.results import Assessment

STRIDE = 1e-2


def confirm(plan: Plan, model: Model) -> Steps[tuple[Model, Assessment]]:
    """The assessment that a verdict may rest on, and the model with what was learned for it."""
    n = len(model.x)
    if model.is_noisy:
        model = yield from renew_noise(plan, model)
    # Slopes that are doubtful for another reason than rounding are taken again, centrally.
    if model.is_noisy or np.any(
        model.error * model.size > 0.1 * plan.tol * model.magnitude[:, None]
    ):
        model = yield from survey(plan, model, model.centre, np.full(n, 2))
    plain = assess(plan, model, bending=np.zeros(n))
    weights = lagrangian_weights(plain.multipliers)
    slopes = weights @ model.jacobian
    pull = np.abs(model.jacobian[0] * model.size)[plain.bound_multipliers == 0].max(initial=0.0)
    unexplained = np.abs(slopes - plain.bound_multipliers) * model.size
    doubtful = (unexplained >= plan.tol * pull) & (plain.bound_multipliers == 0)
    if not (plain.feasible and doubtful.any()):
        return model, plain

    stride = max(STRIDE, 4 * model.central_step) * model.size
    stencil = Stencil.around(
        model.x, np.copysign(stride, -slopes), doubtful.astype(np.intp), plan.box
    )
    diagonal, probed = model.curvature.diagonal.copy(), np.zeros(n, bool)
    lower = np.zeros(n, bool)
    for i, found in enumerate((yield from stencil.sample())):
        for sample in found:
            offset, change = sample.x[i] - model.x[i], sample.values - model.values
            diagonal[:, i], probed[i] = 2 * (change / offset - model.jacobian[:, i]) / offset, True
            lower[i] = weights @ change < -NOISE_ALLOWED * np.abs(weights) @ model.noise
    assessment = assess(plan, model, bending=weights @ diagonal * probed)
    if plain.multipliers.any() or not lower.any():
        return model, assessment
    # Without active constraints a lower point refutes the minimum, whatever the slopes say.
    curvature = model.curvature.with_diagonal(np.where(lower, diagonal, model.curvature.diagonal))
    refuted = replace(assessment, stationary=False, polished=False, noise_limited=False)
    return replace(model, curvature=curvature, radius=max(model.radius, 10 * STRIDE)), refuted

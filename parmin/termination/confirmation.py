"""Checking an apparent minimum with steps that are long enough to be believed.

Curvature from tiny steps is huge at a kink and nil on a stair of rounding, and curvature from
secants may be stale. None of them may decide a success.
"""

from dataclasses import replace

import numpy as np

from parmin.derivatives.finite_differences import Design, Stencil
from parmin.models.building import recentred, recheck_noise
from parmin.models.hessian_update import with_updated_hessians
from parmin.models.observations import Observation
from parmin.models.quadratic_model import Model
from parmin.problem.arrays import Array, Indices
from parmin.problem.objective import lagrangian_weights
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate
from parmin.problem.results import Assessment
from parmin.termination.kkt import NOISE_ALLOWED, assess

STRIDE = 1e-2
KINK = 10
"""Curvature that is this many times greater at close range than over a stride is a kink."""


def confirm(plan: Plan, model: Model, doubt_noise: bool) -> Steps[tuple[Model, Assessment]]:
    """The assessment that a verdict may rest on, and the model with what was learned for it."""
    strides, weights = _strides(plan, model)
    model, samples = yield from both(_completed(plan, model, doubt_noise), strides.sample())
    lowest = {i: min(s, key=lambda each: weights @ each.values) for i, s in enumerate(samples) if s}
    probed = np.array(list(lowest), np.intp)
    offsets = np.array([each.x[i] - model.x[i] for i, each in lowest.items()])
    changes = np.array([each.values - model.values for each in lowest.values()])
    changes = changes.reshape(len(probed), len(model.values)).T
    second = 2 * (changes / offsets - model.jacobian[:, probed]) / offsets

    diagonal = np.zeros(model.jacobian.shape)
    diagonal[:, probed] = second
    assessment = assess(plan, model, diagonal)
    noise = NOISE_ALLOWED * np.abs(weights) @ model.noise
    lower, level = weights @ changes < -noise, ~changes.any(axis=0)
    if lower.any():
        error = np.outer(model.noise, 4 / offsets**2)[:, lower]
        observation = Observation.of_entries(
            probed[lower], probed[lower], second[:, lower], error, model.x
        )
        model = replace(model, history=replace(model.history, observations=()))
        model = with_updated_hessians(model, [observation], 0 * model.x)
    refuted = lower.any()
    if np.count_nonzero(level) > 1:
        # Where two terms tie for a maximum, neither variable helps alone.
        together = model.x.copy()
        together[probed[level]] += offsets[level]
        (joint,) = yield from evaluate([together], derivatives=False)
        refuted |= joint.ok and weights @ (joint.values - model.values) < -noise
    bends = weights @ diagonal
    suspects = (bends > 0) & (weights @ model.hessians.diagonal > KINK * bends)
    kinked = yield from _is_kinked(plan, model, weights, bends * suspects)
    # Unless a constraint is in the way, a lower point refutes a minimum whatever the slopes say.
    if kinked or model.unmeasured.any() or (refuted and not assessment.multipliers.any()):
        assessment = replace(assessment, stationary=False, polished=False, noise_limited=False)
    return model, assessment


def _is_kinked(plan: Plan, model: Model, weights: Array, bends: Array) -> Steps[bool]:
    """Whether any of these curvatures grows when the stride shrinks. Differences across a kink
    can vanish far from the minimum.
    """
    short = max(STRIDE / 30, model.central_step) * model.scale
    stencil = Stencil.around(plan, model.x, short, Design(2 * (bends > 0).astype(np.intp)))
    found = yield from stencil.measure(model.centre)
    noise = NOISE_ALLOWED * np.abs(weights) @ model.noise * found.second_gain
    return bool(np.any(weights @ found.second > KINK * bends + noise))


def _completed(plan: Plan, model: Model, doubt_noise: bool) -> Steps[Model]:
    """Measure the slopes that were only predicted, and centrally those that are rough."""
    attainable = max(plan.tol, 5 * model.forward_step) * model.magnitude[:, None]
    rough = np.any(model.known_error * model.scale > attainable, axis=0)
    central = np.diag(model.history.probed) == model.history.updates
    order: Indices = np.where(rough & ~central, 2, model.unmeasured)
    if doubt_noise:
        model = yield from recheck_noise(plan, model)
    return (
        (yield from recentred(plan, model, model.centre, Design(order))) if order.any() else model
    )


def _strides(plan: Plan, model: Model) -> tuple[Stencil, Array]:
    """A stride downhill in each variable whose slope is small only beside its curvature, or both
    ways if there is no slope at all; and the weights of the Lagrangian.
    """
    plain = assess(plan, model, np.zeros(model.jacobian.shape))
    weights = lagrangian_weights(plain.multipliers)
    slopes, unheld = weights @ model.jacobian, plain.bound_multipliers == 0
    pull = np.abs(model.gradient * model.scale)[unheld].max(initial=0.0)
    explained = plain.multipliers.any() & (np.abs(slopes) * model.scale < plan.tol * pull / 2)
    wanted = (~explained | model.implausible) & ~plan.box.blocks(model.x, slopes)
    order = wanted * np.where(model.jacobian.any(axis=0), 1, 2)
    stride = max(STRIDE, 4 * model.central_step) * model.scale
    return Stencil.around(plan, model.x, np.copysign(stride, -slopes), Design(order)), weights

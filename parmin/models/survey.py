"""Building a model at the start, and carrying it to a new point."""

from dataclasses import replace

import numpy as np

from parmin.models.curvature import Curvature, Dense
from parmin.models.model import Model
from parmin.models.noise import GLANCE, POSITIONS, NoiseLine, measure_noise, scatter
from parmin.models.sizes import adapted_sizes, first_sizes
from parmin.models.stencil import Differences, Stencil, differences
from parmin.problem.arrays import EPSILON, TINY, Array, Indices
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate

FIRST_STEP = 1e-3
"""The noise is not known yet, so the first differences take a step that stands a good deal."""
SIGNIFICANT = 3
"""Standard deviations by which a change must exceed the noise to be believed."""
LEAST_GLANCE = 3


def affordable_order(plan: Plan, others: int = 0) -> Indices:
    """Central differences if they take no more rounds than one-sided ones, beside `others`."""
    n = len(plan.start)
    free = plan.rounds(2 * n + others) == plan.rounds(n + others)
    return np.full(n, 2 if free else 1)


def first_model(plan: Plan, x: Array) -> Steps[Model | Evaluation]:
    """The model at x, or the evaluation there if that fails.

    x goes out with its stencil and a glance at the noise, as far as they fit in one round.
    """
    size, n = first_sizes(x, plan.box), len(x)
    order = affordable_order(plan, 1 + LEAST_GLANCE)
    stencil = Stencil.around(x, FIRST_STEP * size, order, plan.box)
    count = min(LEAST_GLANCE + plan.spare(1 + LEAST_GLANCE + order.sum()), len(POSITIONS))
    glance = NoiseLine.from_point(x, GLANCE * size, count, plan.box, plan.random())
    ahead = [] if plan.differentiable else [*stencil.points, *glance.points][: plan.n_workers - 1]
    (centre,), _ = yield from both(evaluate([x]), evaluate(ahead, derivatives=False))
    if not centre.ok:
        return centre

    m = len(centre.values)
    blank = Model(centre, *np.zeros((2, m, n)), Curvature.zero(m, n), size, np.zeros(m))
    if _has_gradients(centre):
        return fitted(plan, blank, centre, [[] for _ in x])
    samples, (positions, changes) = yield from both(stencil.sample(), glance.sample(centre))
    model = fitted(plan, blank, centre, samples)
    # A smooth output strays from a straight line by about the square of the line's length.
    noise = scatter(positions, changes, 1)
    blank = _with_noise(blank, model, np.where(noise > 10 * GLANCE**2 * model.variation, noise, 0))
    model = fitted(plan, blank, centre, samples)
    frozen = ~changes.any(axis=0) & (model.variation > 0)
    if frozen.any() or not changes.any():
        return (yield from resurvey(plan, model))
    if model.central_step > 30 * FIRST_STEP or np.any(model.size > 30 * size):
        return (yield from survey(plan, model, centre, order))
    return model


def stencil_at(plan: Plan, model: Model, x: Array, order: Indices) -> Stencil:
    """The stencil that `survey` will use at x, for a method that wants to send it ahead."""
    size = np.maximum(model.size, np.minimum(np.abs(x), plan.box.upper - plan.box.lower))
    steps = np.where(order == 2, model.central_step, model.forward_step) * size
    return Stencil.around(x, steps, order * (not _has_gradients(model.centre)), plan.box)


def survey(plan: Plan, model: Model, centre: Evaluation, order: Indices) -> Steps[Model]:
    """Carry the model to an evaluated point, with `order` points for each variable."""
    stencil = stencil_at(plan, replace(model, centre=centre), centre.x, order)
    return fitted(plan, model, centre, (yield from stencil.sample()))


def resurvey(plan: Plan, model: Model) -> Steps[Model]:
    """Doubt everything: measure the noise afresh, forget the curvature, take central differences."""
    model = yield from renew_noise(plan, model)
    steps = stencil_at(plan, model, model.x, np.full(len(model.x), 2))
    blank = replace(model, curvature=Curvature.zero(*model.jacobian.shape), radius=0.1)
    return fitted(plan, blank, model.centre, (yield from steps.sample()))


def renew_noise(plan: Plan, model: Model) -> Steps[Model]:
    # With no sign of variation at all, the objective is the first suspect.
    varying = model.variation if model.variation.any() else np.eye(len(model.values))[0]
    noise = yield from measure_noise(model.centre, model.size, varying, plan.box, plan.random())
    return _with_noise(model, model, noise)


def _with_noise(model: Model, measured_on: Model, noise: Array) -> Model:
    return replace(model, noise_level=noise / np.maximum(measured_on.magnitude, TINY))


def _has_gradients(evaluation: Evaluation) -> bool:
    return len(evaluation.gradients) == len(evaluation.values)


def fitted(plan: Plan, old: Model, centre: Evaluation, samples: list[list[Evaluation]]) -> Model:
    """The model at `centre` from its stencil's samples and what the old model knew."""
    found, step = differences(centre, samples), centre.x - old.x
    measured = found.order > 0
    predicted = old.predict(step)[1]
    new = replace(old, centre=centre, jacobian=np.where(measured, found.slope, predicted))
    noise = np.maximum(new.noise, old.noise_level * np.abs(centre.values))

    resolved = np.abs(found.second) > SIGNIFICANT * np.outer(noise, found.second_gain)
    diagonal = np.where(found.order == 2, found.second * resolved, old.curvature.diagonal)
    bias = diagonal * np.where(found.order == 1, found.offset / 2, 0.0)
    jacobian, error = new.jacobian - bias, np.outer(noise, found.gain) + np.abs(bias) / 2
    error[:, ~measured] = np.inf if step.any() or not old.error.any() else old.error[:, ~measured]
    # Until some curvature is known, a one-sided slope may be off by any that is plausible.
    if not old.error.any():
        error += np.outer(new.variation, (found.order == 1) * np.abs(found.offset) / old.size**2)
    for output, gradient in centre.gradients.items():
        jacobian[output], error[output] = gradient, EPSILON * np.abs(gradient) + TINY

    new = replace(new, jacobian=jacobian, error=error)
    new = replace(new, curvature=_updated_curvature(old, new, found, diagonal))
    return replace(new, size=adapted_sizes(new, first_sizes(plan.start, plan.box), plan.box))


def _updated_curvature(old: Model, new: Model, found: Differences, diagonal: Array) -> Curvature:
    curvature, step, central = old.curvature, new.x - old.x, found.order == 2
    if central.any():
        curvature = curvature.with_diagonal(np.where(central, diagonal, curvature.diagonal))
    if step.any():
        residual = new.jacobian - old.jacobian - curvature.times(step)
        residual *= np.abs(residual) > SIGNIFICANT * (new.error + old.error)
        curvature = curvature.with_secant(step, residual, old.size)
    if new.centre.hessians:
        matrices = curvature.dense().matrices.copy()
        for output, hessian in new.centre.hessians.items():
            matrices[output] = hessian
        curvature = Dense(matrices)
    return curvature

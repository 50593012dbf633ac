"""Building a model at the start, and carrying it to a new point."""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from parmin.derivatives.finite_differences import Design, Differences, Stencil
from parmin.derivatives.noise import (
    NOISY,
    SHORT_LINE,
    SIGNIFICANT,
    NoiseEstimate,
    NoiseLine,
    measure_noise,
    short_line_noise,
)
from parmin.derivatives.scaling import Scaling, first_scales
from parmin.models.fitting import fitted
from parmin.models.hessian_update import with_updated_hessians
from parmin.models.hessians import Hessians
from parmin.models.observations import History, Observation
from parmin.models.quadratic_model import MOST_NOISE, Model
from parmin.problem.arrays import TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import objective_weights
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate

FIRST_STEP = 1e-3
"""The noise is not known yet, so the first differences take a step that stands a good deal."""
SHORT_LINE_POINTS = 3


def first_model(plan: Plan, x: Array) -> Steps[Model | Evaluation]:
    """The model at x, or the evaluation there if that fails."""
    model = yield from _opening(plan, x)
    return replace(model, steepest=model.variation) if isinstance(model, Model) else model


def _opening(plan: Plan, x: Array) -> Steps[Model | Evaluation]:
    """x goes out with its stencil and a glance at the noise, as far as they fit in one round."""
    scale, count = (
        Scaling.at(x, first_scales(plan.start, plan.box), plan.box).current,
        SHORT_LINE_POINTS,
    )
    count *= plan.noise is None and len(x) > 0
    design = _first_design(len(x), plan.spare(1 + count + len(x)))
    stencil = _stencil(plan, x, scale, design, FIRST_STEP, FIRST_STEP)
    glance = NoiseLine.from_point(x, SHORT_LINE * scale, count, plan.box, plan.random())
    ahead = [] if plan.differentiable else [*stencil.points, *glance.points][: plan.n_workers - 1]
    (centre,), _ = yield from both(evaluate([x]), evaluate(ahead, derivatives=False))
    if not centre.ok:
        return centre

    blank = _blank(centre, scale, np.full(len(centre.values), plan.noise or 0.0))
    if centre.has_gradients or not len(x):
        return fitted(plan, blank, centre, Differences.nothing(*blank.jacobian.shape))
    found, (positions, changes) = yield from both(stencil.measure(centre), glance.sample(centre))
    model = fitted(plan, blank, centre, found)
    model = replace(model, noise_estimate=replace(model.noise_estimate, magnitude=model.magnitude))
    if len(positions) > 1:
        if (noise := short_line_noise(positions, changes, model.magnitude)).any():
            model = fitted(plan, _with_noise(blank, model, noise, FIRST_STEP), centre, found)
        if not changes.any() or np.any(~changes.any(axis=0) & (model.variation > 0)):
            return (yield from rebuilt(plan, model))
    if model.forward_step > 30 * FIRST_STEP or np.any(model.scale > 1e4 * scale):
        return (yield from recentred(plan, _forgetful(model), centre, design))
    return model


def _first_design(n: int, spare: int) -> Design:
    """With nothing to go by, neighbouring variables are the likeliest to interact."""
    order = np.where(np.arange(n) < spare, 2, 1)
    pairs = ((i, i + gap) for gap in range(1, n) for i in range(n - gap))
    return Design(order, np.array(list(islice(pairs, max(spare - n, 0))), np.intp).reshape(-1, 2))


def _blank(centre: Evaluation, scale: Array, noise_level: Array) -> Model:
    m, n = len(centre.values), len(scale)
    return Model(
        centre,
        jacobian=np.zeros((m, n)),
        error=np.full((m, n), np.inf),
        hessians=Hessians.zero(m, n),
        history=History.blank(m, n),
        weights=objective_weights(m),
        scaling=Scaling(scale, scale),
        noise_estimate=NoiseEstimate(noise_level, np.abs(centre.values)),
        steepest=np.full(m, 1 / TINY),
    )


def _forgetful(model: Model) -> Model:
    shape = model.jacobian.shape
    return replace(model, hessians=Hessians.zero(*shape), history=History.blank(*shape))


def stencil_at(plan: Plan, model: Model, x: Array, design: Design) -> Stencil:
    """The stencil that `recentred` will use at x, for a method that wants to send it ahead."""
    scale = Scaling.at(x, model.scaling.least, plan.box).current
    return _stencil(plan, x, scale, design, model.forward_step, model.central_step)


def _stencil(
    plan: Plan, x: Array, scale: Array, design: Design, forward: float, central: float
) -> Stencil:
    stencil = Stencil.around(plan, x, np.where(design.order == 2, central, forward) * scale, design)
    cramped = plan.margins and stencil.is_cramped
    return Stencil.beside(plan, x, scale, forward, design) if cramped else stencil


def recentred(plan: Plan, model: Model, centre: Evaluation, design: Design) -> Steps[Model]:
    """Carry the model to an evaluated point."""
    if centre.has_gradients:
        design = Design(np.zeros_like(design.order))
    elif model.centre.has_gradients:  # The caller's derivatives have failed here.
        design = Design(np.maximum(design.order, 1))
    found = yield from stencil_at(plan, model, centre.x, design).measure(centre)
    return fitted(plan, model, centre, found)


def recentred_with_hessians(plan: Plan, model: Model, centre: Evaluation) -> Steps[Model]:
    """Carry the model to an evaluated point, and measure every Hessian there in full."""
    n = len(centre.x)
    model = yield from recentred(plan, model, centre, Design.complete(n))
    if not centre.has_gradients or len(centre.hessians) == len(centre.values):
        return model
    stencil = stencil_at(plan, model, centre.x, Design(np.ones(n, np.intp)))
    secants = [
        Observation.of_secant(
            near.x - centre.x, near.jacobian - model.jacobian, 4 * model.error, centre.x
        )
        for near in (yield from evaluate(stencil.points))
        if near.ok and near.has_gradients
    ]
    return with_updated_hessians(_forgetful(model), secants, np.zeros(n))


def rebuilt(plan: Plan, model: Model) -> Steps[Model]:
    """Doubt everything: measure the noise afresh, forget the curvature, difference centrally."""
    model = _forgetful((yield from renew_noise(plan, model)))
    return (yield from recentred(plan, model, model.centre, Design(np.full(len(model.x), 2))))


def recheck_noise(plan: Plan, model: Model) -> Steps[Model]:
    """The noise by a glance, or by a longer line if that is too short to see the rounding."""
    if plan.noise is not None:
        return model
    glance = NoiseLine.from_point(
        model.x, SHORT_LINE * model.scale, SHORT_LINE_POINTS, plan.box, plan.random()
    )
    noise = short_line_noise(*(yield from glance.sample(model.centre)), model.magnitude)
    if np.all((noise > 0) | (model.noise_estimate.level <= NOISY)):
        return _with_noise(model, model, noise)
    return (yield from renew_noise(plan, model))


def renew_noise(plan: Plan, model: Model) -> Steps[Model]:
    if plan.noise is not None or not len(model.x):
        return model
    # With no sign of variation at all, the objective is the first suspect.
    varying = (
        model.variation > 0 if model.variation.any() else objective_weights(len(model.values)) > 0
    )
    measure = partial(
        measure_noise,
        model.centre,
        known=model.noise * model.is_noisy,
        varying=varying,
        box=plan.box,
    )
    noise = yield from measure(model.scale, random=plan.random())
    if not model.is_noisy and _with_noise(model, model, noise).is_noisy:
        # Kinks nearby look like noise too, but less so on a shorter line that leads the other way.
        shorter = yield from measure(-model.scale / 20, random=plan.random())
        noise = np.where(shorter > noise / 4, np.minimum(noise, 2 * shorter), 0.0)
    return _with_noise(model, model, noise)


def _with_noise(model: Model, old: Model, noise: Array, step: float | None = None) -> Model:
    """Noise is kept as a share of the magnitude, so that must not count what the noise itself
    has faked in the `old` model, whose differences had this `step` or else its usual ones.
    """
    faked = 2 * SIGNIFICANT * noise[:, None]
    slope = np.abs(old.jacobian) * old.scale
    bend = old.sensitivity - slope - faked / (step or old.central_step) ** 2
    real = np.maximum(slope - faked / (step or old.forward_step), 0) + np.maximum(bend, 0)
    scale = np.abs(old.values) + real.max(axis=1, initial=0.0)
    scale = np.maximum(scale, np.minimum(old.magnitude, noise / MOST_NOISE / 10))
    return replace(model, noise_estimate=NoiseEstimate(noise / np.maximum(scale, TINY), scale))

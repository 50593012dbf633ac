"""Measuring the noise at a model's centre."""

from dataclasses import replace

import numpy as np

from parmin.problem.arrays import EPSILON, TINY, Array, Mask
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps
from parmin.solver.parts.noise import (
    NOISY,
    SHORT_LINE,
    SIGNIFICANT,
    NoiseEstimate,
    NoiseLine,
    last_digit,
    measure_noise,
    short_line_noise,
)
from parmin.solver.parts.quadratic.model import MOST_NOISE, Model

RECHECK_POINTS = 5
FINER = 1e-3
UNDERESTIMATE = 5
"""An estimate from so few points may be this many times too low."""
LOUDER = 3
"""It has more points than the first estimate, and so replaces one that is this many times lower."""


def recheck_noise(plan: Plan, model: Model) -> Steps[Model]:
    """The noise on a line far shorter than the first, where no curvature can pass for it; or on
    longer ones, if that is too short to see the rounding.
    """
    if plan.noise is not None or model.is_noise_measured or not len(model.x):
        return model
    reach = np.maximum(FINER * SHORT_LINE * model.scale, np.spacing(np.abs(model.x)) / FINER)
    line = NoiseLine.from_point(model.x, reach, RECHECK_POINTS, plan.box, plan.random())
    noise = short_line_noise(*(yield from line.sample(model.centre)), model.magnitude)
    noisy = model.noise_estimate.level > NOISY
    printed = np.array([last_digit(value) for value in model.values]) / np.sqrt(12)
    agrees = UNDERESTIMATE * np.maximum(noise, printed) > model.noise
    agrees &= noise < LOUDER * model.noise
    if agrees[noisy].all():
        return model
    if np.all(noise[noisy] > 0):
        return with_noise(model, model, np.where(agrees & noisy, model.noise, noise))
    return (yield from renew_noise(plan, model))


def renew_noise(plan: Plan, model: Model, held: Mask | bool = False) -> Steps[Model]:
    """The `held` variables move only if the others change nothing."""
    if plan.noise is not None or not len(model.x):
        return model
    # An output that has never changed may have so few digits that no step was long enough.
    varying, known = np.ones(len(model.values), bool), model.noise * model.is_noisy
    scale = np.where(held, SHORT_LINE * model.scale, model.scale)
    faint = NOISY * model.magnitude
    noise = yield from measure_noise(plan, model.centre, scale, known, varying, faint)
    return with_noise(model, model, noise)


def with_noise(model: Model, old: Model, noise: Array, step: float | None = None) -> Model:
    """Noise is kept as a share of the magnitude, so that must not count what the noise itself
    has faked in the `old` model, whose differences had this `step` or else its usual ones.
    """
    faked = 2 * SIGNIFICANT * noise[:, None]
    slope = np.abs(old.jacobian) * old.scale
    bend = old.sensitivity - slope - faked / (step or old.central_step) ** 2
    real = np.maximum(slope - faked / (step or old.forward_step), 0) + np.maximum(bend, 0)
    scale = np.abs(old.values) + real.max(axis=1, initial=0.0)
    scale = np.maximum(scale, np.minimum(old.magnitude, noise / MOST_NOISE / 10))
    # An output that is flat at zero has no share to give. What the line saw was its next piece.
    level = noise * (scale > EPSILON * noise) / np.maximum(scale, TINY)
    return replace(model, noise_estimate=NoiseEstimate(level, scale, None if step else model.x))

"""Variables whose values lie decades below their scales, as a concentration or a thin wall may.

A scale comes from the start. Differences, noise and tolerances are reckoned from it, so they say
little of a variable that has since become tiny, unless it is simply on its way to zero.
"""

import numpy as np

from parmin.problem.arrays import Array, Mask
from parmin.problem.objective import OBJECTIVE
from parmin.problem.requests import Steps, both
from parmin.solver.check.plateau import LOST
from parmin.solver.check.probes import Probes
from parmin.solver.check.tolerance import LUCK, NOISE_ALLOWED
from parmin.solver.parts.quadratic.model import NEAR_ZERO, Model

OUTGROWN = 100
"""A scale of this many times the variable's value no longer suits it."""

MATTERS = 1e-2
"""The share of the objective by which the variable's own value must count."""

DECADES = (1, 2, 3, 4.5, 6, 8, 10, 13)
"""By so many, a variable without an effect approaches its bound."""

RISES = np.r_[0.5, 1.5, 3:25:2.0]
"""By so many decades, a variable without an effect grows."""

UNDERFLOW = 1e-7
"""A slope below this share of the objective may be the error of its difference."""

INWARD = np.array([1e-7, 1e-5])
"""In scales: the steps off zero over which a smooth output has one slope."""

BESIDE_IDLE = (1e-4, 1e-2)
"""In scales: how far variables leave zero together."""


def dwarfed(model: Model) -> Mask:
    """The variables that are tiny beside their scales, and yet matter by the model."""
    size = np.abs(model.x)
    is_tiny = (size > 0) & (OUTGROWN * size < model.scale)
    return is_tiny & (np.abs(model.weights) @ _effects(model, size) >= MATTERS * abs(model.fun))


def _effects(model: Model, steps: Array) -> Array:
    """Of a step in each variable, on each output."""
    return (np.abs(model.jacobian) + np.abs(model.hessians.diagonal) * steps / 2) * steps


def is_misjudged(probes: Probes) -> Mask:
    """The variables whose scales, if too large, could mislead the check: by differences that are
    long beside x, by a typical objective that is far above the true one, or by faking noise.
    """
    model = probes.model
    variation = _effects(model, np.minimum(np.abs(model.x), model.scale))[OBJECTIVE].max()
    typical = max(abs(model.fun), NEAR_ZERO * variation)
    if model.typical_fun > OUTGROWN * typical or probes.tolerance.noticeable(model):
        return np.ones(len(model.x), bool)
    return np.abs(model.x) < model.central_step * model.scale


def are_nonzero(probes: Probes, variables: Mask) -> Steps[bool]:
    """Whether it is worse for them to be ten times smaller. A square that tends to zero is not."""
    model = probes.model
    (smaller,) = yield from probes.sample([np.where(variables, -0.9 * model.x, 0.0)])
    if not smaller.ok:
        return True
    cost = np.abs(model.weights) @ np.maximum(smaller.violations - model.centre.violations, 0.0)
    return bool(
        smaller.fun + 2 * cost - model.fun
        > MATTERS * abs(model.fun) + LUCK * probes.tolerance.noise
    )


def is_singular_at_zero(probes: Probes, variables: Mask) -> Steps[bool]:
    """Whether the slope off zero changes with each decade, as that of x ln x or of a root does."""
    model = probes.model
    steps = (variables * (t * model.scale - model.x) for t in (0.0, *INWARD))
    found = yield from probes.sample(steps)
    if not all(each.ok for each in found):
        return False
    at_zero, *inside = (each.values for each in found)
    near, far = (inside - at_zero) / INWARD[:, None]
    doubt = LUCK * NOISE_ALLOWED * model.noise / INWARD[0]
    return bool(np.any(np.abs(near - far) > MATTERS * model.steepest + doubt))


def probe_decades(probes: Probes) -> Steps[None]:
    yield from both(_probe_larger(probes), _probe_smaller(probes))


def _probe_larger(probes: Probes) -> Steps[None]:
    """In its logarithm a tiny variable has no slope, however much it would gain by growing."""
    plan, model = probes.plan, probes.model
    slopes = np.abs(model.weights) @ _effects(model, np.ones(len(model.x)))
    # With a slope, it is known how many decades are too few to matter.
    is_faint = plan.is_log & (slopes < probes.tolerance.refuting)
    steps = []
    for k in np.flatnonzero(is_faint):
        room = plan.box.upper[k] - model.x[k]
        rises = np.log(10) * RISES
        if slopes[k] > UNDERFLOW * abs(model.fun):
            rises = np.log(probes.tolerance.refuting / slopes[k]) + rises[:3]
        steps += [rise * np.eye(len(model.x))[k] for rise in np.unique(np.minimum(rises, room))]
    yield from probes.take(steps)


def _probe_smaller(probes: Probes) -> Steps[None]:
    """A variable may act decades nearer to a bound at zero than its differences have looked."""
    model, box = probes.model, probes.plan.box
    lagrangian = np.abs(model.weights) @ model.sensitivity
    is_faint = (lagrangian < LOST * min(model.typical_fun, abs(model.fun))) | model.history.inert
    has_room = (box.lower >= 0) & (model.x > OUTGROWN * box.lower) & (model.x > 0)
    lowered = [
        (10.0**-k - 1) * axis for axis in np.diag(model.x)[is_faint & has_room] for k in DECADES
    ]

    # On the bound, a difference that changed the objective by much may have leapt over a dip.
    axes = np.diag(box.inward(model.x) * model.scale)
    steepness = ((model.x == 0) & probes.active_set.held) * lagrangian / model.typical_fun
    inward = model.central_step * axes[LOST * steepness > 1]
    raised = [10.0**-k * axis for axis in inward for k in DECADES]

    # Or it has met a jump, which is there only while an idle variable is zero too, as in 0 ** 0.
    idle = axes[model.history.inert & (model.x == 0)].sum(axis=0)
    jumping = axes[(steepness > OUTGROWN) & idle.any()]
    joint = [t * (idle + axis) for axis in jumping for t in BESIDE_IDLE]
    yield from probes.sample([*lowered, *raised, *joint])

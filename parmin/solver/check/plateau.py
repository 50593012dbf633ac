"""Suspecting that a run has leapt onto ground where the variables no longer act."""

import numpy as np

from parmin.problem.arrays import TINY, Array, Mask
from parmin.problem.objective import OBJECTIVE
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, merge
from parmin.solver.check.probes import Probes
from parmin.solver.check.tolerance import NOISE_ALLOWED
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.trust_region import CAUTIOUS_RADIUS

STRAYED = 100
"""So many of its first scales from the start, a variable has left what the caller meant."""

LEAP = 0.5
"""In scales. Rounding too makes variables change nothing, but does so from the start."""

LOST = 1e-4
"""A variable has lost its effect if that is below this share of the objective."""

NARROW, LEVEL = 1e-2, 0.1
"""A valley's floor has less than this share of the curvature of its sides. It is level if it rises
by less than this share of the objective over a scale."""

INVOLVED, GROWN = 0.3, 10
"""It is suspect if a variable with this share in its direction has grown by this factor."""

SMALLER = 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4
"""The shares of its value at which a parameter without an effect is tried."""


def is_plateau(plan: Plan, first: Model, last: Model, has_strayed: bool = False) -> bool:
    """Whether many variables have lost the effect that they had at the start, or have followed a
    valley that levels out far from it. That an earlier point `has_strayed` so counts too.
    """
    if not _is_above_zero(plan, last):
        return False
    had = np.abs(first.gradient) > NOISE_ALLOWED * first.known_error[OBJECTIVE]
    had &= first.sensitivity[OBJECTIVE] > LOST * first.variation[OBJECTIVE]
    faint = last.sensitivity[OBJECTIVE] < LOST * min(last.typical_fun, abs(last.fun))
    # A variable that enters as a square has no effect at zero, and that is no plateau.
    faint &= np.abs(last.x) > CAUTIOUS_RADIUS * first.scale
    strayed = last.framed & (first.x != 0) & (np.abs(last.x - first.x) > STRAYED * first.scale)
    lost = had & (faint | strayed) & (plan.box.clearance(last.x) > 0)
    return has_strayed or 4 * int(lost.sum()) > len(lost)


def has_leapt_off(first: Model, last: Model) -> bool:
    """Whether a long way has led to where most variables no longer change anything."""
    lost = last.history.inert & ~first.history.inert
    return bool(2 * lost.sum() > len(lost) and first.length(last.x - first.x) > LEAP)


def level_valley(plan: Plan, start: Array, last: Model) -> Mask:
    """The variables that have grown far along a valley that has levelled out, as an exponent may.
    It is curved, so no straight probe finds that it falls again on the way back.
    """
    free = (plan.box.clearance(last.x) > 0) & ~last.history.inert
    if not _is_above_zero(plan, last) or not last.frame_quadratic or free.sum() < 2:
        return np.zeros_like(free)
    hessian = last.scaled_hessian()[np.ix_(free, free)]
    balance = 1 / np.sqrt(np.abs(np.diag(hessian)) + TINY)
    curvatures, directions = np.linalg.eigh(hessian * np.outer(balance, balance))
    heights = curvatures / 2 / np.abs(balance[:, None] * directions).max(axis=0) ** 2
    is_level = (curvatures < NARROW) & (heights < LEVEL * min(last.typical_fun, abs(last.fun)))
    shares = np.zeros(len(free))
    shares[free] = np.linalg.norm(directions[:, is_level], axis=1)
    return (shares > INVOLVED) & (start != 0) & (start * last.x > GROWN * start**2)


def past_saturation(probes: Probes) -> Steps[Array | None]:
    """A point at which the parameters of a fit that have no effect have one again, if being decades
    smaller gives them one. A rate that is too fast does nothing, so its term fits one reading.
    """
    model, box = probes.model, probes.plan.box
    if model.centre.residuals is None or not _is_above_zero(probes.plan, model):
        return None
    is_faint = model.sensitivity[OBJECTIVE] < LOST * abs(model.fun)
    axes = np.diag(model.x)[is_faint & (model.x != 0) & ~probes.plan.is_log]
    found = yield from merge(probes.sample((t - 1) * axis for t in SMALLER) for axis in axes)
    step = 0 * model.x
    for tried in found:
        acting = (each for each in tried if each.ok and abs(each.fun / model.fun - 1) > 10 * LOST)
        step += next(acting, model.centre).x - model.x
    return box.clip(model.x + step) if step.any() else None


def _is_above_zero(plan: Plan, last: Model) -> bool:
    """A minimum of zero, or one that constraints hold, needs no second opinion."""
    return len(last.values) == 1 and abs(last.fun) > plan.tol * last.typical_fun

"""The evidence that a quadratic model gives of a minimum, and when it is worth gathering."""

from dataclasses import replace

import numpy as np

from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both
from parmin.solver.check.active_set import ActiveSet
from parmin.solver.check.finding import Finding
from parmin.solver.check.kkt import Conditions, assess, with_multipliers
from parmin.solver.check.lanczos import suspect_subspace
from parmin.solver.check.probes import Probes
from parmin.solver.check.second_order import SecondOrderCheck
from parmin.solver.check.tolerance import NEGLIGIBLE, Tolerance
from parmin.solver.parts.differences import Design
from parmin.solver.parts.quadratic.conjugate_frame import (
    LONGEST,
    Subspace,
    affordable_directions,
    frame_height,
    is_ill_conditioned,
    with_frame,
)
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.quadratic.recentring import recentred

DROWNED = 8
"""A gain below this many times the noise allowed is one that errors in the slopes would promise."""
ALWAYS_CHECKED = 8
"""So many directions are checked one by one, however few the workers."""
USUAL_ITERATIONS, STEEP_ITERATIONS = 6, 20
"""More are, if it takes no longer than so many sets of forward differences."""
STEEP = 1e-3
"""A slope that could gain this share of the objective may be that of a valley's floor."""
FORESEEN = 0.01
"""The fit foresaw a probe's gain if it promised this share of it."""
SHRUNK = 0.1
"""A scale that curvature has cut to this share of its least is a sign of a kink."""


def is_due(
    plan: Plan, model: Model, conditions: Conditions, promised: float, length: float, early: bool
) -> bool:
    """Whether a point is worth examining, if a step of this length is `promised` to gain so much.

    A check that is complete needs no first-order test, and so may come `early`. It must at a
    minimum as flat as that of x^4, where the curvature vanishes with the slopes.
    """
    model = with_multipliers(model, conditions)
    tolerance = Tolerance.at(plan.tol, model)
    allowed = tolerance.close if conditions.polished else tolerance.allowing(promised, length)
    if promised > NEGLIGIBLE * allowed + DROWNED * tolerance.noise:
        return False
    # A step that promises nothing is suspect, unless the noise that was taken off explains it.
    is_sound = promised > -tolerance.noise * model.is_noisy
    if conditions.polished or not (early and is_sound and conditions.complementary):
        return conditions.polished
    active_set = ActiveSet.of(plan.box, model, conditions)
    dimension = (
        len(model.x) - np.count_nonzero(active_set.held) - np.count_nonzero(active_set.active)
    )
    return bool(dimension <= _checkable(plan, model, USUAL_ITERATIONS))


def by_curvature(probes: Probes, conditions: Conditions) -> Steps[Finding]:
    """Measure the curvature, and in the same rounds what that takes on trust."""
    plan, model, tolerance = probes.plan, probes.model, probes.tolerance
    finding, completed = yield from both(
        _second_order(probes, conditions), _completed(plan, model, conditions)
    )
    if finding.better:
        return finding

    conditions = assess(plan, completed)
    before, now = probes.active_set, ActiveSet.of(plan.box, completed, conditions)
    is_released = np.any(before.held & ~now.held) or np.any(before.active & ~now.active)
    # Directions that were not checked have only their slopes to vouch for them.
    is_level = conditions.stationary or conditions.first_order_gain <= tolerance.close
    is_upheld = conditions.complementary and (finding.is_complete or is_level)
    is_void = is_released or completed.unmeasured.any()
    if is_void or not (finding.is_confirmed and is_upheld):
        return replace(finding, model=completed, is_confirmed=False)
    fit = finding.model.frame_quadratic
    if fit and fit.centre is model.centre:
        completed = with_frame(completed, fit)
    return replace(finding, model=completed)


def _checkable(plan: Plan, model: Model, iterations: int) -> int:
    return max(ALWAYS_CHECKED, affordable_directions(plan, model, iterations))


def _second_order(probes: Probes, conditions: Conditions) -> Steps[Finding]:
    plan, active_set = probes.plan, probes.active_set
    model = probes.model = replace(probes.model, hessians=probes.model.hessians.uncorrected)
    subspace = whole = Subspace.tangent(plan, model, model.x, active_set.active, active_set.held)
    if not whole.dimension:
        return Finding(model, is_confirmed=True)

    steep = conditions.first_order_gain > STEEP * np.clip(
        abs(model.fun), STEEP * model.typical_fun, model.typical_fun
    )
    if whole.dimension > _checkable(plan, model, STEEP_ITERATIONS if steep else USUAL_ITERATIONS):
        subspace = yield from suspect_subspace(plan, model, whole)
        inert = np.diag(LONGEST * model.scale)[model.history.inert & whole.lone.any(axis=1)]
        yield from probes.widen_inert(list(inert), frame_height(plan, model))
    suspects_kink = bool(
        np.any(model.implausible | (model.scaling.most < SHRUNK * model.scaling.least))
    )
    finding = yield from SecondOrderCheck(probes, subspace, suspects_kink).run()

    # If the fit saw a gain that the coordinates had hidden, the method needs frames too.
    hidden = finding.better and (model.framed or finding.gain_left > FORESEEN * probes.gain)
    framed = bool(
        hidden
        and subspace is whole
        and not finding.is_rough
        and is_ill_conditioned(finding.model, whole)
    )
    model = replace(finding.model, framed=framed)
    return replace(finding, model=model, checked=subspace.dimension, dimension=whole.dimension)


def _completed(plan: Plan, model: Model, conditions: Conditions) -> Steps[Model]:
    """With the slopes that were only predicted measured here."""
    # The first differences are long, and at a limit they may have taken curvature for a slope.
    first = (model.history.steady == 0) & (np.diag(model.history.probed) == 0)
    pressed = (conditions.bound_multipliers != 0) | (conditions.multipliers @ model.jacobian != 0)
    order = np.where(first & pressed, 2, model.unmeasured)
    if model.centre.has_gradients or not order.any():
        return model
    return (yield from recentred(plan, model, model.centre, Design(order)))

"""The last step of a smooth method, within what the check has measured."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, evaluate
from parmin.solver.check.finding import Finding
from parmin.solver.check.kkt import Conditions, assess
from parmin.solver.check.probes import Probes
from parmin.solver.parts.quadratic.model import Model

CLOSE = 5
"""A step of this many times `tol`, in scales, is not worth a round of its own."""
CORRECTIONS = 2
"""The second is needed only if the first was long, or its own noise was unlucky."""


def polished(plan: Plan, finding: Finding, ahead: Sequence[Array]) -> Steps[Model]:
    """A last step, well within what was checked, makes x as accurate as the objective already is:
    the method's own, which went `ahead` with the check, and if need be that of the check's fit.
    """
    model = finding.model
    for x in ahead:
        model = yield from _stepped(plan, model, x)
    if finding.polish is None:
        return model
    if (
        model.length(finding.polish - model.x) > CLOSE * plan.tol
        or not assess(plan, model).polished
    ):
        model = yield from _stepped(plan, model, finding.polish)
    return model


def tightened(plan: Plan, model: Model, conditions: Conditions) -> Steps[Model]:
    """The model at the nearest point on the active limits, if that proves to lie on them.

    Under noise every step along the constraints misses them anew, by the errors of their slopes.
    A step that only goes back is short, and so does not.
    """
    near = model
    for _ in range(CORRECTIONS):
        x = Probes.around(plan, near, conditions).corrected(0 * model.x)
        if model.length(x - model.x) > model.central_step:
            break
        (centre,) = yield from evaluate([x])
        if not centre.ok:
            break
        near = replace(model, centre=centre, jacobian=model.predict(x - model.x)[1])
        if assess(plan, near).tight:
            return near
    return model


def _stepped(plan: Plan, old: Model, x: Array, may_correct: bool = True) -> Steps[Model]:
    """The model at x, where the fit knows the slopes, unless x is in any way worse."""
    on_bound = (old.x == plan.box.lower) | (old.x == plan.box.upper)
    x = np.where(on_bound & (np.abs(x - old.x) < plan.tol * old.scale), old.x, x)
    (centre,) = yield from evaluate([x])
    if not centre.ok or old.length(x - old.x) > math.sqrt(plan.tol):
        return old
    new = replace(old, centre=centre, jacobian=old.predict(x - old.x)[1])
    before, after = assess(plan, old), assess(plan, new)
    if may_correct and after.stationary > before.stationary and after.tight < before.tight:
        # The step is right, but has left a curved constraint by a hair.
        x = Probes.around(plan, new, after).corrected(0 * x)
        return (yield from _stepped(plan, old, x, may_correct=False))
    higher = old.weights @ (new.values - old.values) > np.abs(old.weights) @ old.noise
    passes = (
        after.feasible
        and after.complementary
        and after.polished >= before.polished
        and after.tight >= before.tight
    )
    return new if passes and not higher else old

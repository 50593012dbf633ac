"""Telling outputs that have a kink, or unknown noise, from ones that merely curve sharply."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parmin.derivatives.frames import FrameFit
from parmin.derivatives.noise import POSITIONS, SIGNIFICANT, NoiseLine, scatter
from parmin.models.quadratic_model import Model
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, evaluate
from parmin.steps.merit.function import Merit
from parmin.termination.tolerance import NOISE_ALLOWED

ROUGH = 0.02
"""Of the scatter about a line, the share that a quartic leaves. At a kink it is about a tenth."""
SHORT = 0.03
"""In scales. Over such a step a smooth output is a quartic to many digits."""
FAILURES = 3


@dataclass(eq=False)
class RoughnessWatch:
    """On smooth outputs, short steps rarely fail. So every few that do, one is looked into."""

    _failures: int = 0

    def is_rough(
        self, plan: Plan, model: Model, merit: Merit, tried: Sequence[Evaluation]
    ) -> Steps[bool]:
        if not (tried and tried[0].ok and model.length(step := tried[0].x - model.x) < SHORT):
            return False
        lost = merit.at(tried[0].values) - merit.at(model.values)
        self._failures += lost > 2 * merit.noise(model.values, model.noise)
        if self._failures < FAILURES:
            return False
        self._failures = 0
        return (yield from is_rough_along(plan, model, step))


def is_rough_along(plan: Plan, model: Model, step: Array) -> Steps[bool]:
    """Whether some output in the Lagrangian is no polynomial along a short step."""
    step = step * ~model.history.inert  # A rounded variable is no reason to change the method.
    # The line begins behind the centre, which may lie on the very kink.
    back = min(plan.box.reach(model.x, -step), 0.5)
    line = NoiseLine(model.x - back * step, (1 + back) * step, len(POSITIONS))
    points = map(plan.box.clip, line.points)
    evaluations = [model.centre, *(yield from evaluate(points, derivatives=False))]
    positions = np.r_[back / (1 + back), POSITIONS][[each.ok for each in evaluations]]
    changes = np.array([each.values - model.values for each in evaluations if each.ok])
    bent, left = (scatter(positions, changes, degree) for degree in (1, 4))
    rough = left > ROUGH * bent + NOISE_ALLOWED * model.noise
    return bool(np.any(rough & (model.weights != 0)))


def contradicts(
    plan: Plan, fit: FrameFit, weights: Array, position: Array, noise: float
) -> Steps[bool]:
    """Whether points close to the centre lie far off a fit, as they do at or beside a kink."""
    hessian = fit.combined(weights)[1]
    # Cubic terms may have passed for cross terms, so their part in the prediction is excused.
    own, whole = np.abs(np.diag(hessian)) @ position**2 / 2, abs(position @ hessian @ position / 2)
    excused, misses, changes = SIGNIFICANT * own + whole + noise, [], []
    for sign in (1, -1):
        (inner,) = yield from fit.frame.sample(plan, fit.centre.x, sign * position[np.newaxis])
        if not inner.ok or abs(weights @ fit.miss(inner)) <= excused * (sign > 0):
            return False
        misses.append(float(weights @ fit.miss(inner)))
        changes.append(float(weights @ (inner.values - fit.centre.values)))
    # On a kink both lie too high. Beside one they slope, where the fit has averaged the two sides.
    # Cubic terms also give the fit a wrong slope, but at a minimum there is no true one.
    odd, sloping = abs(misses[0] - misses[1]), abs(changes[0] - changes[1])
    beside = min(odd, sloping) if sloping > odd / 4 else 0.0
    return bool(max(abs(sum(misses)), beside) > 2 * excused)

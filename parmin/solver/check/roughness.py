"""Telling outputs that have a kink, or unknown noise, from ones that merely curve sharply."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeAlias

import numpy as np

from parmin.problem.arrays import Array, Mask
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate
from parmin.solver.check.tolerance import NOISE_ALLOWED
from parmin.solver.parts.frames import FrameQuadratic
from parmin.solver.parts.merit.function import Merit
from parmin.solver.parts.noise import POSITIONS, SIGNIFICANT, scatter
from parmin.solver.parts.quadratic.model import Model

ROUGH = 0.02
"""Of the scatter about a line, the share that a quartic leaves. At a kink it is about a tenth."""
SHORT = 0.03
"""In scales. Over such a step a smooth output is a quartic to many digits."""
ACROSS = 1e-3
"""In scales: the length of a line that looks for a kink."""
FAILURES = 3
PLAINLY = 1e3
"""A step that loses this many times the noise has failed for some other reason."""
CLOSE_UP = np.array([0.9963, 0.9977, 0.999])
"""Positions next to the end of the line. Noise scatters as much there, and a kink does not."""
QUIET = 0.01
"""Of the scatter on the whole line, the share that may remain close up if a kink is its cause."""

TURNED_BACK = 0.3
"""Beside the turn at a kink, how far the slopes may turn the other way on its sides."""

Span: TypeAlias = tuple[float, float]
"""The multiples of a step between which a line runs."""
WHOLE = (-0.5, 1.0)
"""It begins behind the centre, which may lie on the very kink."""


class Roughness(Enum):
    SMOOTH = auto()
    KINKED = auto()
    NOISY = auto()


@dataclass(eq=False)
class RoughnessWatch:
    """On smooth outputs, short steps rarely fail. So every few that do, one is looked into."""

    eager: bool = False
    """A method for kinks stands ready, so look into the first as well."""
    _failures: int = 0

    def after(
        self, plan: Plan, model: Model, merit: Merit, tried: Sequence[Evaluation]
    ) -> Steps[Roughness]:
        """What the outputs have proved to be, once these steps from the model were tried."""
        if not (tried and tried[0].ok and model.length(step := tried[0].x - model.x) < SHORT):
            return Roughness.SMOOTH
        lost = merit.at(tried[0].values) - merit.at(model.values)
        noise = merit.noise(model.values, model.noise)
        if lost <= 2 * noise:
            return Roughness.SMOOTH
        self._failures += 1
        due = self._failures % FAILURES == 0
        if not (due or (self.eager and self._failures == 1 and lost > PLAINLY * noise)):
            return Roughness.SMOOTH
        roughness = yield from roughness_along(plan, model, step)
        return roughness if due or roughness is Roughness.KINKED else Roughness.SMOOTH


def is_on_kink(plan: Plan, model: Model) -> Steps[bool]:
    """A line in a random direction crosses any kink that passes close by."""
    step = ACROSS * model.scale * plan.random().uniform(-1, 1, len(model.x))
    step = np.where(plan.box.blocks(model.x, -step), -step, step)
    step = plan.box.clip(model.x + step) - model.x
    return (yield from roughness_along(plan, model, step)) is Roughness.KINKED


def roughness_along(
    plan: Plan, model: Model, step: Array, span: Span = WHOLE, is_long: bool = False
) -> Steps[Roughness]:
    """Whether some output in the Lagrangian is no polynomial along a short step, and why not.

    A step that `is_long` may cross a whole peak, which is smooth at a closer look.
    """
    step = step * ~model.history.inert  # A rounded variable is no reason to change the method.
    first = max(span[0], -plan.box.reach(model.x, -step))
    width = min(span[1], max(plan.box.reach(model.x, step), 1.0)) - first

    def sample(positions: Array) -> Steps[tuple[Array, Array]]:
        points = (plan.box.clip(model.x + (first + t * width) * step) for t in positions)
        evaluations = yield from evaluate(points, derivatives=False)
        changes = [each.values - model.values for each in evaluations if each.ok]
        ok = np.array([each.ok for each in evaluations], bool)
        return positions[ok], np.reshape(changes, (-1, len(model.values)))

    (positions, changes), _ = yield from both(
        sample(POSITIONS), sample(CLOSE_UP[: plan.spare(len(POSITIONS))])
    )
    if first <= 0:
        positions, changes = np.r_[-first / width, positions], np.pad(changes, [(1, 0), (0, 0)])
    matters = (model.weights != 0) | (model.centre.violations > 0)
    bent, left = (scatter(positions, changes, degree) for degree in (1, 4))
    rough = (left > ROUGH * bent + NOISE_ALLOWED * model.noise) & matters
    if not rough.any() or (is_long and not _turn_one_way(positions, changes)[rough].any()):
        return Roughness.SMOOTH
    positions, changes = yield from sample(np.r_[CLOSE_UP, 1.0])
    # Equal values mean that the points share a step of the rounding.
    resolved = np.all(np.diff(changes, axis=0) != 0, axis=0) & (len(positions) > 2)
    quiet = resolved & (scatter(positions, changes, 1) < QUIET * left)
    return Roughness.KINKED if quiet[rough].all() else Roughness.NOISY


def _turn_one_way(positions: Array, changes: Array) -> Mask:
    """At a kink the slopes do. Over a narrow peak they turn back by as much."""
    positions, order = np.unique(positions, return_index=True)
    turns = np.diff(np.diff(changes[order], axis=0) / np.diff(positions)[:, None], axis=0)
    up, down = turns.max(axis=0), -turns.min(axis=0)
    one_way: Mask = np.minimum(up, down) < TURNED_BACK * np.maximum(up, down)
    return one_way


def contradicts(
    plan: Plan, fit: FrameQuadratic, weights: Array, position: Array, noise: float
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

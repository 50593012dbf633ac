"""Cut planes of outputs that have kinks, by differences along the axes of a metric.

Trial points tend to lie on kinks, where differences mean nothing. So each plane is taken a little
aside, in a random direction.
"""

import math
from dataclasses import dataclass

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate
from parmin.solver.methods.bundle.metric import Metric
from parmin.solver.parts.projection import projected
from parmin.solver.parts.quadratic.model import Model

RETRIES = (0.6, 0.3)
"""The shares of a difference step to try in its place, if it fails."""
LOCALITY = 0.1
"""A plane is lowered by at least this times its squared distance."""
FLATTEST = 0.1
"""Distances count as if the objective curved by at least this share of its worth over a scale."""


@dataclass(frozen=True, eq=False)
class Cut:
    point: Evaluation
    jacobian: Array
    """Shape (m, n)."""
    steps: Array
    """Of its differences, one in each row."""

    def values_at(self, x: Array) -> Array:
        return self.point.values + (x - self.point.x) @ self.jacobian.T

    def seen(self, point: Evaluation) -> Array:
        """The values there of the outputs to which it is tangent."""
        return point.values


def cost_of_cut(model: Model) -> int:
    return 1 if model.centre.has_gradients else len(model.x) + 1


def cuts_in_round(plan: Plan, model: Model) -> int:
    return int(np.clip(plan.n_workers // cost_of_cut(model), 1, 2 * len(model.x) + 4))


def nearness(metric: Metric, model: Model) -> Metric:
    return metric.within(model.scale / math.sqrt(FLATTEST * model.typical_fun))


def doubts_at(offsets: Array, metric: Metric, model: Model) -> Array:
    """How much too high planes may lie, so far from where they were taken."""
    return LOCALITY * nearness(metric, model).squared_lengths(offsets)


def cut_near(
    plan: Plan, x: Array, metric: Metric, length: float, aside: Array
) -> Steps[Cut | None]:
    """By steps of this `length`, after a move `aside` along the metric's axes. None if it fails."""
    box = plan.box
    held = box.clearance(x) <= length * metric.extents
    axes, inward = metric.axes(apart=held), box.inward(x)
    steps = length * (axes * np.where(held, inward, 1)).T
    lowest, highest = steps.min(axis=0, initial=0), steps.max(axis=0, initial=0)
    x = np.clip(x + ~held * (axes @ aside), box.lower - lowest, box.upper - highest)
    x = projected(plan, box.clip(x), reach := highest - lowest, clearance=len(x))

    ahead = [] if plan.differentiable else list(box.clip(x + steps))
    (base,), _ = yield from both(evaluate([x]), evaluate(ahead, derivatives=False))
    if not base.ok or base.has_gradients:
        return Cut(base, base.jacobian, steps) if base.ok else None
    ends = yield from evaluate(box.clip(x + steps), derivatives=False)
    for share in RETRIES:
        failed = [k for k, end in enumerate(ends) if not end.ok]
        again = yield from evaluate(box.clip(x + share * steps[failed]), derivatives=False)
        for k, end in zip(failed, again, strict=True):
            ends[k] = end
    if not all(end.ok for end in ends):
        return None
    # Rounding has changed the steps, and may have left too little of them.
    taken = np.array([end.x - x for end in ends]) / reach
    slopes, _, rank, _ = np.linalg.lstsq(taken, [end.values - base.values for end in ends])
    return Cut(base, slopes.T / reach, steps) if rank == len(x) else None

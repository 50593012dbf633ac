"""Where to set out from when other runs have evaluated the model before."""

from collections.abc import Sequence

import numpy as np

from parmin.derivatives.scaling import first_scales
from parmin.models.regression import jacobian_near, nearest
from parmin.problem.arrays import TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import CONSTRAINTS, OBJECTIVE
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, evaluate
from parmin.problem.results import Iterate

SAME = 1e-9
"""In the variables' scales. A change of variables may have rounded a point."""
APART = 1e-2
"""Candidates closer together than this are one."""
MOST_CANDIDATES = 60
MOST_VARIABLES = 200
FURTHEST = 0.3
"""A point that has to change by a larger share to be feasible is not only just infeasible."""
LEAST_SHARE = 1e-2
DISTRUST = 2.0
"""How much the cost of a step back to the constraints grows, relatively, with its length."""


def warm_starts(plan: Plan, starts: Sequence[Array]) -> Steps[list[Array]]:
    """The first of the `starts` is the best earlier point, which begins the history.

    After a limit has been tightened, that may be a poor design, while the old minimum is only just
    infeasible and is the better place to go on from. Further starts that an earlier run has made
    already would only lead the same way again.
    """
    scale = first_scales(plan.start, plan.box)
    first, *others = starts
    unexplored = [x for x in others if not nearest(plan.earlier, x, scale, 1, SAME)]
    if not nearest(plan.earlier, first, scale, 1, SAME):
        return [first, *unexplored]
    (best,) = yield from evaluate([first])
    if best.ok and 0 < len(first) <= MOST_VARIABLES:
        candidates = [best, *_candidates(plan.earlier, best, scale)]
        chosen = min(candidates, key=lambda each: _prospect(each, plan.earlier, scale))
        if chosen is not best:
            yield Iterate(best)
            first = chosen.x
    return [first, *unexplored]


def _candidates(earlier: Sequence[Evaluation], best: Evaluation, scale: Array) -> list[Evaluation]:
    """Points that are lower than the best, and than any that violates the constraints less."""
    lower = [each for each in earlier if each.ok and each.fun < best.fun]
    if not lower:
        return []
    sizes = np.median(np.abs([each.values for each in earlier if each.ok]), axis=0) + TINY
    front = [best]
    for each in sorted(lower, key=lambda each: float(np.max(each.violations / sizes))):
        if each.fun < front[-1].fun and np.max(np.abs(each.x - front[-1].x) / scale) > APART:
            front.append(each)
    return front[1 : 1 + MOST_CANDIDATES]


def _prospect(point: Evaluation, earlier: Sequence[Evaluation], scale: Array) -> float:
    """The objective, plus what a step to the furthest violated constraint could add to it."""
    if not point.maxcv:
        return point.fun
    scale = np.maximum(scale, np.abs(point.x))
    near = nearest(earlier, point.x, scale, 4 * (len(point.x) + 1), 3 * APART)
    if (jacobian := jacobian_near(point, near, scale)) is None:
        return np.inf
    # Where an output blows up as 1 / x does, a step that is short only in the scales cures little.
    shares = np.maximum(np.abs(point.x) / scale, LEAST_SHARE)
    slopes = np.linalg.norm(jacobian * shares, axis=1)
    distance = np.max(point.violations[CONSTRAINTS] / np.maximum(slopes[CONSTRAINTS], TINY))
    if distance > FURTHEST:
        return np.inf
    return float(point.fun + slopes[OBJECTIVE] * distance * (1 + DISTRUST * distance))

"""Noticing that a run is stuck against the edge of a region where evaluations fail.

A method learns nothing from a failure but to take a shorter step, so it would creep towards such
an edge for ever. Most edges limit one variable, as a thickness that must be positive. Those are
located, and the method starts again with a bound there. Any other edge calls for a method of its
own.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from parmin.problem.arrays import Array, unit_rows
from parmin.problem.box import Box
from parmin.problem.evaluation import Cause, Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, evaluate, merge
from parmin.problem.results import Status, Verdict
from parmin.solver.check import verdicts
from parmin.solver.check.tolerance import NOISE_ALLOWED
from parmin.solver.check.unbounded import falls_without_limit
from parmin.solver.parts.bisection import last_working
from parmin.solver.parts.scaling import first_scales

CLOSE = 1e-3
"""In scales. From further off, a method may yet turn aside."""
FAILURES = 4
"""In one direction, and no success. If a tenth of all points fail, chance gives that 1 in 1e4."""
ALIGNED = 0.99
"""The cosine within which points lie in one direction."""
ITERATIONS = 12
"""Failures are remembered for so many: enough to see FAILURES if only every other step fails."""
FINE = 0.01
"""An edge is located to this share of `tol`, so that what lies between counts for nothing."""
BEYOND = (1.7, 3.0)
"""Multiples of a blocked step that must fail too. Scattered failures leave gaps."""

ASIDE = 0.01
"""In scales. An edge is a bound if it stays where it is when the other variables move so far."""


class Edges:
    """Sees what a method's points gave, and tells when it is stuck."""

    def __init__(self, plan: Plan, bounds: Box) -> None:
        """`bounds` are the caller's. Those of the plan include the edges that were found before."""
        self._plan, self._bounds = plan, bounds
        self.found: Box | None = None
        """The bounds to start again with."""
        self._recent: deque[list[tuple[Array, bool]]] = deque([[]], maxlen=ITERATIONS)
        self.blocked_step: Array | None = None
        """The latest that met an edge which is no bound."""
        self._excused = plan.start + np.inf
        """Where failures proved to be scattered, or to lie beyond the minimum."""

    def note(self, evaluations: list[Evaluation]) -> None:
        self._recent[-1] += [(each.x, each.ok) for each in evaluations if _tells(each)]

    def met(self, x: Array) -> Steps[bool]:
        """After each iteration: whether an edge holds x. If it is a bound, it is then `found`."""
        step = self._blocked(x, [each for part in self._recent for each in part])
        self._recent.append([])
        if step is None or np.all(np.abs(x - self._excused) < CLOSE * _scale(self._plan, x)):
            return False
        plan = self._plan
        beyond = yield from evaluate(
            (plan.box.clip(x + t * step) for t in BEYOND), derivatives=False
        )
        box: Box | None = plan.box
        if not any(each.ok for each in beyond):
            box = yield from _bounded(plan, x, step, np.abs(step) / 10)
        if box and box is not plan.box:
            box = yield from _bounded(plan, x, step, FINE * plan.tol * _scale(plan, x))
        if box is plan.box:
            self._excused = x
            return False
        self.found, self.blocked_step = box, None if box else step
        return True

    def judged(self, verdict: Verdict, x: Array) -> Steps[Verdict]:
        """The verdict stands unless it rests on a bound that is really an edge."""
        plan, end = self._plan, verdict.iterate
        if not (end and end.assessment):
            return verdict
        box, scale, pressure = plan.box, _scale(plan, x), end.assessment.bound_multipliers
        near = plan.tol * scale
        below = (box.lower > self._bounds.lower) & ((pressure > 0) | (x - box.lower <= near))
        above = (box.upper < self._bounds.upper) & ((pressure < 0) | (box.upper - x <= near))
        if not (held := np.flatnonzero(below | above).tolist()):
            return verdict

        inward = (1.0 * below - above) * scale
        if (yield from _all_work([self._bounds.clip(x - CLOSE * inward)])):
            self.found = self._bounds  # It has receded, now that the other variables have moved.
            return verdicts.ON_EDGE
        # The bound has kept the method from a pole, if there is one.
        noise = NOISE_ALLOWED * end.noise
        if end.assessment.feasible and (yield from falls_without_limit(box, x, inward, noise)):
            return replace(verdicts.POLE, iterate=end)
        sides = [f"{'below' if below[i] else 'above'} {plan.name(i)} = {x[i]:.6g}" for i in held]
        if verdict.status is not Status.SOLVED:
            return verdicts.ON_EDGE
        return replace(
            verdict, message=verdict.message + verdicts.on_edge_remark(FINE * plan.tol, sides)
        )

    def _blocked(self, x: Array, tried: list[tuple[Array, bool]]) -> Array | None:
        """A short step that fails, as all others in its direction do."""
        failed = {point.tobytes(): point for point, worked in tried if not worked}
        if len(failed) < FAILURES:
            return None
        scale = _scale(self._plan, x)
        failures = (np.array(list(failed.values())) - x) / scale
        successes = (np.array([x, *(point for point, worked in tried if worked)]) - x) / scale
        lengths, reaches = np.abs(failures).max(axis=1), np.abs(successes).max(axis=1)
        close = np.flatnonzero(lengths < CLOSE)
        close = close[np.argsort(lengths[close], kind="stable")]
        directions = unit_rows(failures[close]).T
        alike = unit_rows(failures) @ directions > ALIGNED
        past = (unit_rows(successes) @ directions > ALIGNED) & (reaches[:, None] >= lengths[close])
        blocked = close[(alike.sum(axis=0) >= FAILURES) & ~past.any(axis=0)]
        return failures[blocked[0]] * scale if len(blocked) else None


def _tells(evaluation: Evaluation) -> bool:
    """Whether it says anything of the model at its point."""
    causes = Cause.NOT_FINITE, Cause.EXCEPTION, Cause.PROGRAM
    return evaluation.failure is None or evaluation.failure.cause in causes


def _bounded(plan: Plan, x: Array, step: Array, width: Array) -> Steps[Box | None]:
    """With a bound for each variable whose own part of the step meets an edge, if bounds fit it.
    The plan's own box if the objective turns up before the edge, as at a logarithmic barrier.
    """
    box, scale = plan.box, _scale(plan, x)
    ends = box.clip(x + step)
    moving = np.flatnonzero(ends != x).tolist()
    edges = x + np.nan
    alone = [np.where(np.arange(len(x)) == i, ends, x) for i in moving]
    tried = yield from evaluate(alone, derivatives=False)
    crossing = {i: each.x for i, each in zip(moving, tried, strict=True) if not each.ok}
    share = plan.split(max(len(crossing), 1))
    found = yield from merge(last_working(share, x, end, width) for end in crossing.values())
    for i, (point, worked) in zip(crossing, found, strict=True):
        values = [each.fun for each in worked]
        if values and min(values) < min(values[0], values[-1]):
            return box
        edges[i] = point[i]
    lower = np.where((step < 0) & (edges < box.upper), edges, box.lower)
    upper = np.where((step > 0) & (edges > box.lower), edges, box.upper)
    bounded = (lower > box.lower) | (upper < box.upper)
    aside = ASIDE * scale * plan.random().uniform(-1, 1, len(x))
    corners = [np.where(bounded, edges, box.clip(x + sign * aside)) for sign in (1, -1)]
    return Box(lower, upper) if bounded.any() and (yield from _all_work(corners)) else None


def _all_work(points: Iterable[Array]) -> Steps[bool]:
    return all(each.ok for each in (yield from evaluate(points)))


def _scale(plan: Plan, x: Array) -> Array:
    return np.maximum(first_scales(plan.start, plan.box), np.abs(x))

"""Confidence intervals from the profile likelihood, as in Bates and Watts (1988), chapter 6.

A variable's profile is the least loss that the others can reach while it is held. Its interval is
where that stays below a threshold. Each side of each interval is one search:

1. Hold the variable at a distance from the minimum, and solve for the others. The first distance,
   and their start, come from the linear fit.
2. The root of the rise in the loss is nearly linear in the distance, so a secant gives the next.
3. End when the distance has settled, at a bound, or when the loss stays low however far it goes.

Only the solves at the end pay for the check. The searches share their rounds, and one that finds
a lower loss than the minimum ends them all.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial

import numpy as np

from parmin.problem.arrays import Array, Mask
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, merge
from parmin.problem.results import Status
from parmin.solver.control.history import History, rank, withhold
from parmin.solver.control.solve import Solver
from parmin.solver.parts.projection import projected
from parmin.solver.parts.translation import translated
from parmin.solver.search.discrete.assignment import Restriction

SETTLED = 0.02
"""A secant that changes the distance by less than this share is taken on trust. Its own error is
about the square of that."""
ROUGH_ITERATIONS, ROUGHLY = 1, 0.1
"""Until the distance has settled to this share, a solve takes so many steps and is not checked."""
SURELY_INSIDE = 0.9
"""A rough solve that is higher than this might mislead the secant of those that are checked."""
WILD = 2.0
"""A point that is higher says little of where the others lie at the threshold."""
GROWTH = 4.0
"""Of the distance, while the loss stays low. It grows by as much again with each solve."""
MOST_SOLVES = 20
"""On one side. Bisection alone would have settled by then."""
PRECISION = 1e-3
"""The share of the threshold's rise to which a loss must be known."""
VAGUE = 10.0
"""In scales. The first distance is no longer, however little the linear fit says."""


class End(Enum):
    """What ends an interval on one side."""

    THRESHOLD = auto()
    BOUND = auto()
    NOTHING = auto()
    FAILURE = auto()
    """Beyond it the model fails, or the constraints cannot be met."""
    UNCHECKED = auto()
    """The threshold, but a fit beyond it was not shown to be a minimum."""


@dataclass(frozen=True, eq=False)
class Side:
    value: float
    end: End
    points: list[tuple[float, float]]
    """The variable and the loss at each solve that gave one."""


@dataclass(frozen=True, eq=False)
class _Trial:
    distance: float
    height: float
    """The root of the loss's rise over the threshold's. It is infinite if there is no loss."""
    point: Evaluation | None
    is_checked: bool = True


class _Ray:
    """What is known of one side of variable k's profile."""

    def __init__(self, centre: Evaluation, k: int, step: Array, bound: float, far: float) -> None:
        self.k, self.bound = k, bound
        self.limit = abs(bound - centre.x[k]) if math.isfinite(bound) else far
        self.trials = [_Trial(0.0, 0.0, centre)]
        self._x, self._tangent = centre.x, step / abs(step[k])
        self._path = {0.0: centre.x}
        """The best point at each distance that is not far beyond the threshold."""

    def value(self, distance: float) -> float:
        is_on_bound = distance == self.limit and math.isfinite(self.bound)
        return self.bound if is_on_bound else self._x[self.k] + distance * self._tangent[self.k]

    def note(self, trial: _Trial) -> None:
        self.trials.append(trial)
        if trial.point and trial.height < WILD:
            self._path[trial.distance] = trial.point.x

    def predicted(self, distance: float) -> Array:
        """On the line through the two nearest points of the path, or else on its tangent."""
        near, *others = sorted(self._path, key=lambda each: abs(each - distance))
        slope = self._tangent
        if others:
            slope = (self._path[others[0]] - self._path[near]) / (others[0] - near)
        start = self._path[near] + (distance - near) * slope
        start[self.k] = self.value(distance)
        return start


@dataclass(eq=False)
class Profiles:
    solve: Solver
    maxiter: int
    plan: Plan
    centre: Evaluation
    jacobian: Array
    """Of the residuals, scaled so that the loss rises by about |J d|^2."""
    scale: Array
    furthest: Array
    """An interval that reaches this far does not close."""
    movable: Mask
    rises: Array
    """For each variable, from the minimum to its threshold."""
    allowance: float
    """A loss that is lower by no more than this is no other minimum."""
    lower: tuple[int, Evaluation] | None = None
    """A variable whose profile has led below the minimum, and where to."""
    _running: int = field(default=0, init=False)

    def search(self) -> Steps[dict[int, tuple[Side, Side]]]:
        """For each movable variable. They mean nothing if a `lower` point is found."""
        variables = np.flatnonzero(self.movable).tolist()
        self._running = 2 * len(variables)
        steps = zip(variables, self._linear_steps(), strict=True)
        sides = yield from merge(self._side(k, way * step) for k, step in steps for way in (-1, 1))
        return dict(zip(variables, zip(sides[::2], sides[1::2], strict=True), strict=True))

    def _linear_steps(self) -> Iterator[Array]:
        """To the upper end of each interval by the linear fit. A weak prior keeps them finite."""
        units = VAGUE * self.scale[self.movable]
        columns = self.jacobian[:, self.movable] * units / math.sqrt(self.rises.min())
        triangle = np.linalg.qr(np.vstack([columns, np.eye(len(units))]), mode="r")
        root = units[:, np.newaxis] * np.linalg.inv(triangle)
        for row, rise in zip(root, self.rises[self.movable], strict=True):
            step = np.zeros(len(self.scale))
            step[self.movable] = root @ row / np.linalg.norm(row)
            yield step * math.sqrt(rise / self.rises.min())

    def _side(self, k: int, step: Array) -> Steps[Side]:
        way = math.copysign(1.0, step[k])
        bound = (self.plan.box.upper if way > 0 else self.plan.box.lower)[k]
        ray = _Ray(self.centre, k, step, bound, self.furthest[k])
        distance, end = yield from self._crossing(ray, abs(step[k]), is_rough=True)
        if end not in (End.BOUND, End.NOTHING):
            ray.trials = [each for each in ray.trials if each.height < SURELY_INSIDE]
            distance, end = yield from self._crossing(ray, distance, is_rough=False)
        self._running -= 1
        points = [(float(e.point.x[k]), e.point.fun) for e in ray.trials[1:] if e.point]
        return Side(bound if end is End.NOTHING else ray.value(distance), end, points)

    def _crossing(self, ray: _Ray, distance: float, is_rough: bool) -> Steps[tuple[float, End]]:
        """Steps 2 and 3."""
        for _ in range(MOST_SOLVES):
            if self.lower:
                break
            trial = yield from self._trial(ray, min(distance, ray.limit), is_rough)
            ray.note(trial)
            if trial.distance == ray.limit and trial.height < 1:
                return ray.limit, End.BOUND if math.isfinite(ray.bound) else End.NOTHING
            if is_rough and not trial.point:  # One step may be too few to meet the constraints.
                return trial.distance, End.FAILURE
            distance, end = _next_distance(ray.trials, ROUGHLY if is_rough else SETTLED)
            if end and distance < ray.limit:
                return distance, end
        return min(distance, ray.limit), End.UNCHECKED

    def _trial(self, ray: _Ray, distance: float, is_rough: bool) -> Steps[_Trial]:
        """Step 1."""
        k, start, threshold = ray.k, self.plan.box.clip(ray.predicted(distance)), self.rises[ray.k]
        free = self.movable & (np.arange(len(start)) != k)
        held = Restriction(start, free, self.plan.box, np.zeros(len(self.centre.values)))
        tol = PRECISION * threshold / (abs(self.centre.fun) + threshold)
        if len(self.centre.values) > 1:  # It also says how far a constraint may be violated.
            tol = min(tol, self.plan.tol)
        plan = held.inner_plan(replace(self.plan.split(self._running), tol=tol))
        history = History(ROUGH_ITERATIONS if is_rough else self.maxiter, withhold)
        solving = partial(self.solve, plan, projected(plan, start[free], self.scale[free]), history)
        verdict = yield from translated(solving, held)

        found = verdict.iterate or history.best
        if not found or rank(found)[0] > 0:
            return _Trial(distance, math.inf, None)
        point = held.outer_evaluation(found.evaluation)
        rise = point.fun - self.centre.fun
        if -rise > max(self.allowance, PRECISION * threshold):
            self.lower = min(self.lower or (k, point), (k, point), key=lambda each: each[1].fun)
        height = math.sqrt(max(rise, 0.0) / threshold)
        return _Trial(distance, height, point, verdict.status is Status.SOLVED)


def _next_distance(trials: list[_Trial], precision: float) -> tuple[float, End | None]:
    """Step 2, with bisection for a safeguard as in Dekker's method. With the end, if it is one."""
    outside = min((e for e in trials if e.height >= 1), key=lambda e: e.distance, default=None)
    far = outside.distance if outside else math.inf
    near = max(each.distance for each in trials if each.distance < far)
    best, second = sorted(trials, key=lambda each: abs(each.height - 1))[:2]
    slope = (second.height - best.height) / (second.distance - best.distance)
    secant = best.distance + (1 - best.height) / slope if 0 < slope < math.inf else math.inf

    is_doubtful = any(not each.is_checked and each.height >= 1 for each in (outside, best) if each)
    crossing = End.UNCHECKED if is_doubtful else End.THRESHOLD
    is_between = near <= secant <= far
    if is_between and abs(secant - best.distance) <= precision * best.distance:
        return secant, crossing
    if not outside:
        return min(secant if is_between else math.inf, near * GROWTH ** (len(trials) - 1)), None
    if far - near <= precision * far:
        return ((near + far) / 2, crossing) if outside.point else (near, End.FAILURE)
    # After a long leap, the middle in the logarithm is the better guess.
    middle = math.sqrt(near * far) if near else far / GROWTH
    return secant if near < secant < far and trials[-1] in (best, second) else middle, None

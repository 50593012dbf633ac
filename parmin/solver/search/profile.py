"""Confidence intervals from the profile likelihood, as in Bates and Watts (1988), chapter 6.

A variable's profile is the least loss that the others can reach while it is held. Its interval is
where that stays below a threshold. Each side of each interval is one search:

1. Hold the variable at a distance from the minimum, and solve for the others. The first distance,
   and their start, come from the linear fit.
2. The root of the rise in the loss is nearly linear in the distance, so a secant gives the next.
3. End when the distance has settled, at a bound, or when the loss stays low however far it goes.

Only the solves at the end pay for the check, and one that starts near its minimum need not even
take its step. The searches share their rounds, and one that finds a lower loss than the minimum
ends them all.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from parmin.problem.arrays import Array, Mask
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, merge
from parmin.problem.results import Status
from parmin.solver.check.tolerance import LUCK
from parmin.solver.control.history import History, rank, withhold
from parmin.solver.control.solve import solve_locally
from parmin.solver.control.strategy import Strategy
from parmin.solver.methods.gauss_newton.forecast import forecast
from parmin.solver.parts.projection import projected
from parmin.solver.parts.translation import translated
from parmin.solver.search.discrete.assignment import Restriction
from parmin.solver.search.profile_ray import SURELY_INSIDE, End, Ray, Trial
from parmin.solver.search.rounds import Rounds

STRATEGY = Strategy.of("auto", None, None, "evaluation")
"""Whichever method found the minimum, the many solves near it are left to the quickest."""
SETTLED = 0.02
"""A secant that changes the distance by less than this share is taken on trust. Its own error is
about the square of that."""
ROUGH_ITERATIONS, ROUGHLY = 1, 0.1
"""Until the distance has settled to this share, a solve takes so many steps and is not checked."""
FORESEEN = 1 - SURELY_INSIDE**2
"""A rough solve spares a step that promises no more than this share of the threshold's rise. A
point that it puts surely inside is then inside even if the step would have gained nothing."""
MOST_SECTIONS = 4
"""Of a bracket at once, if there are workers for them."""
MOST_SOLVES = 20
"""On one side. Bisection alone would have settled by then."""
PRECISION = 0.01
"""The share of the threshold's rise to which a loss is checked. An end moves by half of that."""
VAGUE = 10.0
"""In scales. The first distance is no longer, however little the linear fit says."""


@dataclass(frozen=True, eq=False)
class Side:
    value: float
    end: End
    points: list[tuple[float, float]]
    """The variable and the loss at each solve that gave one."""


@dataclass(eq=False)
class Profiles:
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
    noise: float
    """In the loss."""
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
        searches = (self._side(k, way * step) for k, step in steps for way in (-1, 1))
        sides = yield from Rounds(self.plan.n_workers, ()).complete(searches)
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
        ray = Ray(self.centre, k, step, bound, self.furthest[k])
        distance, end = yield from self._crossing(ray, abs(step[k]), is_rough=True)
        if end not in (End.BOUND, End.NOTHING):
            ray.doubt()
            distance, end = yield from self._crossing(ray, distance, is_rough=False)
        self._running -= 1
        points = [(ray.value(e.distance), e.loss) for e in ray.trials[1:] if e.has_point]
        return Side(bound if end is End.NOTHING else ray.value(distance), end, points)

    def _crossing(self, ray: Ray, distance: float, is_rough: bool) -> Steps[tuple[float, End]]:
        """Steps 2 and 3."""
        distances = [min(distance, ray.limit)]
        precision = max(ROUGHLY if is_rough else SETTLED, LUCK * self.noise / self.rises[ray.k])
        for _ in range(MOST_SOLVES):
            if self.lower or not ray.limit:
                break
            plan = self.plan.split(self._running * len(distances))
            trials = yield from merge(self._trial(plan, ray, each, is_rough) for each in distances)
            ray.note(trials)
            if ending := ray.ending(precision):
                return ending
            if is_rough and self._is_constrained and not all(each.has_point for each in trials):
                break  # One step may be too few to meet the constraints.
            room = self.plan.split(self._running).n_workers // self.movable.sum()
            distances = ray.next_distances(int(np.clip(room, 1, MOST_SECTIONS)))
        return distances[0], End.UNCHECKED if ray.limit else End.BOUND

    @property
    def _is_constrained(self) -> bool:
        return len(self.centre.values) > 1

    def _trial(self, plan: Plan, ray: Ray, distance: float, is_rough: bool) -> Steps[Trial]:
        """Step 1."""
        k, start, threshold = ray.k, self.plan.box.clip(ray.predicted(distance)), self.rises[ray.k]
        leap = ray.leap(distance)
        free = self.movable & (np.arange(len(start)) != k)
        held = Restriction(start, free, self.plan.box, np.zeros(len(self.centre.values)))
        tol = PRECISION * threshold / (abs(self.centre.fun) + threshold)
        if self._is_constrained:  # It also says how far a constraint may be violated.
            tol = min(tol, self.plan.tol)
        plan = held.inner_plan(replace(plan, tol=tol, grain="evaluation"))
        inner = projected(plan, start[free], self.scale[free])

        def trial(x: Array, loss: float, is_checked: bool) -> Trial:
            height = math.sqrt(max(loss - self.centre.fun, 0.0) / threshold)
            return Trial(distance, height, x, loss, is_checked, leap)

        # An end at the limit, a lower minimum and feasibility must rest on an evaluated point.
        if is_rough and free.any() and distance < ray.limit and not self._is_constrained:
            ahead = yield from translated(partial(forecast, plan, inner), held)
            if ahead and ahead.gain <= FORESEEN * threshold and ahead.merit > self.centre.fun:
                return trial(held.outer(ahead.x), ahead.merit, is_checked=False)

        is_brief = is_rough and not self.noise  # One step is too few to learn of the noise.
        history = History(ROUGH_ITERATIONS if is_brief else STRATEGY.options.maxiter, withhold)
        solving = partial(solve_locally, STRATEGY, plan, inner, history)
        verdict = yield from translated(solving, held)
        found = verdict.iterate or history.best
        if not found or rank(found)[0] > 0:
            return Trial(distance, math.inf, is_checked=not is_brief, leap=leap)
        point = held.outer_evaluation(found.evaluation)
        self._consider(k, point)
        return trial(point.x, point.fun, verdict.status is Status.SOLVED)

    def _consider(self, k: int, point: Evaluation) -> None:
        """A gain is another minimum unless it is slight beside both the loss and the threshold."""
        slight = PRECISION * min(self.rises[k], abs(self.centre.fun))
        if self.centre.fun - point.fun > max(self.allowance, slight):
            self.lower = min(self.lower or (k, point), (k, point), key=lambda each: each[1].fun)

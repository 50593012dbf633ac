"""The bundle method's model: tangent planes of a merit function, and their proximal minimum.

Trial points tend to lie on kinks, where differences mean nothing. So each plane is taken a little
aside, in a random direction.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from parmin.algebra.projection import projected
from parmin.algebra.quadratic_program import solve_least_distance
from parmin.derivatives.finite_differences import Design, Stencil
from parmin.problem.arrays import EPSILON, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE, with_objective
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate, merge
from parmin.problem.results import Assessment
from parmin.steps.merit.penalties import ExactPenalty

ASIDE = 300
"""How far aside a plane is taken, in difference steps."""
LOCALITY = 0.1
"""A plane is lowered by at least this times its squared distance."""
PLANES = 4
"""Planes kept, and trials without a move allowed, for each variable and five more."""
SLIGHT = 100
"""Curvature in the planes' height tells only at this many times the gain that is expected."""
TANGENT = 1e-2
"""The share of a step's effect by which a true plane may miss it, through curvature."""


@dataclass(eq=False)
class CuttingPlanes:
    plan: Plan
    scale: Array
    units: Array
    step: float
    """Of the differences."""
    points: list[Evaluation] = field(default_factory=list)
    jacobians: list[Array] = field(default_factory=list)
    shares: Array = field(default_factory=lambda: np.zeros(0))
    """Of each plane in the last minimum."""
    _expected: float = 1.0

    @property
    def capacity(self) -> int:
        return PLANES * (len(self.scale) + 5)

    def share(self, centre: Evaluation) -> float:
        """The objective's worth over its unit, which one steep term may have inflated."""
        return min(1.0, max(abs(centre.fun), 1.0) / float(self.units[OBJECTIVE]))

    def add(self, points: list[Array], random: np.random.Generator) -> Steps[list[None]]:
        return merge(self._add(x, random) for x in points)

    def are_tangent(self, random: np.random.Generator) -> Steps[bool]:
        """A stencil across a kink can feign a minimum. So one more point tests each plane that the
        last minimum rested on, and those that miss it are dropped.
        """
        box, tested = self.plan.box, np.flatnonzero(self.shares > 0)
        steps = self.step * self.scale * random.uniform(0.5, 1, (len(tested), len(self.scale)))
        points = [box.clip(self.points[k].x - step) for k, step in zip(tested, steps, strict=True)]
        false = set()
        for k, there in zip(tested, (yield from evaluate(points, derivatives=False)), strict=True):
            base, jacobian = self.points[k], self.jacobians[k]
            step = there.x - base.x
            allowed = TANGENT * np.abs(jacobian) @ np.abs(step) + 1e2 * EPSILON * np.abs(
                base.values
            )
            if there.ok and np.any(np.abs(there.values - base.values - jacobian @ step) > allowed):
                false.add(k)
        self.points = [each for k, each in enumerate(self.points) if k not in false]
        self.jacobians = [each for k, each in enumerate(self.jacobians) if k not in false]
        return not false

    def _add(self, x: Array, random: np.random.Generator) -> Steps[None]:
        plan, steps = self.plan, self.step * self.scale
        x = plan.box.clip(x + ASIDE * steps * random.uniform(-1, 1, len(x)))
        x = projected(plan, x, self.scale, self.step)
        stencil = Stencil.around(plan, x, steps, Design(np.ones(len(x), np.intp)))
        ahead = [] if plan.differentiable else stencil.points
        (base,), _ = yield from both(evaluate([x]), evaluate(ahead, derivatives=False))
        if not base.ok:
            return
        if base.has_gradients:
            jacobian = base.jacobian
        elif (found := (yield from stencil.measure(base))).order.all():
            jacobian = found.slope
        else:
            return
        self.points = [*self.points[-self.capacity :], base]
        self.jacobians = [*self.jacobians[-self.capacity :], jacobian]

    def minimum(
        self, merit: ExactPenalty, centre: Evaluation, proximity: float
    ) -> tuple[Array, float, Assessment] | None:
        """The step, the gain that it promises, and what the planes say of the centre."""
        if not self.points:
            return None
        plan, scale, unit = self.plan, self.scale, self.units[OBJECTIVE]
        values = np.array([point.values for point in self.points])
        weights = np.array([merit.slope(row) for row in values])
        gradients = np.einsum("pk,pki->pi", weights, np.array(self.jacobians)) * scale / unit
        offsets = (centre.x - np.array([point.x for point in self.points])) / scale
        heights = (merit.value(values) - merit.at(centre.values)) / unit
        errors = np.abs(heights + np.sum(gradients * offsets, axis=1))
        errors = np.maximum(errors, LOCALITY * self.share(centre) * np.sum(offsets**2, axis=1))

        if not (found := self._proximal(centre.x, gradients, errors, proximity)):
            return None
        step, shares = found
        self.shares, mean = shares, shares @ gradients
        blocked = plan.box.blocks(centre.x, mean)
        promised = shares @ errors - mean @ step
        self._expected = max(float(promised), plan.tol * self.share(centre))
        optimality = promised / self.share(centre)
        allowance = plan.tol * self.units
        feasible = bool(np.all(centre.violations <= allowance / 100))
        stationary = optimality <= plan.tol / 3
        assessment = Assessment(
            optimality=float(optimality),
            multipliers=with_objective(0.0, -shares @ weights),
            bound_multipliers=mean * blocked * unit / scale,
            allowance=allowance,
            first_order_gain=float(np.abs(mean * ~blocked).sum() * unit),
            feasible=feasible,
            stationary=bool(stationary),
            complementary=bool(stationary),
            tight=bool(stationary),
        )
        return step * scale, float(promised * unit), assessment

    def _proximal(
        self, x: Array, gradients: Array, errors: Array, proximity: float
    ) -> tuple[Array, Array] | None:
        """Minimize t + proximity |step|^2 / 2 with t above every plane. Returns the step, and each
        plane's share. A slight curvature in t makes it a problem of least distance.
        """
        n, root, depth = len(x), math.sqrt(proximity), SLIGHT * self._expected
        region, sides = self.plan.box.steps(x, self.scale), np.eye(n, n + 1) / root
        planes = np.column_stack([-gradients / root, np.full(len(errors), math.sqrt(depth))])
        lower = np.r_[depth - errors, region.lower / self.scale, -region.upper / self.scale]
        solution = solve_least_distance(np.vstack([planes, sides, -sides]), lower)
        if solution is None or not (shares := solution.multipliers[: len(errors)]).any():
            return None
        return solution.x[:n] / root, shares / shares.sum()

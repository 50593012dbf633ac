"""A proximal bundle method, for outputs with kinks, where one quadratic model cannot serve.

After Kiwiel. Each trial point leaves a tangent plane of the exact penalty function, and the next
minimizes the largest of the planes plus a proximal term. A plane counts for less the further away
it was taken, so that convexity is needed only locally. The centre is a minimum once some mean of
the gradients close to it vanishes.

Trial points tend to lie on kinks, where differences mean nothing. So each plane is taken a little
aside, in a random direction.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from parmin.algebra.projection import projected
from parmin.algebra.quadratic_program import solve_quadratic_program
from parmin.derivatives.finite_differences import Design, Stencil
from parmin.outer.supervisor import STALLED, Supervisor
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE, with_objective
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate
from parmin.problem.results import Assessment, Iterate, Status, Verdict
from parmin.steps.merit.penalties import ExactPenalty

ASIDE = 300
"""How far aside a plane is taken, in difference steps."""
LOCALITY = 0.1
"""A plane is lowered by at least this times its squared distance."""
SERIOUS = 0.1
"""The share of the promised gain for which the centre moves."""
PLANES = 4
"""Planes kept, and trials without a move allowed, for each variable and five more."""
LARGEST_PENALTY = 1e6
MOST_PROXIMITY = 1e3
SOLVED = (
    "Found a local minimum at a kink: no direction leads down from the slopes on its sides, and "
    "feasibility holds to the tolerance."
)


def bundle(supervisor: Supervisor) -> Steps[Verdict]:
    plan, first = supervisor.plan, supervisor.first
    slopes = np.abs(first.jacobian * first.scale).max(axis=1)
    scale = np.maximum(
        first.scale, np.minimum(np.abs(supervisor.model.x), plan.box.upper - plan.box.lower)
    )
    planes = _Planes(plan, scale, np.where(slopes > 0, slopes, first.units), first.forward_step)
    centre, random = supervisor.model.centre, plan.random()
    penalty, proximity, misses, certified = 10.0, 10.0, 0, False
    yield from planes.add(centre.x, random)
    while misses <= planes.capacity and penalty <= LARGEST_PENALTY:
        merit = ExactPenalty(centre.layout, penalty * planes.units[OBJECTIVE] / planes.units)
        if not (found := planes.minimum(merit, centre, proximity)):
            break
        step, promised, assessment = found
        if assessment.stationary and assessment.feasible:
            if certified:
                return Verdict(
                    Status.SOLVED, SOLVED, Iterate(centre, assessment, method=supervisor.method)
                )
            # One stencil across a kink can feign a minimum, so new planes must agree.
            planes, certified = replace(planes, points=[], jacobians=[]), True
            yield from planes.add(centre.x, random)
            continue
        if verdict := supervisor.out_of_iterations():
            return verdict
        if assessment.stationary:
            penalty *= 10
            continue
        x = projected(plan, plan.box.move(centre.x, step, 1.0), scale)
        (reached,), _ = yield from both(evaluate([x]), planes.add(x, random))
        gained = merit.at(centre.values) - merit.at(reached.values) if reached.ok else -np.inf
        if gained >= SERIOUS * promised > 0:
            centre, misses = reached, 0
            certified &= gained <= plan.tol * planes.units[OBJECTIVE]
            proximity /= 3 if gained >= promised / 2 else 1
            yield supervisor.counted(Iterate(centre))
        else:
            misses += 1
            proximity = min(proximity * 1.5, MOST_PROXIMITY)
    return STALLED


@dataclass(eq=False)
class _Planes:
    plan: Plan
    scale: Array
    units: Array
    step: float
    """Of the differences."""
    points: list[Evaluation] = field(default_factory=list)
    jacobians: list[Array] = field(default_factory=list)

    @property
    def capacity(self) -> int:
        return PLANES * (len(self.scale) + 5)

    def add(self, x: Array, random: np.random.Generator) -> Steps[None]:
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
        errors = np.maximum(errors, LOCALITY * np.sum(offsets**2, axis=1))

        # The last variable bounds the planes from above. Its slight curvature is for the solver.
        region, n = plan.box.steps(centre.x, scale), len(scale)
        solution = solve_quadratic_program(
            np.diag(np.r_[np.full(n, proximity), 1e-3]),
            np.eye(n + 1)[n],
            np.r_[region.lower / scale, -np.inf, -errors],
            np.r_[region.upper / scale, np.full(len(errors) + 1, np.inf)],
            np.column_stack([-gradients, np.ones(len(errors))]),
        )
        if solution is None or not solution.multipliers.any():
            return None
        shares, step = solution.multipliers / solution.multipliers.sum(), solution.x[:n]
        mean, typical = shares @ gradients, np.clip(shares @ np.abs(gradients).max(axis=1), 1e-3, 1)
        blocked = plan.box.blocks(centre.x, mean)
        # Along a kink the objective is smooth, and the gain left is the square of the slope.
        slope, error = np.abs(mean * ~blocked).max() / typical, shares @ errors / typical
        optimality = max(slope**2, error)
        allowance = plan.tol * self.units
        feasible = bool(np.all(centre.violations <= allowance / 100))
        stationary = optimality <= plan.tol / 30
        assessment = Assessment(
            optimality=float(optimality),
            multipliers=with_objective(0.0, -shares @ weights),
            bound_multipliers=mean * blocked * unit / scale,
            allowance=allowance,
            feasible=feasible,
            stationary=bool(stationary),
            noise_limited=False,
            polished=bool(stationary),
        )
        return step * scale, -solution.x[n] * unit, assessment

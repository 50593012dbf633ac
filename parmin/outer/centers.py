"""Methods of centers: Huard's, Fiacco and McCormick's SUMT without parameters, and Mifflin's.

From a strictly feasible x_k, with level t = f(x_k) and D = t - f(x), the next iterate is the center
of {D > 0, g > 0}, by one of these distances:

- "inverse": minimize 1/D + beta sum 1/g_i. The paper has beta = 1.
- "log": maximize ln D + beta sum ln g_i, until its gradient is at most eps.
- "min": maximize min(D, g_i / beta). It has kinks, so it is approached through the minimizers of
  sum of (these terms)^-p for growing p.

With `relaxation`, after Tremolieres, the level moves only that share of the way to f(x_k).
Without it x_k lies on the edge of the next set, which a step along -grad f enters. The gap to the
dual bound is Mifflin's beta m D, and shrinks by at least beta m / (1 + beta m) in each iteration.

Acceleration measures each output in its natural unit, ends a subproblem once most of its gain is
in, takes a small beta, and relaxes just enough to make the opening step needless.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from parmin.derivatives.finite_differences import Design
from parmin.inner.minimizer import Minimizer
from parmin.models.building import recentred
from parmin.models.quadratic_model import Model
from parmin.outer.interior import dual_bound, enter
from parmin.outer.subproblems import LoopOptions, Subproblems
from parmin.outer.supervisor import Supervisor
from parmin.problem.errors import require_between, require_choice
from parmin.problem.objective import OBJECTIVE
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps
from parmin.problem.results import Verdict
from parmin.steps.line_search import Effort, Line, line_search
from parmin.steps.merit.barriers import Distance

POWERS = {"log": (0.0,), "inverse": (1.0,), "min": (10.0, 1e2, 1e4, 1e6)}
"""The p of each distance, in the order that they are solved for. Accelerated, only the first."""
BOLD_WEIGHT, GENTLE_WEIGHT = 0.03, 0.3
"""Accelerated, beta times the number of constraints: about the factor by which the gap falls."""
LADDER_FACTOR = 0.1
BARELY = 1e-3
"""What an accelerated level leaves of D, so that x_k stays inside."""


@dataclass(frozen=True, kw_only=True)
class CentersOptions(LoopOptions):
    distance: str = "log"
    beta: float | None = None
    """The weight of the constraints; by default 1, or accelerated a small one."""
    eps: float | None = None
    """Mifflin's bound on the gradient of the distance, in place of `inner_tol`."""
    relaxation: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("distance", self.distance, POWERS)
        for name in ("beta", "eps"):
            if getattr(self, name) is not None:
                require_between(name, getattr(self, name))
        if self.relaxation != 1:
            require_between("relaxation", self.relaxation, 0, 1)


def centers(
    supervisor: Supervisor, inner: type[Minimizer], options: CentersOptions
) -> Steps[Verdict]:
    plan, accelerate = supervisor.plan, options.accelerate
    subproblems = Subproblems(plan, inner, options)
    powers = POWERS[options.distance][: 1 if accelerate else None]
    relaxation = min(options.relaxation, 1 - BARELY) if accelerate else options.relaxation
    model, interior = yield from enter(plan, supervisor.model, accelerate)
    count = max(int(interior.inside.sum()), 1)
    small = (BOLD_WEIGHT if subproblems.bold else GENTLE_WEIGHT) / count
    small **= 2 if options.distance == "inverse" else 1
    beta, depth = options.beta or (small if accelerate else 1.0), float(accelerate)
    while True:
        start, level = model, interior.objective.at(model.values) + (1 - relaxation) * depth
        merit = Distance(interior, level, beta, powers[0])
        if merit.at(model.values) == np.inf:
            model = yield from _open(plan, merit, model)
        if inside := merit.at(model.values) < np.inf:
            goal = subproblems.goal(options.eps and options.eps * float(model.scale.min()))
            rungs = [
                replace(merit, beta=beta * LADDER_FACTOR**k)
                for k in subproblems.rungs(options.beta is None)
            ]
            models = yield from subproblems.climb(rungs, model, goal)
            merit, model = rungs[len(models) - 1], models[-1]
            for power in powers[1:]:
                merit = replace(merit, power=power)
                model = yield from subproblems.solve(merit, model, goal)

        values = subproblems.outputs_at_minimum(merit, model) if inside else model.values
        bound = dual_bound(plan, merit, model, model.x - start.x) if inside else None
        stuck = interior.is_hopeless or supervisor.idle > (3 if inside else 0)
        review = yield from supervisor.review(
            model,
            stuck=stuck,
            promised=model.fun - values[OBJECTIVE],
            parameter=level * interior.objective.units[OBJECTIVE],
            lower_bound=bound,
            iterations_left=_iterations_left(supervisor, merit, model) if inside else None,
            interior=interior.is_pure,
        )
        if isinstance(review, Verdict):
            return review

        depth = level - interior.objective.at(model.values)
        interior = interior.updated(start, values, review.assessment.feasible)
        model = review.model
        if stuck or not interior.contains(model):
            model, interior = yield from enter(plan, model, accelerate)
            depth = 1e-2 * accelerate


def _open(plan: Plan, merit: Distance, model: Model) -> Steps[Model]:
    """From the edge of the set to the best point along -grad f, if that leads inside."""
    gradient = merit.interior.objective.slope(model.values) @ model.jacobian
    direction = -gradient * model.scale**2 * ~plan.box.blocks(model.x, gradient)
    if not direction.any():
        return model
    line = Line(model.x, direction / model.length(direction), plan.box)
    # The set may be very thin, so its extent is taken from the model before anything is tried.
    lengths = min(line.high, 1.0) * 0.5 ** np.arange(60)
    merits = merit.value(np.vander(lengths, 3, increasing=True) @ model.along(line.direction))
    guess = float(lengths[np.argmin(merits)])
    trials = [0.0, guess, guess / 2, *(guess / 8**k for k in range(1, min(plan.n_workers - 1, 4)))]
    found = yield from line_search(
        merit, line, trials, Effort(10, 1, model.noise, resolution=guess / 4)
    )
    if not found.best:
        return model
    central = Design(np.full(len(model.x), 2))
    return (yield from recentred(plan, model, found.samples[found.best], central))


def _iterations_left(supervisor: Supervisor, merit: Distance, model: Model) -> int | None:
    """Mifflin's Corollary 3.12, with the ratio s of the dual gap to D that this iterate has."""
    slope, inside = merit.slope(model.values), merit.interior.inside
    gap = -slope[inside] @ model.values[inside] / slope[OBJECTIVE]
    depth = merit.gaps(model.values)[0] * merit.interior.objective.units[OBJECTIVE]
    target = supervisor.assessment.allowance[OBJECTIVE] / 100
    if not (gap > 0 and target > 0 and depth > 0):
        return None
    return max(math.ceil(math.log(gap / target) / math.log1p(depth / gap)), 0)

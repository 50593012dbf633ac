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

from parmin.inner.line_search import Effort, Line, line_search
from parmin.inner.minimizer import Minimizer
from parmin.models.merit import Merit
from parmin.models.model import Model
from parmin.models.stencil import Design
from parmin.models.survey import survey
from parmin.outer.interior import Interior, dual_bound, enter
from parmin.outer.referee import Referee
from parmin.outer.subproblems import LoopOptions, Subproblems
from parmin.problem.arrays import Array
from parmin.problem.errors import require_between, require_choice
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps
from parmin.problem.results import Verdict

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


@dataclass(frozen=True, eq=False)
class Distance(Merit):
    """ln(sum w a^-p) / p over a = (D, g), or for p = 0 its limit, -sum w ln a.

    It has the minimizers of each paper's function, on one scale whatever p.
    """

    interior: Interior
    level: float
    beta: float
    power: float

    def gaps(self, values: Array) -> Array:
        depth = self.level - self.interior.objective.value(values)
        return np.concatenate([depth[..., None], self.interior.margins(values)], axis=-1)

    def value(self, values: Array) -> Array:
        gaps = self.gaps(values)
        logs = np.log(np.where(gaps > 0, gaps, 1.0))
        if self.power:
            total = np.logaddexp.reduce(self._exponents(logs), axis=-1) / self.power
        else:
            total = -logs[..., 0] - self.beta * logs[..., 1:].sum(axis=-1)
        return np.where(np.all(gaps > 0, axis=-1), total, np.inf)

    def slope(self, values: Array) -> Array:
        gaps, interior = self.gaps(values), self.interior
        shares = self._shares(gaps)
        slope = interior.objective.slope(values) * shares[0] / gaps[0]
        slope[interior.inside] = -shares[1:] / values[interior.inside]
        return slope

    def stiffness(self, values: Array, jacobian: Array, smear: float = 0.0) -> Array:
        gaps, inside, objective = self.gaps(values), self.interior.inside, self.interior.objective
        shares = self._shares(gaps)
        depth_row = -objective.slope(values) @ jacobian / gaps[0]
        rows = np.vstack([depth_row, jacobian[inside] / values[inside, None]])
        centred = rows - shares @ rows
        stiffness = rows.T @ (shares[:, None] * rows)
        stiffness += self.power * centred.T @ (shares[:, None] * centred)
        return stiffness + shares[0] / gaps[0] * objective.stiffness(values, jacobian, smear)

    def _exponents(self, logs: Array) -> Array:
        weights = np.r_[0.0, np.full(logs.shape[-1] - 1, math.log(self.beta))]
        return self.power * (weights - logs)

    def _shares(self, gaps: Array) -> Array:
        """Minus the derivative by the logarithm of each gap."""
        if not self.power:
            return np.r_[1.0, np.full(len(gaps) - 1, self.beta)]
        exponents = self._exponents(np.log(gaps))
        return np.exp(exponents - np.logaddexp.reduce(exponents))


def centers(referee: Referee, inner: type[Minimizer], options: CentersOptions) -> Steps[Verdict]:
    plan, accelerate = referee.plan, options.accelerate
    subproblems = Subproblems(plan, inner, options)
    powers = POWERS[options.distance][: 1 if accelerate else None]
    relaxation = min(options.relaxation, 1 - BARELY) if accelerate else options.relaxation
    model, interior = yield from enter(plan, referee.model, accelerate)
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
            goal = subproblems.goal(options.eps and options.eps * float(model.size.min()))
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
        stuck = interior.is_hopeless or referee.idle > (3 if inside else 0)
        verdict = yield from referee.review(
            model,
            stuck=stuck,
            promised=model.values[0] - values[0],
            parameter=level * interior.objective.units[0],
            lower_bound=bound,
            iterations_left=_iterations_left(referee, merit, model) if inside else None,
            interior=interior.is_pure,
        )
        if verdict:
            return verdict

        depth = level - interior.objective.at(model.values)
        interior = interior.updated(start, values, referee.assessment.feasible)
        model = referee.model
        if stuck or not interior.contains(model):
            model, interior = yield from enter(plan, model, accelerate)
            depth = 1e-2 * accelerate


def _open(plan: Plan, merit: Distance, model: Model) -> Steps[Model]:
    """From the edge of the set to the best point along -grad f, if that leads inside."""
    gradient = merit.interior.objective.slope(model.values) @ model.jacobian
    direction = -gradient * model.size**2 * ~plan.box.blocks(model.x, gradient)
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
    return (yield from survey(plan, model, found.samples[found.best], central))


def _iterations_left(referee: Referee, merit: Distance, model: Model) -> int | None:
    """Mifflin's Corollary 3.12, with the ratio s of the dual gap to D that this iterate has."""
    slope, inside = merit.slope(model.values), merit.interior.inside
    gap = -slope[inside] @ model.values[inside] / slope[0]
    depth = merit.gaps(model.values)[0] * merit.interior.objective.units[0]
    target = referee.assessment.allowance[0] / 100
    if not (gap > 0 and target > 0 and depth > 0):
        return None
    return max(math.ceil(math.log(gap / target) / math.log1p(depth / gap)), 0)

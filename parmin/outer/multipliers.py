"""The method of multipliers with a limited penalty.

Polak and Tits, "A globally convergent, implementable multiplier method with automatic penalty
limitation" (1980), Algorithms 1 and 2. Iteration i:

1. Minimize the augmented Lagrangian by steps no longer than rho_i, to a gradient of gamma_i.
2. Update the multipliers, if they stay inside a fixed box.
3. Keep the penalty c if the multipliers changed by at most sqrt(xi); else c <- a c + b.
4. xi <- theta xi + (1 + theta) / theta * gamma_(i+1).

Multipliers are signed as in parmin's results: the paper's psi is minus that of an equality.

Acceleration measures each output in its natural unit, and ends a subproblem once most of its gain
is in. It also raises c while the violation falls slowly: the inner minimizers treat the penalty
term exactly, so a large c costs them little.
"""

from dataclasses import dataclass, replace

import numpy as np

from parmin.inner.minimizer import Goal, Minimizer
from parmin.models.merit import Separable
from parmin.models.model import Model
from parmin.outer.referee import Referee
from parmin.problem.arrays import Array
from parmin.problem.errors import InputError, require_between, require_flag
from parmin.problem.evaluation import Layout
from parmin.problem.options import Options
from parmin.problem.requests import Steps
from parmin.problem.results import Verdict

THETA = 0.5
TIGHTENING = 0.25
"""gamma and mu fall by this factor in each iteration, so that their sums are finite."""
LARGEST_PENALTY = 1e12
STRAYED = 10
"""A subproblem that multiplies the violation by this has left the basin of the constraints."""


@dataclass(frozen=True, kw_only=True)
class MultipliersOptions(Options):
    penalty: float = 10.0
    """The first c."""
    growth: float = 10.0
    """a in c <- a c + b."""
    increment: float = 0.0
    """b in c <- a c + b."""
    limit_penalty: bool = True
    """False gives Algorithm 1, which raises c in every iteration."""
    multiplier_limit: float = 1e12
    """Half the width of the box. Zero freezes the multipliers: the plain penalty method."""
    step_limit: float = 10.0
    """The first rho, in units of the variables' sizes."""
    inner_tol: float = 1e-2
    """The first gamma."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_flag("limit_penalty", self.limit_penalty)
        for name in ("penalty", "growth", "step_limit", "inner_tol"):
            require_between(name, getattr(self, name))
        for name in ("increment", "multiplier_limit"):
            if getattr(self, name) != 0:
                require_between(name, getattr(self, name))
        if self.growth < 1 or self.growth + self.increment <= 1:
            raise InputError("the penalty must be able to grow: set growth above 1")


@dataclass(frozen=True, eq=False)
class AugmentedLagrangian(Separable):
    """F = f + (|estimates|^2 - |multipliers|^2) / 2c, over the outputs in their `units`."""

    layout: Layout
    units: Array
    multipliers: Array
    penalty: float

    def residuals(self, values: Array) -> Array:
        """The paper's -e and h: the multipliers change by -c times these."""
        scaled = values / self.units
        capped = np.minimum(scaled, self.multipliers / self.penalty) * self.layout.is_ineq
        return np.where(self.layout.is_eq, scaled, capped)

    def estimates(self, values: Array) -> Array:
        estimates = self.multipliers - self.penalty * values / self.units
        return np.where(
            self.layout.is_eq, estimates, np.maximum(estimates, 0) * self.layout.is_ineq
        )

    def value(self, values: Array) -> Array:
        # Expanded, the difference of squares does not cancel.
        residuals = self.residuals(values)
        terms = residuals * (self.penalty / 2 * residuals - self.multipliers)
        return np.asarray(values[..., 0] / self.units[0] + terms.sum(axis=-1))

    def slope(self, values: Array) -> Array:
        return np.r_[1.0, -self.estimates(values)[1:]] / self.units

    def bending(self, values: Array, smear: float) -> Array:
        near = values / self.units < self.multipliers / self.penalty + smear
        return self.penalty * (self.layout.is_eq | (self.layout.is_ineq & near)) / self.units**2


def multipliers(
    referee: Referee, inner: type[Minimizer], options: MultipliersOptions
) -> Steps[Verdict]:
    plan, model, accelerate = referee.plan, referee.model, options.accelerate
    zero = np.zeros(len(model.values))
    units = model.units if accelerate else zero + 1
    merit = AugmentedLagrangian(model.centre.layout, units, zero, options.penalty)
    gamma, xi, iteration, idle = options.inner_tol, 1.0, 0, 0
    while True:
        iteration += 1
        start = _start(merit, referee)
        goal = Goal(gamma, curvature=gamma, step=options.step_limit / iteration**0.5)
        if accelerate:
            goal = replace(goal, gradient=0.0, curvature=0.0, share=0.03, steps=20)
        model = yield from inner(plan, merit, goal, accelerate).minimize(start)

        before, after = _violation(merit, start), _violation(merit, model)
        if after > STRAYED * max(before, 0.3) and merit.penalty < LARGEST_PENALTY:
            merit = replace(merit, penalty=options.growth * merit.penalty + options.increment)
            continue
        idle = 0 if model.length(model.x - start.x) > model.relative_noise**0.75 else idle + 1
        hopeless = (
            merit.penalty >= LARGEST_PENALTY
            and after > before / 2
            and not referee.assessment.feasible
        )
        stuck = hopeless or (idle > 3 and (accelerate or gamma < 1e-3 * plan.tol))
        if verdict := (yield from referee.review(model, stuck=stuck, parameter=merit.penalty)):
            return verdict

        estimates = merit.estimates(model.values)
        change = merit.penalty * np.linalg.norm(merit.residuals(model.values))
        slow = accelerate and after > before / 30 and not referee.assessment.feasible
        if np.abs(estimates).max() <= options.multiplier_limit:
            merit = replace(merit, multipliers=estimates)
        if change**2 > xi or slow or not options.limit_penalty:
            raised = options.growth * merit.penalty + options.increment
            merit = replace(merit, penalty=min(raised, LARGEST_PENALTY))
        gamma *= TIGHTENING
        xi = THETA * xi + (1 + THETA) / THETA * gamma
        if stuck:
            merit, idle = replace(merit, multipliers=zero, penalty=100 * options.penalty), 0


def _violation(merit: AugmentedLagrangian, model: Model) -> float:
    return float(np.max(model.centre.violations / merit.units))


def _start(merit: AugmentedLagrangian, referee: Referee) -> Model:
    """The latest point or, if it is better, the first: so a feasible start is never lost."""
    latest = replace(referee.model, radius=max(referee.model.radius, 1e-3))
    return min(latest, referee.first, key=lambda model: merit.at(model.values))

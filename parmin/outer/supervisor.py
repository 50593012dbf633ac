"""Judges every method's iterates by one standard, and words the verdict."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from parmin.inner.restoration import restore
from parmin.models.building import rebuilt
from parmin.models.quadratic_model import MOST_NOISE, Model
from parmin.problem.arrays import TINY, Array
from parmin.problem.objective import OBJECTIVE
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps
from parmin.problem.results import Assessment, Iterate, Status, Verdict
from parmin.steps.merit.penalties import Infeasibility
from parmin.termination.confirmation import confirm
from parmin.termination.kkt import assess
from parmin.termination.second_order import escape
from parmin.termination.unbounded import is_pole, runs_off

CONFLICTS_NAMED = 8
NEGLIGIBLE = 1e-2
"""A promised gain below this share of the tolerance on the objective is not worth a round."""
DROWNED = 30
"""Nor is one below this many times the noise, which errors in the slopes alone would promise."""
FLAT = 1e-12
"""Nor is one below this share of all that has been gained."""
CLEARLY = 10
"""A problem is called infeasible only if the violation is this many times what is allowed."""
CRAWL = 12
"""So many iterations (and one more for each variable) that neither move nor converge are stuck."""
RESCUES = 3
"""A method that gets stuck this often is the wrong one, even if it gains a little each time."""
RUNS_OFF = (
    "The objective keeps improving as x grows without limit: the problem seems unbounded. Add "
    "bounds or constraints."
)
POLE = (
    "The objective improves ever more steeply towards a singularity: the problem seems unbounded. "
    "Keep x away from it with a bound or a constraint."
)
STALLED = Verdict(
    Status.STALLED,
    "No further progress could be made, but the point is not shown to be a minimum. The outputs "
    "may be kinked, noisy or undefined near it; x is the best point seen.",
)


@dataclass(frozen=True, eq=False)
class Continuation:
    """What a review decides when the run goes on. It is false, where a verdict is true."""

    model: Model
    """Where to go on from."""
    assessment: Assessment
    revised: bool
    """The review has improved or moved the model, so what was planned from the old one is void."""

    def __bool__(self) -> bool:
        return False


class Supervisor:
    """A method reports each iterate to `review`, and goes on from `model` until the verdict."""

    def __init__(self, plan: Plan, first: Model, maxiter: int) -> None:
        self.plan, self.first = plan, first
        self.model = first
        """The latest model, which a review may have improved or moved."""
        self.assessment = assess(plan, first)
        self.idle = 0
        """The latest iterations in a row that did not move."""
        self.method: str | None = None
        self._maxiter, self._iterations = maxiter, -1
        self._rescued: Model | None = None
        self._rescues = self._checked = 0
        self._noise_measured = first
        self._trail: deque[tuple[Array, float]] = deque(maxlen=CRAWL + len(first.x))

    def review(
        self,
        model: Model,
        *,
        stuck: bool = False,
        promised: float = 0.0,
        parameter: float | None = None,
        lower_bound: float | None = None,
        iterations_left: int | None = None,
        interior: bool = False,
    ) -> Steps[Verdict | Continuation]:
        """`stuck`: the method can do no more. `promised`: what it still expects to gain."""
        self.idle = 0 if model.length(model.x - self.model.x) > model.resolution else self.idle + 1
        self.model, self.assessment = model, assess(self.plan, model)
        iterate = Iterate(
            model.centre,
            self.assessment,
            parameter,
            lower_bound,
            iterations_left,
            interior,
            self.method,
        )
        yield self.counted(iterate)
        stuck |= self._crawls()
        if self.assessment.feasible and runs_off(self.first, model):
            return Verdict(Status.UNBOUNDED, RUNS_OFF, iterate)
        if self.assessment.feasible and (stuck or self._seems_finished(promised)):
            if (yield from is_pole(self.first, model)):
                return Verdict(Status.UNBOUNDED, POLE, iterate)
            worth_checking = not stuck or self.assessment.stationary
            if worth_checking and (yield from self._confirmed(None if stuck else promised)):
                return self._solved(iterate)
            stuck &= self.model.centre is model.centre
        if stuck and (verdict := (yield from self._rescue(iterate))):
            return verdict
        revised = self.model is not model
        return self.out_of_iterations() or Continuation(self.model, self.assessment, revised)

    def counted(self, iterate: Iterate) -> Iterate:
        self._iterations += 1
        return replace(iterate, method=self.method)

    def out_of_iterations(self) -> Verdict | None:
        if self._iterations < self._maxiter:
            return None
        return Verdict(Status.BUDGET, f"Stopped at maxiter = {self._maxiter}; raise it to go on.")

    def _negligible(self, promised: float) -> bool:
        drop = abs(self.first.fun - self.model.fun)
        least = (
            NEGLIGIBLE * self.assessment.allowance[OBJECTIVE]
            + DROWNED * self.model.certain_noise[OBJECTIVE]
        )
        return bool(promised <= max(least, FLAT * drop))

    def _seems_finished(self, promised: float) -> bool:
        if self.assessment.polished:
            return self._negligible(promised)
        # At a minimum as flat as that of x^4, the model's curvature vanishes with the slopes.
        recent = self._iterations < self._checked + 3
        return not recent and 0 < promised <= FLAT / 100 * (self.first.fun - self.model.fun)

    def _crawls(self) -> bool:
        model, trail = self.model, self._trail
        excess = np.max(model.centre.violations / np.maximum(self.assessment.allowance, TINY))
        trail.append((model.x, max(self.assessment.optimality, self.plan.tol * excess)))
        if len(trail) < (trail.maxlen or 0):
            return False
        errors = [error for _, error in trail]
        # On a smooth problem, one step goes about as far as the optimality says is left.
        short = max(30 * model.central_step, min(float(np.median(errors)), 1.0) / 3)
        near = model.length(model.x - trail[0][0]) < short
        return near and min(errors[len(errors) // 2 :]) > 0.5 * min(errors[: len(errors) // 2])

    def _confirmed(self, promised: float | None = None) -> Steps[bool]:
        """A method that is stuck promises nothing, and need only meet the tolerance itself."""
        plan, model, self._checked = self.plan, self.model, self._iterations
        # Noise tends to scale with the values, so a level from elsewhere excuses nothing here.
        fallen = np.abs(self._noise_measured.values) > 10 * (np.abs(model.values) + model.noise)
        excused = model.centre.violations > CLEARLY * plan.tol * model.units
        doubt_noise = model.is_noisy and bool(fallen[OBJECTIVE] or np.any(fallen & excused))
        self.model, self.assessment = yield from confirm(plan, model, doubt_noise)
        self._noise_measured = self.model if doubt_noise else self._noise_measured
        ready = promised is not None and self.assessment.polished and self._negligible(promised)
        if not (_passes(self.assessment) if promised is None else ready):
            return False
        unexplored = self.first.length(model.x - self.first.x) < 1e-2
        if better := (yield from escape(plan, self.model, self.assessment, unexplored)):
            self.model, self.assessment, self.idle = better, assess(plan, better), 0
        return better is None

    def _rescue(self, iterate: Iterate) -> Steps[Verdict | None]:
        """Give a stuck method a fresh model, or a feasible point, unless that did not help."""
        plan, earlier, self.idle = self.plan, self._rescued, 0
        self._trail.clear()
        model = yield from rebuilt(plan, self.model)
        self.model = self._rescued = self._noise_measured = model
        self.assessment = assess(plan, model)
        if _passes(self.assessment) and (yield from self._confirmed()):
            return self._solved(iterate)
        # The units of the start may by now hide one constraint behind another.
        if not (
            self.assessment.feasible
            or (yield from self._restored(self.first.units))
            or (yield from self._restored(self.model.units))
        ):
            return self._infeasible()
        self._rescues += 1
        gained = (
            earlier is None or earlier.fun - self.model.fun > self.assessment.allowance[OBJECTIVE]
        )
        if gained and self._rescues < RESCUES:
            return None
        self._rescued, self._rescues = None, 0
        return STALLED

    def _restored(self, units: Array) -> Steps[bool]:
        """Move to the least violation in these units. Returns whether that is nearly none."""
        merit = Infeasibility(self.model.centre.layout, units)
        self.model = self._rescued = yield from restore(self.plan, self.model, merit)
        self.assessment = assess(self.plan, self.model)
        return not np.any(self.model.centre.violations > CLEARLY * self.assessment.allowance)

    def _solved(self, iterate: Iterate) -> Verdict:
        message = "Found a local minimum: feasibility and optimality hold to the tolerance."
        if self.assessment.noise_limited:
            share = self.model.relative_noise
            message = (
                "Found a local minimum to within the noise in the outputs, which is "
                f"{'about' if share < MOST_NOISE else 'at least'} {share:.0e} of their variation."
            )
        return Verdict(Status.SOLVED, message, replace(iterate, assessment=self.assessment))

    def _infeasible(self) -> Verdict:
        centre = self.model.centre
        violated = np.flatnonzero(centre.violations > self.assessment.allowance)
        names = [centre.layout.names[index] for index in violated]
        if len(names) > CONFLICTS_NAMED:
            names[CONFLICTS_NAMED:] = [f"{len(names) - CONFLICTS_NAMED} more"]
        message = (
            f"The problem seems infeasible: no point near x satisfies {', '.join(names)} within "
            "the bounds. Relax the constraints, or try another start."
        )
        return Verdict(
            Status.INFEASIBLE, message, Iterate(centre, self.assessment, method=self.method)
        )


def _passes(assessment: Assessment) -> bool:
    return assessment.feasible and assessment.stationary

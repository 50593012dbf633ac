"""Error bars for a fit, whichever method has solved it, and in the caller's own variables."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from parmin.problem.arrays import Array, Mask
from parmin.problem.errors import InputError
from parmin.problem.evaluation import Evaluation
from parmin.problem.loss import Loss
from parmin.problem.objective import OBJECTIVE
from parmin.problem.plan import Plan
from parmin.problem.requests import Standing, Steps, evaluate, watched
from parmin.problem.results import Iterate, Status, Verdict
from parmin.problem.scales import Scale
from parmin.solver.control.history import History
from parmin.solver.control.solve import Solver
from parmin.solver.parts.change_of_variables import ChangeOfVariables
from parmin.solver.parts.fit_slopes import linear_fit
from parmin.solver.parts.neighbours import Neighbours
from parmin.solver.parts.scaling import Scaling, first_scales
from parmin.solver.parts.translation import translated
from parmin.solver.search.intervals import Interval, interval_of, linear_intervals
from parmin.solver.search.profile import Profiles
from parmin.solver.statistics.errors import ON_BOUND, LinearFit, Uncertainty, estimate_uncertainty

FURTHEST = 1e4
"""An interval that is so many scales long, or whose ratio is the cube of that, does not close."""
AUDIBLE = 20
"""A fit leaves a few times the noise to gain, so a threshold must be far more than that."""
MOST_MINIMA = 10
"""A loss that falls from profile to profile so often is sliding down a valley without end."""

CUT_SHORT = "the run was stopped before it was found"


@dataclass(frozen=True)
class Inference:
    """What the caller asks of a fit's errors."""

    level: float | None = None
    """Of the intervals, if there are to be any."""
    absolute_sigma: bool = False


@dataclass(frozen=True, eq=False)
class FitVerdict(Verdict):
    uncertainty: Uncertainty = field(kw_only=True)
    intervals: dict[int, Interval] = field(kw_only=True, default_factory=dict)


@dataclass(frozen=True)
class ErrorBars:
    """The outermost search. It leaves a problem without residuals as it is."""

    search: Callable[[Plan], Steps[Verdict]]
    """For the minimum, in the caller's variables."""
    solve: Solver
    """From one start, in the variables that the `scales` give."""
    maxiter: int
    scales: Sequence[Scale]
    is_discrete: tuple[bool, ...]
    inference: Inference

    def steps(self, plan: Plan) -> Steps[Verdict]:
        neighbours = Neighbours()
        verdict = yield from watched(self.search(plan), partial(self._note, neighbours))
        change = ChangeOfVariables.of(self.scales, plan.start, plan.box)
        for attempt in range(MOST_MINIMA + 1):
            iterate = verdict.iterate if verdict.status is Status.SOLVED else None
            if not iterate or iterate.evaluation.residuals is None:
                break
            yield _standing(_with(verdict, Uncertainty.unknown(len(plan.start), CUT_SHORT)))
            fit, uncertainty = yield from self._errors(plan, change, iterate, neighbours)
            verdict = _with(verdict, uncertainty)
            if not (fit and uncertainty.scatter and self.inference.level):
                break
            if why := self._obstacle(plan, iterate, uncertainty, attempt):
                intervals = linear_intervals(fit, plan.box, uncertainty, self.inference.level, why)
                return replace(verdict, intervals=intervals)

            yield _standing(verdict)
            profiles = self._profiles(plan, change, iterate, fit, uncertainty)
            sides = yield from translated(profiles.search, change)
            if not profiles.lower:
                found = (interval_of(profiles, change, k, each) for k, each in sides.items())
                return replace(verdict, intervals=dict(zip(sides, found, strict=True)))
            yield Standing(None)
            verdict = yield from watched(self._from_lower(plan, change, profiles), neighbours.note)
        return verdict

    def _note(self, neighbours: Neighbours, evaluations: list[Evaluation]) -> None:
        neighbours.note(evaluations)
        is_asked = self.inference != Inference()
        if is_asked and any(each.ok and each.residuals is None for each in evaluations):
            name = "intervals" if self.inference.level else "absolute_sigma"
            raise InputError(
                f"{name} is for a fit, but the model gives no residuals; let fun return "
                f"{{'residuals': r}}, or leave {name} out"
            )

    def _errors(
        self, plan: Plan, change: ChangeOfVariables, iterate: Iterate, neighbours: Neighbours
    ) -> Steps[tuple[LinearFit | None, Uncertainty]]:
        (centre,), n = (yield from evaluate([iterate.evaluation.x])), len(plan.start)
        if centre.layout.loss is Loss.MAX or not n:
            why = "a fit of the largest residual has no standard errors"
            return None, Uncertainty.unknown(n, why)
        x, is_discrete = centre.x, np.array(self.is_discrete, bool)
        on_bound = plan.box.clearance(x) <= 0
        # A profile may leave a bound, and starts from the slopes there.
        wanted = ~is_discrete & (~on_bound | bool(self.inference.level))
        scale = np.where(change.is_log, x, _inner_scale(change, x))
        fit = yield from linear_fit(plan, centre, scale, wanted, neighbours, bool(iterate.noise))
        if fit.outputs[OBJECTIVE].any():
            return None, Uncertainty.unknown(n, "the objective has a term beside the loss")

        held = _because(~fit.is_measured, "the model fails beside it")
        held |= _because(is_discrete, "takes only certain values") | _because(on_bound, ON_BOUND)
        names = [plan.name(k) for k in range(n)]
        return fit, estimate_uncertainty(fit, plan.box, held, names, self.inference.absolute_sigma)

    def _obstacle(
        self, plan: Plan, iterate: Iterate, uncertainty: Uncertainty, attempt: int
    ) -> str | None:
        """Why a profile would tell no more than the standard errors do."""
        assert uncertainty.scatter and iterate.assessment and self.inference.level
        rise = uncertainty.scatter.rise(self.inference.level)
        if rise <= AUDIBLE * iterate.noise:
            return "noise in the loss hides the profile"
        if rise <= plan.tol * iterate.assessment.allowance[OBJECTIVE]:
            return "the model meets the data exactly"
        return "each profile has led to a lower minimum" if attempt == MOST_MINIMA else None

    def _profiles(
        self,
        plan: Plan,
        change: ChangeOfVariables,
        iterate: Iterate,
        fit: LinearFit,
        uncertainty: Uncertainty,
    ) -> Profiles:
        assert uncertainty.scatter and iterate.assessment and self.inference.level
        x, scatter = fit.centre.x, uncertainty.scatter
        widening = np.ones(len(x)) if uncertainty.widening is None else uncertainty.widening
        scale = _inner_scale(change, x)
        return Profiles(
            change.inner_plan(replace(plan, earlier=())),
            change.inner_evaluation(change.inner(x), iterate.evaluation),
            jacobian=math.sqrt(scatter.steepness) * fit.jacobian * np.where(change.is_log, x, 1.0),
            scale=np.where(change.is_log, 1.0, scale),
            furthest=np.where(change.is_log, 3 * math.log(FURTHEST), FURTHEST * scale),
            movable=~np.array(self.is_discrete, bool),
            rises=scatter.rise(self.inference.level) * widening**2,
            noise=iterate.noise,
            allowance=float(iterate.assessment.allowance[OBJECTIVE]),
        )

    def _from_lower(
        self, plan: Plan, change: ChangeOfVariables, profiles: Profiles
    ) -> Steps[Verdict]:
        assert profiles.lower
        k, point = profiles.lower
        solving = partial(self.solve, profiles.plan, point.x, History(self.maxiter))
        verdict = change.outer_verdict((yield from translated(solving, change)))
        origin = (
            f"The profile of {plan.name(k)} led here, from a minimum with a loss of "
            f"{profiles.centre.fun:.7g}."
        )
        return replace(verdict, message=f"{verdict.message} {origin}")


def _inner_scale(change: ChangeOfVariables, x: Array) -> Array:
    box = change.inner_box
    least = first_scales(change.inner_start, box)
    return Scaling.at(change.inner(x), least, box.upper - box.lower).current


def _standing(verdict: Verdict) -> Standing:
    return Standing(replace(verdict, message=f"{verdict.message} Its error bars are not complete."))


def _with(verdict: Verdict, uncertainty: Uncertainty) -> FitVerdict:
    return FitVerdict(**vars(verdict), uncertainty=uncertainty)


def _because(variables: Mask, why: str) -> dict[int, str]:
    return dict.fromkeys(np.flatnonzero(variables).tolist(), why)

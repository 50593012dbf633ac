"""Judges every method's iterates by one standard, and words the verdict."""

from dataclasses import replace

import numpy as np

from parmin.inner.minimizer import FAR
from parmin.models.confirmation import confirm
from parmin.models.model import Model
from parmin.models.optimality import assess
from parmin.models.survey import resurvey
from parmin.outer.restoration import Infeasibility, restore
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps
from parmin.problem.results import Assessment, Iterate, Status, Verdict

CONFLICTS_NAMED = 8


class Referee:
    """A method reports each iterate to `review`, and goes on from `model` until there is a verdict."""

    def __init__(self, plan: Plan, first: Model) -> None:
        self.plan, self.first = plan, first
        self.model = first
        """The latest model, which a review may have improved or moved."""
        self.assessment = assess(plan, first)
        self._rescued: Model | None = None

    def review(
        self,
        model: Model,
        *,
        stuck: bool = False,
        promising: bool = False,
        parameter: float | None = None,
        lower_bound: float | None = None,
        iterations_left: int | None = None,
    ) -> Steps[Verdict | None]:
        """`stuck`: the method can do no more. `promising`: it expects to gain more here."""
        self.model, self.assessment = model, assess(self.plan, model)
        iterate = Iterate(model.centre, self.assessment, parameter, lower_bound, iterations_left)
        yield iterate
        if reason := self._divergence(model):
            return Verdict(Status.UNBOUNDED, reason, iterate)
        if (self.assessment.polished and not promising) or (stuck and self.assessment.feasible):
            self.model, self.assessment = yield from confirm(self.plan, model)
            if self.assessment.polished or (stuck and _passes(self.assessment)):
                return self._solved(replace(iterate, assessment=self.assessment))
        return (yield from self._rescue(iterate)) if stuck else None

    def _rescue(self, iterate: Iterate) -> Steps[Verdict | None]:
        """Give a stuck method a fresh model, or a feasible point, unless that was no help before."""
        plan, earlier = self.plan, self._rescued
        model = self._rescued = yield from resurvey(plan, self.model)
        self.model, self.assessment = yield from confirm(plan, model)
        if _passes(self.assessment):
            return self._solved(replace(iterate, assessment=self.assessment))
        if not self.assessment.feasible:
            merit = Infeasibility(model.centre.layout, self.first.units)
            self.model = yield from restore(plan, model, merit)
            self.assessment = assess(plan, self.model)
            if not self.assessment.feasible:
                return self._infeasible()
        if earlier is None or self._has_gained(earlier, model):
            return None
        return Verdict(
            Status.STALLED,
            "No further progress could be made, but the point is not shown to be a minimum. The "
            "outputs may be kinked, noisy or undefined near it; x is the best point seen.",
        )

    def _has_gained(self, earlier: Model, model: Model) -> bool:
        return bool(earlier.values[0] - model.values[0] > self.assessment.allowance[0])

    def _divergence(self, model: Model) -> str | None:
        first, drop = self.first, self.first.values[0] - model.values[0]
        if drop <= 0 or not self.assessment.feasible:
            return None
        if first.length(model.x - first.x) > FAR / 10:
            return (
                "The objective keeps falling as x grows without limit: the problem seems "
                "unbounded. Add bounds or constraints."
            )
        slope, first_slope = (
            np.abs(each.jacobian[0] * model.size).max(initial=0) for each in (model, first)
        )
        if (
            slope > 1e4 * first_slope
            and slope * model.forward_step > 1e-2 * drop
            and not model.is_noisy
        ):
            return (
                "The objective falls ever more steeply towards a singularity: the problem seems "
                "unbounded. Keep x away from it with a bound or a constraint."
            )
        return None

    def _solved(self, iterate: Iterate) -> Verdict:
        message = "Found a local minimum: feasibility and optimality hold to the tolerance."
        if self.assessment.noise_limited:
            message = (
                "Found a local minimum to within the noise in the outputs, which is about "
                f"{self.model.relative_noise:.0e} of their variation."
            )
        return Verdict(Status.SOLVED, message, iterate)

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
        return Verdict(Status.INFEASIBLE, message, Iterate(centre, self.assessment))


def _passes(assessment: Assessment) -> bool:
    return assessment.feasible and assessment.stationary

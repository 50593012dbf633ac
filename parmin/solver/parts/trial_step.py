"""Trying a model's step, in one round together with the stencil that the next model needs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Role, Steps, both, choice, evaluate_any, is_late
from parmin.solver.parts.bisection import last_working
from parmin.solver.parts.differences import Design
from parmin.solver.parts.merit.function import Merit
from parmin.solver.parts.merit.subproblem import minimize_merit
from parmin.solver.parts.projection import projected
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.quadratic.recentring import choices_for, recentred
from parmin.solver.parts.quadratic.sampling import design_for
from parmin.solver.parts.trust_region import POOR, TrustRegion

LENGTHS = (0.5, 1.6, 2.5, 0.2, 0.06, 0.02)
"""The multiples of a step that spare workers try, most useful first."""
WORTH_A_ROUND = 1.5
"""Another point must gain this many times more than the one whose stencil is already paid for."""
CORRECTIONS = 3
SIDEWAYS, RETREAT = 0.3, 0.15
"""Of a failed step: how long its corrector may be, and how much of it that may take back."""
DESCENT = 0.8
"""The share of the climb that a corrector must undo."""
AT_EDGE = 5e-4
"""In scales: near enough to an edge for the control to notice it."""


@dataclass(eq=False)
class TrialStep:
    plan: Plan
    merit: Merit
    model: Model
    region: TrustRegion
    step: Array
    others: int = 0
    """Evaluations that go out in the same round for another purpose."""
    reuses_slopes: bool = True
    last: bool = False
    """The step may be the run's last."""
    late: list[Array] = field(init=False, default_factory=list)
    """The ends of the rival steps that `points` went on without."""
    _paid: bool = field(init=False, default=False)
    """The whole stencil went along with the step."""

    def points(self, rivals: Iterable[Array] | None = None) -> Steps[list[Evaluation]]:
        """The step, and as many rival steps as there are workers for; by default, its multiples.

        As much of the stencil at the step's end goes along as costs no further round.
        """
        if not self.step.any():
            return []
        plan, x, taken = self.plan, self.model.x, self.others + 1
        ahead = choices_for(plan, self.model, self._end, self._design)
        rivals = (t * self.step for t in LENGTHS) if rivals is None else rivals
        rivals = (step for step in rivals if self.model.length(step) <= self.region.largest)
        chosen = list(islice(rivals, plan.spare(taken + len(ahead))))
        points = [self._end, *(self._point(step) for step in chosen)]
        points = [point for point in points if not np.array_equal(point, x)]
        self._paid = len(ahead) <= plan.spare(self.others + len(points))
        ahead = ahead[: plan.spare(self.others + len(points))] if points else []
        # Any other point than the step's end needs a stencil of its own.
        steps = [choice(end, (), plan.short_of(end, x), derivatives=True) for end in points[:1]]
        steps += [choice(rival, role=Role.HELPFUL, derivatives=True) for rival in points[1:]]
        tried, _ = yield from both(evaluate_any(steps), evaluate_any(ahead))
        self.late = [each.x for each in tried if is_late(each)]
        return [each for each in tried if not is_late(each)]

    def conclude(
        self,
        tried: list[Evaluation],
        found: Iterable[Evaluation] = (),
        slack: float = 0.0,
        rivalry: float = WORTH_A_ROUND,
    ) -> Steps[Model]:
        """Move to the best point, and trust the model as far as its own step deserves.

        `found` are points from elsewhere. The step is accepted if it loses less than `slack`,
        and no other point gains `rivalry` times more.
        """
        model, start = self.model, self.merit.at(self.model.values)
        noise = 2 * self.merit.noise(model.values, model.noise)

        def gain(evaluation: Evaluation) -> float:
            return start - self.merit.at(evaluation.values) if evaluation.ok else -np.inf

        if tried and self.region.fails_again(not tried[0].ok):
            tried = tried + (yield from self._up_to_edge(tried))
        best = max([model.centre, *tried, *found], key=gain)
        if tried:
            main = tried[0]
            promised = start - self.merit.at(model.values_at(main.x - model.x))
            # Near the minimum the slopes still guide where the values can no longer confirm.
            ratio = gain(main) / promised if promised > noise else float(gain(main) >= -noise)
            acceptable = ratio > 1e-4 or gain(main) > -slack
            if ratio < POOR and promised > noise and main.ok and self._may_correct:
                wanted = start - max(POOR * promised, gain(best))
                if corrected := (yield from self._corrected(main, wanted, start - promised)):
                    self.region.update(
                        [model.length(self.step)], 0, gain(corrected.centre) / promised
                    )
                    return corrected
            if acceptable and gain(best) <= max(noise, rivalry * gain(main)):
                best = main
            lengths = [model.length(each.x - model.x) for each in tried]
            self.region.update(lengths, tried.index(best) if best in tried else None, ratio)
        if tried and best is tried[0] and np.array_equal(best.x, self._end):
            return (yield from recentred(self.plan, model, best, self._design))
        if best is not model.centre:
            design = design_for(self.plan, model, best.x, 0)
            return (yield from recentred(self.plan, model, best, design))
        # Suspect slopes that were only predicted or, at close range, one-sided, as at a kink.
        one_sided = np.any(np.diag(model.history.probed) < model.history.updates)
        close = self.region.radius < 10 * model.central_step and not model.centre.has_gradients
        order = np.where(one_sided and close, 2, model.unmeasured)
        return (
            (yield from recentred(self.plan, model, model.centre, Design(order)))
            if order.any()
            else model
        )

    def _up_to_edge(self, tried: list[Evaluation]) -> Steps[list[Evaluation]]:
        """Bisect a step that has failed, since ever shorter ones would each cost a stencil."""
        model, end = self.model, tried[0].x
        lengths = [model.length(each.x - model.x) for each in tried]
        if any(
            each.ok and length > lengths[0] for each, length in zip(tried, lengths, strict=True)
        ):
            return []
        _, worked = yield from last_working(self.plan, model.x, end, AT_EDGE * model.scale)
        return worked

    @property
    def _may_correct(self) -> bool:
        return (self._paid or self.model.framed) and not self.model.active.any()

    def _corrected(self, end: Evaluation, wanted: float, hoped: float) -> Steps[Model | None]:
        """A step along a curved valley climbs its side. Descend from there, sideways, as the
        corrector of a continuation method does, if that leads below `wanted`.
        """
        merit, taken = self.merit, (end.x - self.model.x) / self.model.scale
        model = yield from recentred(self.plan, self.model, end, self._design)
        for _ in range(CORRECTIONS):
            here, radius = merit.at(model.values), SIDEWAYS * float(np.abs(taken).max())
            step, promised = minimize_merit(merit, model, self.plan.box, radius, reflects=True)
            retreat = -(step / self.model.scale) @ taken / (taken @ taken)
            if retreat > RETREAT or promised < DESCENT * (here - wanted):
                return None
            trial = TrialStep(self.plan, merit, model, self.region, step, reuses_slopes=False)
            tried = yield from trial.points(())
            if not (tried and tried[0].ok):
                return None
            if (reached := merit.at(tried[0].values)) > max(
                wanted, here - DESCENT * (here - hoped)
            ):
                return None
            model = yield from recentred(self.plan, model, tried[0], trial._design)
            if reached < wanted:
                return model
        return None

    @cached_property
    def _end(self) -> Array:
        return self._point(self.step)

    @cached_property
    def _design(self) -> Design:
        return design_for(
            self.plan, self.model, self._end, self.others + 1, self.reuses_slopes, self.last
        )

    def _point(self, step: Array) -> Array:
        return projected(self.plan, self.plan.box.move(self.model.x, step, 1.0), self.model.scale)

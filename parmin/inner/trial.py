"""Trying a model's step, in one round together with the stencil that the next model needs."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from parmin.inner.line_search import spread
from parmin.models.merit import Merit
from parmin.models.model import Model
from parmin.models.survey import affordable_order, stencil_at, survey
from parmin.problem.arrays import Array, Indices
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate

MOST_LENGTHS = 9
WORTH_A_ROUND = 1.5
"""Another point must gain this many times more than the one whose stencil is already paid for."""
LARGEST_RADIUS = 100.0


@dataclass(frozen=True, eq=False)
class Trial:
    plan: Plan
    merit: Merit
    model: Model
    step: Array
    others: int = 0
    """Evaluations that go out in the same round for another purpose."""
    longest: float = np.inf

    @property
    def order(self) -> Indices:
        n = len(self.step)
        return affordable_order(self.plan, self.others + 1 if self._sends_ahead(n) else 0)

    def points(self) -> Steps[list[Evaluation]]:
        """The step at several lengths, the full one first."""
        plan, x = self.plan, self.model.x
        if not self.step.any():
            return []
        ahead = stencil_at(plan, self.model, self._point(1.0), self.order).points
        ahead = ahead if self._sends_ahead(len(ahead)) else []
        count = min(1 + plan.spare(self.others + 1 + len(ahead)), MOST_LENGTHS)
        lengths = (
            t for t in spread(count) if t <= max(1, self.longest / self.model.length(self.step))
        )
        points = [point for t in lengths if not np.array_equal(point := self._point(t), x)]
        evaluations, _ = yield from both(evaluate(points), evaluate(ahead, derivatives=False))
        return list(evaluations)

    def conclude(self, tried: list[Evaluation], rivals: Iterable[Evaluation] = ()) -> Steps[Model]:
        """Move to the best point, and trust the model as far as its own step deserves."""
        model, start = self.model, self.merit.at(self.model.values)

        def gain(evaluation: Evaluation) -> float:
            return start - self.merit.at(evaluation.values) if evaluation.ok else -np.inf

        best = max([model.centre, *tried, *rivals], key=gain)
        radius = model.radius
        if tried:
            own = max(tried, key=gain)
            promised = start - self.merit.at(model.predict(tried[0].x - model.x)[0])
            noise = self.merit.noise(model.values, model.noise)
            # Near the minimum the slopes still guide where the values can no longer confirm.
            unconfirmable = promised <= 2 * noise and gain(tried[0]) >= -2 * noise
            if unconfirmable or WORTH_A_ROUND * gain(tried[0]) >= gain(best) > 0:
                best = tried[0]
            taken = model.length(own.x - model.x)
            if gain(own) <= 0 and not unconfirmable:
                radius = min(model.length(each.x - model.x) for each in tried) / 4
            elif gain(tried[0]) >= 0.5 * promised:
                radius = max(radius, 3 * taken)
            elif not unconfirmable:
                radius = (
                    taken if gain(tried[0]) > 0.1 * promised or own is not tried[0] else taken / 2
                )
        model = replace(model, radius=min(radius, LARGEST_RADIUS))
        if best is model.centre:
            return (yield from self._learn(model, tried))
        return (yield from survey(self.plan, model, best, self.order))

    def _learn(self, model: Model, tried: list[Evaluation]) -> Steps[Model]:
        """After a failed step: correct the curvature along it, and suspect rough slopes."""
        nearest = min(
            (each for each in tried if each.ok),
            default=None,
            key=lambda each: model.length(each.x - model.x),
        )
        if nearest:
            model = with_point(model, nearest)
        if not tried or model.radius < 30 * model.central_step:
            return (yield from survey(self.plan, model, model.centre, np.full(len(model.x), 2)))
        return model

    def _point(self, t: float) -> Array:
        return self.plan.box.move(self.model.x, self.step, t)

    def _sends_ahead(self, stencil: int) -> bool:
        """Only if that saves a round when the step succeeds, and loses none when it fails."""
        return self.plan.rounds(self.others + 1 + stencil) == self.plan.rounds(self.others + 1)


def with_point(model: Model, evaluation: Evaluation) -> Model:
    """Bend the model so that it passes through one more point."""
    step = evaluation.x - model.x
    miss = evaluation.values - model.predict(step)[0]
    miss *= np.abs(miss) > 3 * (model.noise + np.nan_to_num(model.error, posinf=0.0) @ np.abs(step))
    direction = step / model.size**2
    direction /= direction @ step
    left, right = np.outer(miss, direction), np.tile(direction, (len(miss), 1))
    return replace(model, curvature=model.curvature.plus_symmetric(left, right))

"""What every method does first: find a point that can be evaluated, and model it."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from parmin.algebra.projection import projected
from parmin.derivatives.scaling import first_scales
from parmin.models.building import first_model
from parmin.models.quadratic_model import Model
from parmin.outer import Loop
from parmin.outer.supervisor import Supervisor
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, evaluate
from parmin.problem.results import Iterate, Status, Verdict

DISTANCES = (1e-3, 1e-2, 0.1, 0.3, 1.0)
"""How far from a failed start to look, with two opposite points at each distance."""


def from_start(loops: Mapping[str, Loop], maxiter: int, plan: Plan, x: Array) -> Steps[Verdict]:
    """Run the first loop from x. Each further one takes over if the one before it stalls."""
    model = yield from first_model(plan, x)
    if isinstance(model, Evaluation):
        yield Iterate(model)
        tried = yield from _look_around(plan, model)
        if not tried[-1].ok:
            return _failed(tried)
        model = yield from first_model(plan, tried[-1].x)
    assert isinstance(model, Model)
    supervisor = Supervisor(plan, model, maxiter)
    supervisor.method = next(iter(loops))
    review = yield from supervisor.review(model, stuck=not len(x), promised=np.inf)
    if isinstance(review, Verdict):
        return review
    for supervisor.method, loop in loops.items():
        verdict = yield from loop(supervisor)
        if verdict.status is not Status.STALLED:
            break
    return verdict


def _look_around(plan: Plan, start: Evaluation) -> Steps[list[Evaluation]]:
    """Points ever further from the start, up to the first that can be evaluated."""
    scale, random = first_scales(plan.start, plan.box), plan.random()
    offsets = [distance * scale * random.choice([-1, 1], len(scale)) for distance in DISTANCES]
    points = [start.x + sign * offset for offset in offsets for sign in (1, -1)]
    points = [projected(plan, plan.box.clip(point), scale) for point in points]
    tried = [start]
    for first in range(0, len(points), plan.n_workers):
        for evaluation in (yield from evaluate(points[first : first + plan.n_workers])):
            tried.append(evaluation)
            if evaluation.ok:
                return tried
    return tried


def _failed(tried: list[Evaluation]) -> Verdict:
    reasons = Counter(each.failure.reason for each in tried if each.failure)
    return Verdict(
        Status.FAILED,
        f"The start and every point tried around it failed: {reasons.most_common(1)[0][0]}. "
        "Check the function at x0, or start elsewhere.",
    )

"""What every run does first: find a point that can be evaluated, and model it."""

from dataclasses import dataclass

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate
from parmin.problem.results import Iterate, Verdict
from parmin.solver.check import verdicts
from parmin.solver.check.gradient import check_line
from parmin.solver.control.history import History
from parmin.solver.parts.change_of_variables import ChangeOfVariables
from parmin.solver.parts.projection import projected
from parmin.solver.parts.quadratic.first_model import first_model
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.quadratic.regression import with_earlier_curvature
from parmin.solver.parts.scaling import first_scales

DISTANCES = (1e-3, 1e-2, 0.1, 0.3, 1.0)
"""How far from a failed start to look, with two opposite points at each distance."""


@dataclass(frozen=True, eq=False)
class Start:
    """Of a descent: the first, or one that a restart asks for."""

    plan: Plan
    x: Array
    fault: str | None = None
    """What is wrong with the caller's derivatives. They are then not used."""
    change: ChangeOfVariables | None = None
    """To the logarithms or roots in which the solve works from here on."""
    is_rival: bool = False
    """The descent before it stands, unless this one ends clearly lower."""


def opening(plan: Plan, x: Array, history: History) -> Steps[Model | Verdict]:
    scale = first_scales(plan.start, plan.box)
    ahead = check_line(plan, x, scale).points[: plan.spare(1)] if plan.differentiable else []
    first, _ = yield from both(first_model(plan, x), evaluate(ahead, derivatives=False))
    if isinstance(first, Evaluation):
        yield from history.record(Iterate(first))
        tried = yield from _look_around(plan, first)
        if not tried[-1].ok:
            return verdicts.failed(tried)
        first = yield from first_model(plan, tried[-1].x)
    assert isinstance(first, Model)
    return with_earlier_curvature(first, plan.earlier)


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

"""Where the first step of a fit would lead, for a search that need not go there."""

from dataclasses import dataclass

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, watched
from parmin.solver.methods.gauss_newton.linearization import first_linearization
from parmin.solver.methods.gauss_newton.merit import Composite
from parmin.solver.methods.gauss_newton.model import Surrogate
from parmin.solver.methods.gauss_newton.steering import usual_weights
from parmin.solver.methods.gauss_newton.subproblem import Subproblem
from parmin.solver.parts.neighbours import Neighbours
from parmin.solver.parts.quadratic.first_model import first_model
from parmin.solver.parts.quadratic.model import Model


@dataclass(frozen=True, eq=False)
class Forecast:
    x: Array
    """It has not been evaluated."""
    merit: float
    gain: float


def forecast(plan: Plan, start: Array) -> Steps[Forecast | None]:
    """It asks only for the points with which a solve from there begins. None if the start fails."""
    neighbours = Neighbours()
    first = yield from watched(first_model(plan, start), neighbours.note)
    if not isinstance(first, Model):
        return None
    known, second = yield from first_linearization(plan, first, neighbours)
    model = Surrogate.first(known, second).model_at(known.centre)
    subproblem = Subproblem.at(model, Composite(model.layout, usual_weights(known)), plan.box)
    step = subproblem.solve(np.inf)
    return Forecast(subproblem.end(plan, step), step.merit, subproblem.origin.merit - step.merit)

"""A proximal bundle method, for outputs with kinks, where one quadratic model cannot serve.

After Kiwiel. Each trial point leaves a tangent plane of the exact penalty function, and the next
minimizes the largest of the planes plus a proximal term. A plane counts for less the further away
it was taken, so that convexity is needed only locally. The centre is a minimum once some mean of
the gradients close to it vanishes.
"""

from dataclasses import replace

import numpy as np

from parmin.algebra.projection import projected
from parmin.derivatives.scaling import Scaling
from parmin.models.hessians import Hessians
from parmin.models.quadratic_model import Model
from parmin.outer.supervisor import Supervisor
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE, objective_weights
from parmin.problem.requests import Steps, both, evaluate
from parmin.problem.results import Iterate, Status, Verdict
from parmin.steps.cutting_planes import ASIDE, CuttingPlanes
from parmin.steps.line_search import spread
from parmin.steps.merit.penalties import ExactPenalty
from parmin.termination.limits import Limits
from parmin.termination.probes import Probes
from parmin.termination.verdicts import STALLED

SERIOUS = 0.1
"""The share of the promised gain for which the centre moves."""
MOST_PROXIMITY = 1e3
LARGEST_PENALTY = 1e6
LEAST_PROXIMITY = 1e-3
"""The verdict waits until the planes promise nothing under a proximal term as weak as this."""
SOLVED = (
    "Found a local minimum at a kink: no direction leads down from the slopes on its sides, and "
    "feasibility holds to the tolerance."
)


def bundle(supervisor: Supervisor) -> Steps[Verdict]:
    plan, first, centre = supervisor.plan, supervisor.first, supervisor.model.centre
    slopes = np.abs(first.jacobian * first.scale).max(axis=1)
    scale = Scaling.at(centre.x, first.scale, first.scaling.most).current
    planes = CuttingPlanes(
        plan,
        scale,
        np.where(slopes > 0, slopes, first.units),
        min(first.forward_step, supervisor.model.forward_step),
    )
    penalty, proximity, misses, random = 10.0, 10.0, 0, plan.random()
    yield from planes.add([centre.x], random)
    while misses <= planes.capacity and penalty <= LARGEST_PENALTY:
        merit = ExactPenalty(centre.layout, penalty * planes.units[OBJECTIVE] / planes.units)
        if not (found := planes.minimum(merit, centre, proximity)):
            break
        step, promised, assessment = found
        if assessment.stationary and not assessment.feasible:
            penalty *= 10
        elif assessment.stationary and proximity > LEAST_PROXIMITY * planes.share(centre):
            proximity /= 10
        elif assessment.stationary:
            tangent, better = yield from both(
                planes.are_tangent(random), _widened(planes, merit, centre, supervisor.model)
            )
            if tangent and not better:
                return Verdict(
                    Status.SOLVED, SOLVED, Iterate(centre, assessment, method=supervisor.method)
                )
            misses += 1
            if better or not planes.points:
                centre = better or centre
                yield from planes.add([centre.x], random)
        elif verdict := supervisor.out_of_iterations():
            return verdict
        else:
            count = int(np.clip(plan.n_workers // (len(step) + 2), 1, len(step) + 1))
            points = [
                projected(plan, plan.box.move(centre.x, step, t), scale) for t in spread(count)
            ]
            tried, _ = yield from both(evaluate(points), planes.add(points, random))
            gains = [
                merit.at(centre.values) - merit.at(each.values) if each.ok else -np.inf
                for each in tried
            ]
            if max(gains) >= SERIOUS * promised > 0:
                centre, misses = tried[np.argmax(gains)], 0
                proximity /= 3 if gains[0] >= promised / 2 else 1
                yield supervisor.counted(Iterate(centre))
            else:
                misses += 1
                proximity = min(1.5 * proximity, MOST_PROXIMITY)
    return STALLED


def _widened(
    planes: CuttingPlanes, merit: ExactPenalty, centre: Evaluation, model: Model
) -> Steps[Evaluation | None]:
    """A better point along a variable that has no slope in any plane of the last minimum."""
    jacobians = np.array(planes.jacobians)[planes.shares > 0]
    inert = ~jacobians.any(axis=(0, 1))
    enough = planes.plan.tol * planes.share(centre) * float(planes.units[OBJECTIVE])
    flat, weights = Hessians.zero(*model.jacobian.shape), objective_weights(len(centre.values))
    model = replace(model, centre=centre, jacobian=jacobians[0], hessians=flat, weights=weights)
    probes = Probes(
        planes.plan, model, Limits(centre.layout.is_eq, np.zeros_like(inert), merit.weights, False)
    )
    yield from probes.widen(
        list(np.diag(ASIDE * planes.step * planes.scale)[inert]), enough, enough
    )
    return probes.best if probes.gain > enough else None

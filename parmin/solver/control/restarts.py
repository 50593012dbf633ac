"""Endings that only another descent can test or mend. A rule reads one, and may name a start."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from parmin.problem.requests import Steps
from parmin.problem.results import Status
from parmin.solver.check.degeneracy import past_degeneracy
from parmin.solver.check.plateau import is_plateau, level_valley, past_saturation
from parmin.solver.control.descent import Descent
from parmin.solver.control.start import Start
from parmin.solver.control.strategy import FOR_NOISE
from parmin.solver.methods.method import Trouble

Rule: TypeAlias = Callable[[Descent], Steps[Start | None]]


def without_derivatives(ended: Descent) -> Steps[Start | None]:
    """A wrong `jac` leads to a false minimum."""
    yield from ()
    if not ended.fault:
        return None
    return Start(replace(ended.plan, differentiable=False), ended.model.x, ended.fault)


def within_edges(ended: Descent) -> Steps[Start | None]:
    """An edge beyond which the model fails has become a bound, or has receded."""
    yield from ()
    if not (box := ended.edges.found):
        return None
    return Start(replace(ended.plan, box=box), ended.model.x, ended.start.fault)


def inside_barrier(ended: Descent) -> Steps[Start | None]:
    """What seemed to be an edge that holds the run is only a steep side of the objective."""
    yield from ()
    if ended.trouble is not Trouble.BARRIER:
        return None
    ended.course.has_barrier = True
    return Start(ended.plan, ended.model.x, ended.start.fault)


def rescaled(ended: Descent) -> Steps[Start | None]:
    """With the scales that x itself suggests, and logarithms or roots where those suit."""
    yield from ()
    start = ended.decades.restart
    return start and replace(start, fault=ended.start.fault)


def cautiously(ended: Descent) -> Steps[Start | None]:
    """A long step may have led onto a plateau, where every point is a minimum of sorts."""
    yield from ()
    plan = ended.plan
    if plan.is_cautious or not _is_at_rest(ended):
        return None
    if not is_plateau(plan, ended.first, ended.model, bool(ended.has_strayed)):
        return None
    return Start(replace(plan, is_cautious=True), ended.first.x, ended.start.fault, is_rival=True)


def back_along_valley(ended: Descent) -> Steps[Start | None]:
    yield from ()
    origin, x = ended.course.origin, ended.model.x
    if ended.start.is_rival or not _is_at_rest(ended):
        return None
    if not (grown := level_valley(ended.plan, origin, ended.model)).any():
        return None
    return Start(
        ended.plan,
        ended.plan.box.clip(np.where(grown, origin, x)),
        ended.start.fault,
        is_rival=True,
    )


def unsaturated(ended: Descent) -> Steps[Start | None]:
    """No probe alone shows the gain, since the other parameters have taken over that one's part.

    A solve that shares its workers with other starts leaves that to them.
    """
    if ended.start.is_rival or ended.plan.share or not _is_at_rest(ended):
        return None
    if (x := (yield from past_saturation(ended.probes()))) is None:
        return None
    typical = np.where(x == ended.model.x, ended.plan.start, x)
    return Start(replace(ended.plan, start=typical), x, ended.start.fault, is_rival=True)


def beside_degeneracy(ended: Descent) -> Steps[Start | None]:
    """Where a constraint has no slope, start again beside the point, where it has."""
    if not (_is_at_rest(ended) and ended.assessment.feasible):
        return None
    x = yield from past_degeneracy(ended.probes())
    return None if x is None else Start(ended.plan, x, ended.start.fault, is_rival=True)


RULES: tuple[Rule, ...] = (
    without_derivatives,
    within_edges,
    inside_barrier,
    rescaled,
    cautiously,
    back_along_valley,
    unsaturated,
    beside_degeneracy,
)


def _is_at_rest(ended: Descent) -> bool:
    """A response surface has looked far around its end already."""
    return ended.verdict.status in (Status.SOLVED, Status.STALLED) and ended.method != FOR_NOISE

"""From a method's verdict to the point and the fields that the user gets."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from parmin.coordinator.cache import Cache
from parmin.coordinator.incumbent import Incumbent
from parmin.problem.evaluation import Evaluation
from parmin.problem.problem import Problem
from parmin.problem.results import Iterate, Status, Verdict


def settle(
    verdict: Verdict,
    latest: Iterate | None,
    cache: Cache,
    incumbent: Incumbent,
    start: Evaluation | None,
) -> Verdict:
    """Give a verdict that names no point the best one, and never one worse than a feasible start."""
    if verdict.iterate and start and start.ok and _is_worse(verdict.iterate, start):
        message = "Reached a local minimum that is worse than the start; x is the best point seen."
        verdict = Verdict(Status.STALLED, message)
    if verdict.iterate or not (best := incumbent.review(cache)):
        return verdict
    if latest and np.array_equal(latest.evaluation.x, best.x):
        return replace(verdict, iterate=latest)
    return replace(verdict, iterate=Iterate(best, lower_bound=latest and latest.lower_bound))


def _is_worse(found: Iterate, start: Evaluation) -> bool:
    if start.maxcv > 0 or found.assessment is None:
        return False
    return found.evaluation.fun > start.fun + found.assessment.allowance[0]


def describe(verdict: Verdict, problem: Problem) -> dict[str, Any]:
    """The fields of a result that are about its point. What was not measured there is NaN."""
    simulation = problem.simulation
    iterate = verdict.iterate or Iterate(Evaluation(problem.start, np.full(1, np.nan)))
    evaluation, assessment = iterate.evaluation, iterate.assessment
    outputs = assessment.multipliers if assessment else np.full(len(evaluation.values), np.nan)
    bounds = np.zeros(len(simulation.start))
    bounds[simulation.free] = assessment.bound_multipliers if assessment else np.nan
    return {
        "x": simulation.expand(evaluation.x),
        "fun": evaluation.fun,
        "success": verdict.status is Status.SOLVED,
        "status": verdict.status,
        "message": verdict.message,
        "maxcv": evaluation.maxcv if verdict.iterate else math.nan,
        "optimality": assessment.optimality if assessment else math.nan,
        "multipliers": {
            "ineq": outputs[evaluation.layout.ineq],
            "eq": outputs[evaluation.layout.eq],
            "lower": np.maximum(bounds, 0.0),
            "upper": np.maximum(-bounds, 0.0),
        },
        "constraints": dict(zip(evaluation.layout.names[1:], evaluation.values[1:], strict=True)),
        "lower_bound": iterate.lower_bound,
    }

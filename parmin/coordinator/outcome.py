"""From a method's verdict to the point and the fields that the user gets."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from parmin.coordinator.cache import Cache
from parmin.coordinator.derivatives import gradient_at, inverse_hessian_at
from parmin.coordinator.incumbent import Incumbent
from parmin.coordinator.meaning import meaning_fields
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE
from parmin.problem.problem import Problem
from parmin.problem.results import Iterate, Status, Verdict


def settle(
    verdict: Verdict,
    latest: Iterate | None,
    cache: Cache,
    incumbent: Incumbent,
    start: Evaluation | None,
) -> Verdict:
    """Name the best point if the verdict names none, or one worse than a feasible start."""
    if verdict.iterate and start and start.ok and _is_worse(verdict.iterate, start):
        message = "Reached a local minimum that is worse than the start; x is the best point seen."
        found_one = verdict.status is not Status.STALLED
        verdict = Verdict(Status.STALLED, message if found_one else verdict.message)
    if verdict.iterate or not (best := incumbent.review(cache)):
        return verdict
    if latest and np.array_equal(latest.evaluation.x, best.x):
        return replace(verdict, iterate=latest)
    bound = latest.lower_bound if latest else None
    return replace(verdict, iterate=Iterate(best, lower_bound=bound))


def stopped(stop: Verdict, standing: Verdict | None) -> Verdict:
    """A minimum stays checked if the budget runs out in further work, as on its error bars."""
    if not standing or stop.status is Status.TARGET:
        return stop
    if stop.status is Status.BUDGET:
        return replace(standing, message=f"{standing.message} {stop.message}")
    return replace(standing, status=stop.status, message=stop.message)


def _is_worse(found: Iterate, start: Evaluation) -> bool:
    if start.maxcv > 0 or found.assessment is None:
        return False
    return found.evaluation.fun > start.fun + float(found.assessment.allowance[OBJECTIVE])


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
        **({} if iterate.fun_error is None else {"fun_error": iterate.fun_error}),
        "jac": gradient_at(verdict, simulation.free),
        "hess_inv": inverse_hessian_at(verdict, simulation.free),
        "success": verdict.status in (Status.SOLVED, Status.TARGET),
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
    } | meaning_fields(verdict, evaluation, problem)


def failed_result(problem: Problem, method: str, error: BaseException) -> OptimizeResult:
    """Stands for a run that raised, among others that did not."""
    verdict = Verdict(Status.FAILED, f"{type(error).__name__}: {error}")
    counts = dict.fromkeys(("nit", "nfev", "njev", "nhev", "nrounds", "nfailed"), 0)
    lists: dict[str, list[Any]] = {"failures": [], "minima": [], "history": []}
    described = describe(verdict, problem)
    shares = {"efficiency": math.nan, "waiting": 0.0, "spare": 0.0}
    return OptimizeResult(**described, **counts, **lists, **shares, method=method, error=error)

"""The fields of a result that say what its point means: what matters there, and how sure it is."""

from typing import Any

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.problem import Labels, Problem
from parmin.problem.results import Verdict
from parmin.problem.sensitivity import Sensitivity
from parmin.solver.parts.change_of_variables import ChangeOfVariables
from parmin.solver.parts.scaling import first_scales
from parmin.solver.search.intervals import Interval
from parmin.solver.search.uncertainty import CUT_SHORT, FitVerdict, Inference
from parmin.solver.statistics.errors import Uncertainty
from parmin.solver.statistics.scatter import USUAL_LEVEL

FUN = Labels.objective

ZERO = 1e-4
"""In scales. A variable that ends nearer to zero may differ from it only by the tolerance."""


def meaning_fields(verdict: Verdict, evaluation: Evaluation, problem: Problem) -> dict[str, Any]:
    return (
        {"names": list(problem.labels.variables)}
        | _sensitivity_fields(verdict, evaluation, problem)
        | _fit_fields(verdict, evaluation, problem)
    )


def _sensitivity_fields(
    verdict: Verdict, evaluation: Evaluation, problem: Problem
) -> dict[str, Any]:
    """Where the run has measured nothing, the caller's own derivatives may still be known."""
    x, box, free = evaluation.x, problem.box, problem.simulation.free
    found = verdict.sensitivity
    if not found:
        jacobian = np.full((len(evaluation.values), len(x)), np.nan)
        for output, gradient in evaluation.gradients.items():
            jacobian[output] = gradient
        found = Sensitivity(jacobian, np.full((2, len(x)), np.nan), np.nan)
    is_beyond = np.array([found.ends[0] <= box.lower, found.ends[1] >= box.upper])
    leeway = np.full((len(free), 2), np.nan)
    leeway[free] = np.where(is_beyond, np.inf, np.abs(found.ends - x)).T
    objective, *constraints = found.among(free).jacobian
    named = zip(evaluation.layout.names[1:], constraints, strict=True)
    return {
        "sensitivity": {FUN: objective} | {name: row for name, row in named if name != FUN},
        "sizes": _sizes(x, leeway[free, :].min(axis=1), problem),
        "leeway": leeway,
        "leeway_rise": found.rise,
    }


def _sizes(x: Array, leeway: Array, problem: Problem) -> Array:
    """What a share of each variable is a share of: its magnitude, or at zero its scale."""
    change = ChangeOfVariables.of(problem.scales, problem.start, problem.box)
    scale = first_scales(change.inner_start, change.inner_box)
    # A value may be tiny beside its start, and still be known far better than its own size.
    is_zero = (np.abs(x) < ZERO * scale) & ~(leeway < np.abs(x)) & ~change.is_log
    return np.abs(problem.simulation.expand(np.where(is_zero, scale, x)))


def _fit_fields(verdict: Verdict, evaluation: Evaluation, problem: Problem) -> dict[str, Any]:
    """A fixed variable has no error, and so a row of zeros."""
    if evaluation.residuals is None:
        return {}
    free, names = np.flatnonzero(problem.simulation.free), problem.labels.variables
    found = _as_fit(verdict, len(free)).uncertainty
    covariance = np.zeros((len(names), len(names)))
    covariance[np.ix_(free, free)] = found.covariance
    fields = {
        "residuals": evaluation.residuals,
        "covariance": covariance,
        "stderr": np.sqrt(np.diag(covariance)),
        "undetermined": {names[free[k]]: why for k, why in sorted(found.undetermined.items())},
        "autocorrelation": found.lag_one,
    }
    if found.widening is not None:
        widened = np.zeros(len(names))
        widened[free] = found.widening * np.sqrt(np.diag(found.covariance))
        fields["correlated_stderr"] = widened
    return fields


def confidence_fields(verdict: Verdict, problem: Problem, inference: Inference) -> dict[str, Any]:
    """For a fit: its band, and the intervals if they were asked for."""
    if not verdict.iterate or verdict.iterate.evaluation.residuals is None:
        return {}
    x = problem.simulation.expand(verdict.iterate.evaluation.x)
    free, names = np.flatnonzero(problem.simulation.free), problem.labels.variables
    fit, level = _as_fit(verdict, len(free)), inference.level or USUAL_LEVEL
    found = fit.uncertainty
    fields: dict[str, Any] = {"absolute_sigma": inference.absolute_sigma, "confidence": level}
    if found.scatter and found.fitted_error is not None:
        fields["band"] = found.scatter.quantile(level) * found.fitted_error
    if not inference.level:
        return fields

    ends, remarks, profiles = np.column_stack([x, x]), {}, {}
    for k, index in enumerate(free.tolist()):
        name, why = names[index], found.undetermined.get(k, CUT_SHORT)
        interval = fit.intervals.get(k) or Interval((np.nan, np.nan), f"is not known: {why}")
        ends[index] = interval.ends
        if interval.remark:
            remarks[name] = interval.remark
        if interval.profile is not None:
            values, losses = interval.profile
            profiles[name] = {"values": values, "losses": losses, "threshold": interval.threshold}
    return fields | {"intervals": ends, "interval_remarks": remarks, "profiles": profiles}


def _as_fit(verdict: Verdict, n: int) -> FitVerdict:
    if isinstance(verdict, FitVerdict):
        return verdict
    unknown = Uncertainty.unknown(n, "the run did not end at a checked minimum")
    return FitVerdict(verdict.status, verdict.message, uncertainty=unknown)

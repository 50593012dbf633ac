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
from parmin.solver.search.uncertainty import FitVerdict
from parmin.solver.statistics.covariance import Uncertainty

FUN = Labels.objective

ZERO = 1e-4
"""In scales. A variable that ends nearer to zero may differ from it only by the tolerance."""


def meaning_fields(verdict: Verdict, evaluation: Evaluation, problem: Problem) -> dict[str, Any]:
    return (
        {"names": list(problem.labels.variables), "sizes": _sizes(evaluation.x, problem)}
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
        "leeway": leeway,
        "leeway_rise": found.rise,
    }


def _sizes(x: Array, problem: Problem) -> Array:
    """What a share of each variable is a share of: its magnitude, or at zero its scale."""
    change = ChangeOfVariables.of(problem.scales, problem.start, problem.box)
    scale = first_scales(change.inner_start, change.inner_box)
    is_zero = (np.abs(x) < ZERO * scale) & ~change.is_log
    return np.abs(problem.simulation.expand(np.where(is_zero, scale, x)))


def _fit_fields(verdict: Verdict, evaluation: Evaluation, problem: Problem) -> dict[str, Any]:
    """A fixed variable has no error, and so a row of zeros."""
    if evaluation.residuals is None:
        return {}
    free, names = np.flatnonzero(problem.simulation.free), problem.labels.variables
    found = Uncertainty.unknown(len(free), "the run did not end at a checked minimum")
    found = verdict.uncertainty if isinstance(verdict, FitVerdict) else found
    covariance = np.zeros((len(names), len(names)))
    covariance[np.ix_(free, free)] = found.covariance
    return {
        "residuals": evaluation.residuals,
        "covariance": covariance,
        "stderr": np.sqrt(np.diag(covariance)),
        "undetermined": {names[free[k]]: why for k, why in sorted(found.undetermined.items())},
    }

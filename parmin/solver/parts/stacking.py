"""A fit's raw outputs as one vector, so that what differences values can difference residuals."""

from dataclasses import replace

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import with_objective


def stacked(evaluation: Evaluation) -> Array:
    """The addend, the constraints, and the residuals."""
    assert evaluation.residuals is not None
    few = with_objective(evaluation.addend, evaluation.values)
    return np.concatenate([few, evaluation.residuals])


def restacked(evaluations: list[Evaluation]) -> list[Evaluation]:
    """With those for their values."""
    return [replace(each, values=stacked(each)) if each.ok else each for each in evaluations]

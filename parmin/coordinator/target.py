"""An objective that is good enough."""

from dataclasses import dataclass

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation


@dataclass(frozen=True, eq=False)
class Target:
    fun: float
    """In the sign of the minimization."""
    allowance: Array | None
    """The violations that count as feasible. Until they have been measured, none does."""

    def is_met(self, evaluation: Evaluation) -> bool:
        if not (evaluation.ok and evaluation.fun <= self.fun):
            return False
        allowed = 0.0 if self.allowance is None else self.allowance
        # An evaluation with other constraints than the first is a failure once the head sees it.
        fits = np.size(allowed) in (1, len(evaluation.values))
        return bool(fits and np.all(evaluation.violations <= allowed))

"""Looking beyond a design's neighbourhood for a point that beats it, as no check does.

Each challenge is a subproblem on the surrogate, and costs an evaluation only if it promises a gain.
"""

import numpy as np
from scipy.spatial.distance import cdist

from parmin.problem.arrays import Indices
from parmin.solver.search.pareto.batch import WIDEST, Batch
from parmin.solver.search.pareto.exploration import OPTIMISM, scout

WARINESS = 0.0, 0.0, OPTIMISM, OPTIMISM, OPTIMISM, OPTIMISM
"""Of each scout that is sent against a design of a curve, in the surrogate's standard errors. A
bold one finds what the surrogate only hints at. A wary one seldom wastes an evaluation."""
END = 3
"""An end of the front gets so many times the scouts."""
SAME_PLACE = 0.02
"""In the box's widths. A point so near to one that was scouted needs no scouts of its own."""


class Challenges:
    def __init__(self, worth: float) -> None:
        """A point must promise to lead the front by this `worth`, as a share of the ranges."""
        self._worth = worth
        self._made: set[tuple[int, int]] = set()
        self._scouted: list[int] = []

    def make(self, batch: Batch, designs: Indices, index: int) -> bool:
        """Those that this design has not met. Returns whether one is likely to unseat it.

        They start at the design, whose front may fall further than a check looks, at its
        neighbours, whose fronts may cross its own, and at mutants.
        """
        survey, shares = batch.survey, batch.survey.shares
        nearest = designs[np.argsort(cdist(shares[[index]], shares[designs])[0])[:3]]
        for start in nearest.tolist():
            if (index, start) in self._made:
                continue
            self._made.add((index, start))
            expected = batch.propose(survey.x[start], survey.goal(index), WIDEST, self._worth)
            if expected is not None and np.all(expected < shares[index] - self._worth):
                return True
        self._scout(batch, index)
        return False

    def _scout(self, batch: Batch, index: int) -> None:
        survey, shares = batch.survey, batch.survey.shares
        if survey.distances(survey.x[index])[self._scouted].min(initial=np.inf) <= SAME_PLACE:
            return
        self._scouted.append(index)
        is_end = bool(np.any(shares[index] <= shares[survey.front].min(axis=0) + self._worth))
        # A surface has more designs, and so needs fewer scouts for each.
        for wariness in WARINESS[:: survey.m - 1] * (END if is_end else 1):
            scout(batch, index, survey.goal(index, is_end), self._worth, wariness)

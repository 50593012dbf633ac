"""Keeps subproblems away from where evaluations have failed, by one more inequality."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from parmin.problem.arrays import Array, Mask
from parmin.solver.parts.attainment import Smooth
from parmin.solver.parts.surrogate import Interpolant, Patch
from parmin.solver.search.pareto.archive import Survey

NEIGHBOURS = 10
"""For each variable, the nearest points that the fence is drawn among."""


@dataclass(frozen=True, eq=False)
class Fenced:
    """The fence is 1 where a point worked and -1 where one failed. Steps to it bisect an edge."""

    patch: Patch
    fence: Interpolant
    widths: Array

    def linearized(self, x: Array) -> tuple[Array, Array]:
        values, jacobian = self.patch.linearized(x)
        margin, slopes = self.fence.linearized(x / self.widths)
        return np.concatenate([values, margin]), np.vstack([jacobian, slopes / self.widths])


def fenced(patch: Patch, survey: Survey, x: Array) -> tuple[Smooth, Mask]:
    """The model, and which of its constraints are equalities."""
    if not len(survey.failed):
        return patch, survey.is_eq
    places = np.vstack([survey.failed, survey.x[survey.is_eligible]]) / survey.widths
    nearest = np.argsort(cdist([x / survey.widths], places)[0])[: NEIGHBOURS * (len(x) + 1)]
    sides = np.where(nearest < len(survey.failed), -1.0, 1.0)
    if np.all(sides == sides[0]):
        return patch, survey.is_eq
    fence = Interpolant(places[nearest], sides[:, None], x / survey.widths)
    return Fenced(patch, fence, survey.widths), np.r_[survey.is_eq, False]

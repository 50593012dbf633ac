"""What a search has seen: its sampled points and the iterates of its solves, in the unit cube."""

from collections.abc import Sequence

import numpy as np

from parmin.problem.arrays import Array, Indices
from parmin.problem.evaluation import Evaluation
from parmin.solver.parts.domain import Domain


class Survey:
    """A row for each point that worked. Differences are left out, since they show nothing new."""

    def __init__(self, domain: Domain, first: Sequence[Evaluation]) -> None:
        """The `first` sample, in which something has worked, sets the unit of each output."""
        values = np.array([each.values for each in first if each.ok])
        self.domain, self._units = domain, _spreads(values)
        self.x: list[Array] = []
        self.places = np.empty((0, len(domain.widths)))
        self.is_scattered = np.empty(0, bool)
        """The points that were drawn without regard to the ripples, and so can show a trend."""
        self.is_spent = np.empty(0, bool)
        """Those that are not worth a solve, or have had one."""
        self._fun, self._violation = np.empty(0), np.empty(0)
        self.add(first, is_scattered=True)

    def add(
        self, evaluations: Sequence[Evaluation], is_scattered: bool = False, is_spent: bool = False
    ) -> Indices:
        """Returns the rows of those that worked."""
        worked, first = [each for each in evaluations if each.ok], len(self.x)
        self.x += [each.x for each in worked]
        self.places = np.vstack([self.places, *(self.domain.unit(each.x) for each in worked)])
        self.is_scattered = np.append(self.is_scattered, np.full(len(worked), is_scattered))
        self.is_spent = np.append(self.is_spent, np.full(len(worked), is_spent))
        self._fun = np.append(self._fun, [each.fun for each in worked])
        self._violation = np.append(self._violation, [self.violation(each) for each in worked])
        return np.arange(first, len(self.x))

    def violation(self, evaluation: Evaluation) -> float:
        return float(np.sum(evaluation.violations / self._units))

    @property
    def merits(self) -> Array:
        """The objective plus a penalty. Outside the constraints an objective may fall without
        limit, so there it gets no credit for being below the best that is feasible.
        """
        is_feasible = self._violation == 0
        floor = self._fun[is_feasible].min() if is_feasible.any() else np.median(self._fun)
        return np.maximum(self._fun, floor) + PENALTY * self._units[0] * self._violation


PENALTY = 1.0


def _spreads(values: Array) -> Array:
    """Of each column: the typical distance from its median, which a few wild values leave alone."""
    deviations = np.abs(values - np.median(values, axis=0))
    typical, largest = np.median(deviations, axis=0), np.abs(values).max(axis=0)
    return np.where(typical > 0, typical, np.where(largest > 0, largest, 1.0))

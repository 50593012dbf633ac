"""What a search has seen: its sampled points and the iterates of its solves, in the unit cube."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from parmin.problem.arrays import Array, Indices
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE
from parmin.solver.parts.domain import Domain

PENALTY = 2.0
"""A typical violation is as bad as so many typical differences in the objective."""
AS_FEASIBLE = 1e-6
"""Of a typical violation. A solve ends this near to its constraints, on either side."""
LOW = 0.3
"""A solve starts only from this lowest share of the sample, as in multi-level single linkage."""


class Origin(Enum):
    SCATTERED = auto()
    """Drawn without regard to the ripples, and so able to show a trend. A solve may start there."""
    CHOSEN = auto()
    """For its promise. A solve may start there."""
    PASSING = auto()
    """On the way of a solve or a scan."""


class Survey:
    """A row for each point that worked. Differences are left out, since they show nothing new."""

    def __init__(self, domain: Domain, first: Sequence[Evaluation]) -> None:
        """The `first` sample, in which something has worked, sets the unit of each output."""
        worked = [each for each in first if each.ok]
        values = np.array([each.values for each in worked])
        self.domain, self._layout, self._units = domain, worked[0].layout, _spreads(values)
        self._typical = float(np.median(values[:, OBJECTIVE]))
        self.is_objective_alone = values.shape[1] == 1 and worked[0].residuals is None
        self.x: list[Array] = []
        self.places = np.empty((0, len(domain.widths)))
        self.is_scattered = np.empty(0, bool)
        self.is_spent = np.empty(0, bool)
        """The points that are not worth a solve, or have had one."""
        self._values: list[Array] = []
        self._fun, self._violation = np.empty(0), np.empty(0)
        self.add(first, Origin.SCATTERED)

    def add(self, evaluations: Sequence[Evaluation], origin: Origin) -> Indices:
        """Returns the rows of those that worked."""
        worked, first = [each for each in evaluations if each.ok], len(self.x)
        is_new = np.full(len(worked), True)
        self.x += [each.x for each in worked]
        self.places = np.vstack([self.places, *(self.domain.unit(each.x) for each in worked)])
        self.is_scattered = np.append(self.is_scattered, is_new & (origin is Origin.SCATTERED))
        self.is_spent = np.append(self.is_spent, is_new & (origin is Origin.PASSING))
        self._values += [each.values for each in worked]
        self._fun = np.append(self._fun, [each.fun for each in worked])
        self._violation = np.append(self._violation, [self.violation(each) for each in worked])
        return np.arange(first, len(self.x))

    def spacing(self, row: int) -> float:
        """Within what share of the ranges a point is surrounded by others."""
        distances = np.abs(self.places - self.places[row]).max(axis=1)
        around = min(2 * self.places.shape[1], len(distances) - 1)
        return float(np.partition(distances, around)[around])

    def feasible_fun(self, row: int) -> float:
        return float(self._fun[row]) if self._violation[row] <= AS_FEASIBLE else np.inf

    def values(self, rows: Indices) -> Array:
        return np.array([self._values[row] for row in rows])

    def violation(self, evaluation: Evaluation) -> float:
        """Each constraint's in its own unit, and summed."""
        return float(np.sum(evaluation.violations / self._units))

    @property
    def feasible_share(self) -> float:
        return float(np.mean(self._violation[self.is_scattered] == 0))

    @property
    def bar(self) -> float:
        """The highest merit that is worth a solve."""
        return float(np.quantile(self.merits[self.is_scattered], LOW))

    @property
    def merits(self) -> Array:
        return self._merits(self._fun, self._violation)

    def merits_of(self, values: Array) -> Array:
        """Of outputs that are predicted, shape (k, m)."""
        violations = self._layout.violations(values) / self._units
        return self._merits(values[:, OBJECTIVE], violations.sum(axis=1))

    def _merits(self, fun: Array, violation: Array) -> Array:
        """The objective plus a penalty. Outside the constraints an objective may fall without
        limit, so there it gets no credit for being below the best that is feasible.
        """
        floor = self._fun[self._violation <= AS_FEASIBLE].min(initial=self._typical)
        price = PENALTY * max(self._units[OBJECTIVE], self._typical - floor)
        return np.where(violation > 0, np.maximum(fun, floor) + price * violation, fun)


def _spreads(values: Array) -> Array:
    """Of each column: the typical distance from its median, which a few wild values leave alone."""
    deviations = np.abs(values - np.median(values, axis=0))
    typical, largest = np.median(deviations, axis=0), np.abs(values).max(axis=0)
    return np.where(typical > 0, typical, np.where(largest > 0, largest, 1.0))

"""Every evaluation of a search for a front, and what they show together."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from parmin.problem.arrays import Array, Indices, Mask
from parmin.problem.box import Box
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import CONSTRAINTS
from parmin.problem.requests import is_late
from parmin.solver.parts.attainment import Goal, outputs_of
from parmin.solver.parts.domain import Domain
from parmin.solver.parts.surrogate import Surrogate
from parmin.solver.search.pareto.ranges import Ranges, leads, scatter

NEARLY = 0.02
"""A point that violates no constraint by more than this share of its scatter shows the way."""
PRICE = 3.0
"""In ranges of the objectives, what a violation of one scatter is taken to cost."""
STRICTER = 0.1
"""Until the check has measured a constraint's slope, a violation must be this share of `tol`
beside the constraint's typical size."""
FOCUS = 0.3
"""A point that lags the front by this share of the range counts half in choosing the surrogate."""


class Archive:
    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.worked: list[Evaluation] = []
        self.failed: list[Evaluation] = []
        self._indices: dict[bytes, int] = {}
        self._outputs: list[Array] = []
        self._is_eligible: list[bool] = []
        self._survey: Survey | None = None
        self._is_stale = False

    def add(self, evaluations: Iterable[Evaluation], are_designs: bool = True) -> None:
        """The points of a difference are no designs."""
        for each in evaluations:
            if each.x.tobytes() in self._indices or is_late(each):
                continue
            self._indices[each.x.tobytes()] = len(self.worked) if each.ok else -1
            self._is_stale = True
            if each.ok:
                self.worked.append(each)
                self._outputs.append(outputs_of(each))
                self._is_eligible.append(are_designs)
            else:
                self.failed.append(each)

    def admit(self, evaluation: Evaluation) -> int:
        """The place of a point that has worked, which may be a design from now on."""
        index = self._indices[evaluation.x.tobytes()]
        self._is_stale |= not self._is_eligible[index]
        self._is_eligible[index] = True
        return index

    def tighten(self, allowance: Array, point: Evaluation) -> None:
        """The check has measured less allowance than the point's violations."""
        survey, is_violated = self.survey(), point.violations[CONSTRAINTS] > allowance
        least = np.minimum(np.where(is_violated, allowance, np.inf), survey.allowance)
        self._survey = replace(survey, allowance=least)

    def survey(self) -> "Survey":
        """The same one, until something changes."""
        if self._survey and not self._is_stale:
            return self._survey
        outputs, is_eq = np.array(self._outputs), self.worked[0].layout.is_eq[CONSTRAINTS]
        # Later points crowd together, so the first ones tell how much each output varies.
        usual = self._survey.scatter if self._survey else scatter(outputs)
        allowance = self._survey.allowance if self._survey else self._allowance(outputs, usual)
        x = np.array([each.x for each in self.worked])
        failed = np.reshape([each.x for each in self.failed], (len(self.failed), x.shape[1]))
        is_eligible, self._is_stale = np.array(self._is_eligible), False
        self._survey = Survey(self.domain, x, outputs, failed, is_eq, is_eligible, usual, allowance)
        return self._survey

    def _allowance(self, outputs: Array, usual: Array) -> Array:
        sizes = np.median(np.abs(outputs), axis=0)
        sizes = np.where(sizes > 0, np.minimum(sizes, usual), usual)
        return STRICTER * self.domain.plan.tol * sizes[len(self.worked[0].layout.objectives) :]


@dataclass(frozen=True, eq=False)
class Survey:
    """The archive at one time. Each array has a row for each point that worked."""

    domain: Domain
    x: Array
    outputs: Array
    failed: Array
    is_eq: Mask
    """For each constraint."""
    is_eligible: Mask
    scatter: Array
    allowance: Array

    @property
    def m(self) -> int:
        return self.outputs.shape[1] - len(self.is_eq)

    @property
    def fun(self) -> Array:
        return self.outputs[:, : self.m]

    def allows(self, point: Evaluation) -> bool:
        return point.ok and bool(np.all(point.violations[CONSTRAINTS] <= self.allowance))

    def nearly_allows(self, point: Evaluation) -> bool:
        return bool(np.all(point.violations[CONSTRAINTS] <= NEARLY * self.scatter[self.m :]))

    def goal(self, index: int, is_end: bool = False) -> Goal:
        """To beat a point in every objective or, as an end of the front, in its best one."""
        rows = self.ranges.rows[[self.shares[index].argmin()]] if is_end else self.ranges.rows
        return Goal.through(rows, self.fun[index])

    def strides(self, x: Array) -> Array:
        """How far each discrete variable must move to reach another value on either side."""
        strides = np.zeros(len(x))
        for k, allowed in enumerate(self.domain.discrete):
            if allowed:
                strides[k] = max(allowed.beside(x[k], 1) - x[k], x[k] - allowed.beside(x[k], -1))
        return strides

    def violations(self, outputs: Array) -> Array:
        values = outputs[..., self.m :]
        return np.where(self.is_eq, np.abs(values), np.maximum(-values, 0.0))

    @cached_property
    def breach(self) -> Array:
        """The largest violation, in its constraint's scatter; 0 if all are allowed."""
        violations = self.violations(self.outputs)
        beyond = violations * (violations > self.allowance) / self.scatter[self.m :]
        largest: Array = beyond.max(axis=1, initial=0.0)
        return largest

    @cached_property
    def front(self) -> Indices:
        """The feasible points that none dominates, in rising order of the first objective."""
        feasible = np.flatnonzero(self.is_eligible & (self.breach == 0))
        front = feasible[self.ranges.front(self.fun[feasible])]
        return front[np.argsort(self.fun[front, 0], kind="stable")]

    @cached_property
    def guides(self) -> Indices:
        """The front as it may be once small violations are mended."""
        return self._nearly[self.ranges.front(self.priced(self.ranges.span)[self._nearly])]

    @cached_property
    def ranges(self) -> Ranges:
        ranges = Ranges(np.zeros(self.m), self.scatter[: self.m])
        for _ in range(2):
            ranges = Ranges.of(self.priced(ranges.span)[self._nearly], self.scatter[: self.m])
        return ranges

    def priced(self, span: Array) -> Array:
        return self.fun + PRICE * self.breach[:, None] * span

    @cached_property
    def shares(self) -> Array:
        return self.ranges.shares(self.fun)

    @cached_property
    def box(self) -> Box:
        """The domain, grown with the front where a variable has no bound."""
        bounds, first, x = self.domain.plan.box, self.domain.box, self.x[self.guides]
        lower, upper = (
            np.minimum(first.lower, x.min(axis=0)),
            np.maximum(first.upper, x.max(axis=0)),
        )
        return Box(bounds.clip(lower), bounds.clip(upper))

    @cached_property
    def widths(self) -> Array:
        return self.box.upper - self.box.lower

    @cached_property
    def surrogate(self) -> Surrogate:
        lag = -leads(self.ranges.shares(self.priced(self.ranges.span)), self.shares[self.guides])
        weights = 1 / (1 + np.maximum(lag, 0.0) / FOCUS) * self.is_eligible
        return Surrogate(self.box, self.x, self.outputs, weights)

    def distances(self, x: Array) -> Array:
        """To each point, in the box's widths."""
        distances: Array = cdist(x[None] / self.widths, self._units)[0]
        return distances

    @cached_property
    def _units(self) -> Array:
        return self.x / self.widths

    @cached_property
    def _nearly(self) -> Indices:
        least = self.breach[self.is_eligible].min()
        return np.flatnonzero(self.is_eligible & (self.breach <= max(NEARLY, least)))

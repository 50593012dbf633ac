"""Whether a gap between two designs of a curve is a break in the front, or only a hole."""

from dataclasses import dataclass, replace

import numpy as np

from parmin.problem.arrays import Indices
from parmin.problem.evaluation import Evaluation
from parmin.problem.requests import Steps, evaluate, merge
from parmin.solver.check.tolerance import front_precision
from parmin.solver.parts.attainment import Goal, outputs_of
from parmin.solver.search.pareto.archive import Survey
from parmin.solver.search.pareto.batch import ANYWAY, WIDEST, Batch
from parmin.solver.search.pareto.exploration import OPTIMISM, scout
from parmin.solver.search.pareto.local import LocalSolver
from parmin.solver.search.pareto.ranges import leads
from parmin.solver.search.pareto.spacing import spacing

ROOMY = 0.7
"""In spacings. A wider hole among the known points keeps the designs from lying evenly."""
PIERS = 5
"""The points on the line across a gap. A piece of the front may lie there that no model shows."""
SCOUTS = 6
"""From each side of a gap."""
ATTEMPTS = 4
"""With the surrogate, before the local solver takes over."""


@dataclass(frozen=True, eq=False)
class Gap:
    """As a survey shows it."""

    survey: Survey
    sides: list[int]

    @property
    def goal(self) -> Goal:
        return Goal.through(self.survey.ranges.rows, self.survey.fun[self.sides].mean(axis=0))

    def sound(self, batch: Batch) -> None:
        """For a piece of the front that neither side leads to."""
        left, right = self.survey.x[self.sides]
        for x in np.linspace(left, right, PIERS + 2)[1:-1]:
            batch.add(x)
        for side in self.sides * SCOUTS:
            scout(batch, side, self.goal, self._precision, OPTIMISM)

    def is_filled_by(self, point: Evaluation) -> bool:
        return self.survey.allows(point) and self._gain(point) > self._precision

    def is_foreseen(self, point: Evaluation) -> bool:
        """That it would not fill the gap. Far behind the front, a rough prediction is enough."""
        survey, gain = self.survey, self._gain(point)
        if gain > self._precision and survey.nearly_allows(point):
            return False
        miss = outputs_of(point) - survey.surrogate.near(point.x)(point.x[None])[0]
        largest = np.abs(survey.ranges.rows @ miss[: survey.m]).max()
        return bool(largest <= max(self._precision, -gain / 2))

    def _gain(self, point: Evaluation) -> float:
        """By how much it lies within the gap, and leads what is known there."""
        survey, shares = self.survey, self.survey.shares
        own = survey.ranges.shares(outputs_of(point)[None, : survey.m])
        depth = np.min(shares[self.sides].max(axis=0) - own)
        return float(min(depth, leads(own, shares[survey.front])[0]))

    @property
    def _precision(self) -> float:
        return front_precision(self.survey.domain.plan.tol)


class Gaps:
    def __init__(self, local: LocalSolver, points: int, random: np.random.Generator) -> None:
        self._archive, self._local = local.archive, local
        self._points, self._random = points, random
        self._evened: list[list[int]] = []
        self._bridged: list[list[int]] = []

    def even_out(self, batch: Batch, designs: Indices) -> None:
        """One try at each hole that leaves no choice of where a design of a curve lies."""
        survey, front = batch.survey, batch.survey.front
        if survey.m > 2 or len(designs) < self._points:
            return
        lengths = np.linalg.norm(np.diff(survey.shares[front], axis=0), axis=1)
        usual = np.median(np.linalg.norm(np.diff(survey.shares[designs], axis=0), axis=1))
        for k in np.flatnonzero(lengths > ROOMY * usual):
            sides = front[k : k + 2].tolist()
            if self._is_apart(sides, self._evened, usual / 4):
                self._evened.append(sides)
                batch.propose(survey.x[sides].mean(axis=0), Gap(survey, sides).goal, WIDEST / 2)

    def is_new(self, left: int, right: int) -> bool:
        """Sides that have moved by less than half a spacing leave the same gap."""
        survey = self._archive.survey()
        reach = spacing(survey.shares[survey.front], self._points) / 2
        return self._is_apart([left, right], self._bridged, reach)

    def bridge(self, left: int, right: int) -> Steps[None]:
        """A gap in which a design is found leaves others, which are new however alike."""
        self._bridged.append([left, right])
        if (yield from self._search([left, right])):
            self._bridged.remove([left, right])

    def _is_apart(self, sides: list[int], others: list[list[int]], reach: float) -> bool:
        shares = self._archive.survey().shares
        moves = (np.linalg.norm(shares[each] - shares[sides], axis=1) for each in others)
        return all(each.max() > reach for each in moves)

    def _search(self, sides: list[int]) -> Steps[bool]:
        """Go for the middle. To find nothing counts only if the surrogate foresaw as much."""
        for attempt in range(ATTEMPTS):
            gap = Gap(self._archive.survey(), sides)
            batch, (left, right) = Batch(gap.survey, self._random), gap.survey.x[sides]
            if not attempt:
                gap.sound(batch)
            for start in left, right, (left + right) / 2:
                batch.propose(start, gap.goal, WIDEST / 2, ANYWAY)
            self._archive.add(tried := (yield from evaluate(batch.points, derivatives=False)))
            if any(map(gap.is_filled_by, tried)):
                return True
            if all(gap.is_foreseen(each) for each in tried if each.ok):
                return False
        plan = self._archive.domain.plan
        plan = replace(plan.split(2), tol=front_precision(plan.tol))
        ends = yield from merge(self._local.attain(plan, gap.goal, side) for side in sides)
        return any(gap.is_filled_by(self._archive.worked[best]) for _, best in ends)

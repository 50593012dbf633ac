"""Whether a gap between two designs of a curve is a break in the front, or only a hole."""

from dataclasses import replace

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.requests import Steps, evaluate, merge
from parmin.solver.check.tolerance import front_precision
from parmin.solver.parts.attainment import Goal, outputs_of
from parmin.solver.search.pareto.local import LocalSolver
from parmin.solver.search.pareto.proposals import Proposer
from parmin.solver.search.pareto.spacing import spacing

PIERS = 5
"""The points on the line across a gap. A piece of the front may lie there that no model shows."""
ATTEMPTS = 4
"""With the surrogate, before the local solver takes over."""


class Gaps:
    def __init__(self, local: LocalSolver, points: int, random: np.random.Generator) -> None:
        self._local, self._points, self._random = local, points, random
        self._tried: dict[tuple[int, int], Array] = {}
        """The objectives at the sides of each."""

    def is_new(self, left: int, right: int) -> bool:
        """Sides that have moved by less than half a spacing leave the same gap."""
        survey = self._local.archive.survey()
        sides, reach = (
            survey.shares[[left, right]],
            spacing(survey.shares[survey.front], self._points),
        )
        moves = (
            np.linalg.norm(survey.ranges.shares(each) - sides, axis=1)
            for each in self._tried.values()
        )
        return all(each.max() > reach / 2 for each in moves)

    def bridge(self, left: int, right: int) -> Steps[None]:
        """A gap in which a design is found leaves others, which are new however alike."""
        archive = self._local.archive
        self._tried[left, right] = archive.survey().fun[[left, right]]
        if (yield from self._search(left, right)):
            del self._tried[left, right]

    def _search(self, left: int, right: int) -> Steps[bool]:
        """To find nothing counts only if the surrogate foresaw as much."""
        archive, plan = self._local.archive, self._local.archive.domain.plan
        survey, precision = archive.survey(), front_precision(plan.tol)
        sides, rows = survey.fun[[left, right]], survey.ranges.rows
        goal, inside = Goal.through(rows, sides.mean(axis=0)), Goal.through(rows, sides.max(axis=0))

        def is_found(point: Evaluation) -> bool:
            return survey.allows(point) and inside.gain(point) > precision

        def is_foreseen(point: Evaluation) -> bool:
            """Far behind the front, a rough prediction is enough."""
            miss = outputs_of(point) - survey.surrogate.near(point.x)(point.x[None])[0]
            if (gain := inside.gain(point)) > precision and survey.nearly_allows(point):
                return False
            return bool(np.abs(rows @ miss[: survey.m]).max() <= max(precision, -gain / 2))

        for attempt in range(ATTEMPTS):
            proposer = Proposer(survey := archive.survey(), self._random)
            proposer.bridge(survey.x[left], survey.x[right], goal, 0 if attempt else PIERS)
            archive.add(tried := (yield from evaluate(proposer.points, derivatives=False)))
            if any(map(is_found, tried)):
                return True
            if all(is_foreseen(each) for each in tried if each.ok):
                return False
        share = replace(plan.split(2), tol=precision)
        ends = yield from merge(self._local.attain(share, goal, side) for side in (left, right))
        return any(is_found(archive.worked[best]) for _, best in ends)

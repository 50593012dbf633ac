"""Whether a gap between two designs of a curve is a break in the front, or only a hole."""

from dataclasses import replace

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.requests import Steps, evaluate, merge
from parmin.solver.check.tolerance import front_precision
from parmin.solver.parts.attainment import Goal, outputs_of
from parmin.solver.search.pareto.local import LocalSolver
from parmin.solver.search.pareto.proposals import Proposer
from parmin.solver.search.pareto.spacing import spacing

ATTEMPTS = 3
"""With the surrogate, before the local solver takes over."""


class Gaps:
    def __init__(self, local: LocalSolver, points: int, random: np.random.Generator) -> None:
        self._local, self._points, self._random = local, points, random
        self._tried: list[Array] = []
        """The objectives at the sides of each."""

    def is_new(self, left: int, right: int) -> bool:
        """Sides that have moved by less than half a spacing leave the same gap."""
        survey = self._local.archive.survey()
        sides, reach = (
            survey.shares[[left, right]],
            spacing(survey.shares[survey.front], self._points),
        )
        moves = (np.linalg.norm(survey.ranges.shares(each) - sides, axis=1) for each in self._tried)
        return all(each.max() > reach / 2 for each in moves)

    def bridge(self, left: int, right: int) -> Steps[None]:
        """Go for the middle. To find nothing there counts only if the surrogate foresaw as much."""
        local, archive, plan = self._local, self._local.archive, self._local.archive.domain.plan
        survey, precision = archive.survey(), front_precision(plan.tol)
        sides, rows = survey.fun[[left, right]], survey.ranges.rows
        self._tried.append(sides)
        goal, inside = Goal.through(rows, sides.mean(axis=0)), Goal.through(rows, sides.max(axis=0))
        for _ in range(ATTEMPTS):
            proposer = Proposer(survey := archive.survey(), self._random)
            proposer.bridge(survey.x[left], survey.x[right], goal)
            archive.add(tried := (yield from evaluate(proposer.points, derivatives=False)))
            worked = [each for each in tried if each.ok]
            if any(inside.gain(each) > precision and survey.allows(each) for each in worked):
                return
            misses = (outputs_of(p) - survey.surrogate.near(p.x)(p.x[None])[0] for p in worked)
            is_foreseen = all(np.abs(rows @ each[: survey.m]).max() <= precision for each in misses)
            if is_foreseen and all(
                inside.gain(p) <= precision or not survey.nearly_allows(p) for p in worked
            ):
                return
        each = replace(plan.split(2), tol=precision)
        yield from merge(local.attain(each, goal, side) for side in (left, right))

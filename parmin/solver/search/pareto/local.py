"""A subproblem of a front, posed for the local solver, which can judge kinks, noise and edges.

Its variables are x and then t = 1 + s, and it minimizes t. A step in t alone costs no simulation.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.box import Box
from parmin.problem.evaluation import Block, Evaluation, Layout
from parmin.problem.objective import CONSTRAINTS
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, watched
from parmin.problem.results import Verdict
from parmin.solver.control.history import History, withhold
from parmin.solver.control.solve import Solver
from parmin.solver.parts.attainment import Goal
from parmin.solver.parts.translation import Image, Translation, translated
from parmin.solver.search.pareto.archive import Archive


@dataclass(frozen=True, eq=False)
class Scalarization(Translation):
    box: Box
    goal: Goal
    layout: Layout

    @property
    def inner_box(self) -> Box:
        return Box(np.r_[self.box.lower, -np.inf], np.r_[self.box.upper, np.inf])

    def outer(self, u: Array) -> Array:
        return u[:-1]

    def inner_evaluation(self, u: Array, given: Evaluation) -> Evaluation:
        if given.objectives is None:
            return Image.of(given, x=u)
        margins = u[-1] - 1 + self.goal.levels - self.goal.rows @ given.objectives
        values = np.r_[u[-1], margins, given.values[CONSTRAINTS]]
        return Image.of(given, x=u, values=values, layout=self._layout, gradients={}, hessians={})

    @cached_property
    def _layout(self) -> Layout:
        blocks = Block("the goal", len(self.goal.levels)), *self.layout.ineq_blocks
        return Layout(blocks, self.layout.eq_blocks)


@dataclass(frozen=True, eq=False)
class LocalSolver:
    archive: Archive
    solve: Solver
    maxiter: int

    def attain(self, plan: Plan, goal: Goal, index: int) -> Steps[tuple[Verdict, int]]:
        """From a point of the archive. The verdict on t, and the best feasible point or the start.

        Only that point is archived, since the solver's own crowd together.
        """
        start = self.archive.worked[index]
        change, seen = Scalarization(plan.box, goal, start.layout), [start]
        inner = replace(
            change.inner_plan(plan),
            start=np.r_[plan.start, 1.0],
            grain="evaluation",
            names=(*map(plan.name, range(len(plan.start))), "the goal"),
            earlier=(),
        )
        u = np.r_[start.x, 1 - goal.gain(start)]
        solving = partial(self.solve, inner, u, History(self.maxiter, withhold))
        verdict = yield from watched(translated(solving, change), seen.extend)
        best = max(filter(self.archive.survey().allows, seen), key=goal.gain, default=start)
        self.archive.add([best])
        return verdict, self.archive.admit(best)

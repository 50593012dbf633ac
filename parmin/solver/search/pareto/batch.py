"""The next points. Most solve one subproblem on the surrogate, and each costs one evaluation."""

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.box import Box
from parmin.problem.discrete import nearest_allowed
from parmin.solver.parts.attainment import Attainment, Goal
from parmin.solver.parts.projection import projected
from parmin.solver.search.pareto.archive import Survey
from parmin.solver.search.pareto.fence import fenced
from parmin.solver.search.pareto.ranges import leads

WIDEST = 0.5
"""The largest radius of a subproblem, in the box's widths."""
WORTH = 1e-3
"""A point that promises to lead the front by a smaller share of the ranges is not evaluated."""
ANYWAY = -np.inf
"""The worth of a point that is wanted whatever it promises."""
HOPELESS = 0.01
"""Of a constraint's scatter. A subproblem that leaves a larger violation has no solution."""
MARGINS = 1.0, 0.1
"""A point aims inside each inequality by the first of these that it can, in standard errors."""
SAME = 1e-9
"""In the box's widths."""


class Batch:
    def __init__(self, survey: Survey, random: np.random.Generator) -> None:
        self.survey, self.random = survey, random
        self.points: list[Array] = []
        self.front = survey.shares[survey.front]
        """With what the points of this batch are expected to fill in."""
        self._taken = 0

    def take(self) -> list[Array]:
        """The points that were added since the last time."""
        points, self._taken = self.points[self._taken :], len(self.points)
        return points

    def add(self, x: Array) -> bool:
        """The nearest point that may be evaluated. Returns whether that is a new one."""
        survey, plan = self.survey, self.survey.domain.plan
        admissible = projected(plan, plan.box.clip(x), survey.widths)
        x = nearest_allowed(survey.domain.discrete, admissible)
        others = np.vstack([survey.x, survey.failed, *self.points])
        is_new = bool((np.abs(others - x) / survey.widths).max(axis=1).min() > SAME)
        if is_new:
            self.points.append(x + 0.0)
        return is_new

    def propose(
        self, start: Array, goal: Goal, radius: float, worth: float = WORTH, wariness: float = 0.0
    ) -> Array | None:
        """Add a subproblem's solution. Returns the shares that it is expected to have, if added.

        It must promise to lead the front by its `worth`, beyond a `wariness` in standard errors.
        """
        survey, m, box = self.survey, self.survey.m, self.survey.domain.plan.box
        patch = survey.surrogate.near(start)
        model, is_eq = fenced(patch, survey, start)
        reach = np.maximum(radius * survey.widths, survey.strides(start))
        region = Box(box.clip(start - reach), box.clip(start + reach))
        is_exact = len(goal.levels) == 1 and worth == ANYWAY
        attainment = Attainment(model, goal, is_eq, region, is_exact)
        attainment, x = attainment.rounded(survey.domain.discrete, attainment.solution(start))

        outputs, errors = patch(x[None]), patch.error(x)
        expected = survey.ranges.shares(outputs[:, :m])
        doubt = wariness * np.max(errors[:m] / survey.ranges.span)
        if leads(expected, self.front)[0] < worth + doubt:
            return None
        is_hopeless = np.any(survey.violations(outputs) > HOPELESS * survey.scatter[m:])
        if is_hopeless and worth != ANYWAY and len(survey.front):
            return None
        if not survey.is_eq.all():
            margins = np.zeros(len(is_eq))
            margins[: len(survey.is_eq)] = errors[m:]
            safer = (attainment.inside(x, share * margins) for share in MARGINS)
            x = next((each for each in safer if each is not None), x)
        return expected[0] if self.add(x) else None

    def radius(self, start: Array) -> float:
        """A random one, from the size of the nearest simplex of points, where a model holds."""
        survey, n = self.survey, len(start)
        distances = np.sort(survey.distances(start)[survey.is_eligible])
        least = np.clip(distances[min(n, len(distances) - 1)] / np.sqrt(n), SAME, WIDEST / 4)
        return float(least * (WIDEST / least) ** self.random.random())

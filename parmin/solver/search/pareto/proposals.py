"""The next points: each solves one subproblem on the surrogate, and costs one evaluation."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from parmin.problem.arrays import Array, Indices
from parmin.problem.box import Box
from parmin.problem.discrete import nearest_allowed
from parmin.solver.parts.attainment import Attainment, Goal, Smooth
from parmin.solver.parts.projection import projected
from parmin.solver.search.pareto.archive import PRICE, Survey
from parmin.solver.search.pareto.fence import fenced
from parmin.solver.search.pareto.ranges import leads

WIDEST = 0.5
"""The largest radius of a subproblem, in the box's widths."""
CAUTION = 1.0
"""A point aims inside each inequality by so many of the surrogate's standard errors."""
ENDS, SCOUTS = 1 / 6, 1 / 8
"""The shares of a batch for the front's ends, and for subproblems that start far from it."""
OPTIMISM = 2.0
"""In standard errors of the surrogate."""
SURROUNDING = 0.75
"""Of the workers that are left, the share for points that surround the front."""
CANDIDATES, TRIES = 6, 1.5
"""For each point that is wanted, the places that are drawn and those that are tried."""
EVENNESS = 0.15
"""What a hole in the front is worth for its size alone, beside what it hides."""
HOPE = 0.01
"""The share of the range by which the true front is hoped to lie beyond the known one."""
JITTER = 0.05
"""On a surface, aims stray by this share of the range from the line between two neighbours."""
FROM_SIDE = 0.2
"""The share of subproblems that start at one neighbour, since two may have nothing between them."""
WORTH = 1e-3
"""A point that promises to lead the front by less is not evaluated."""
SAME = 1e-9
"""In the box's widths."""


@dataclass(frozen=True, eq=False)
class Places:
    """On the front, each a share `t` of the way from one of its points to another."""

    first: Indices
    second: Indices
    t: Array

    @classmethod
    def drawn(cls, survey: Survey, count: int, random: np.random.Generator) -> Self:
        """Between neighbours, and on a surface beyond them too. Then each infeasible guide."""
        guides, shares = survey.guides, survey.shares[survey.guides]
        if survey.m == 2 and len(guides) > 1:
            order = np.argsort(shares[:, 0])
            lengths = np.linalg.norm(np.diff(shares[order], axis=0), axis=1) + SAME
            gaps = random.choice(len(lengths), count, p=lengths / lengths.sum())
            first, second, t = order[gaps], order[gaps + 1], random.uniform(0, 1, count)
        else:
            first = random.integers(len(guides), size=count)
            ranks = np.minimum(random.integers(1, 3 * survey.m, size=count), len(guides) - 1)
            second = np.argsort(cdist(shares[first], shares))[np.arange(count), ranks]
            t = random.uniform(-0.5, 1.5, count)
        broken = np.flatnonzero(survey.breach[guides])
        return cls(
            guides[np.r_[first, broken]], guides[np.r_[second, broken]], np.r_[t, 0.0 * broken]
        )

    def between(self, rows: Array) -> Array:
        return rows[self.first] + self.t[:, None] * (rows[self.second] - rows[self.first])


class Proposer:
    """Of one batch."""

    def __init__(self, survey: Survey, random: np.random.Generator) -> None:
        self.points: list[Array] = []
        self._taken = 0
        self.survey, self._random = survey, random
        self._held = survey.shares[survey.front]
        """The front, with what the points of this batch are expected to fill in."""

    def take(self) -> list[Array]:
        """The points that were added since the last time."""
        points, self._taken = self.points[self._taken :], len(self.points)
        return points

    def advance(self, count: int, tried: list[Array]) -> None:
        """`tried` are the objectives that earlier subproblems went for. It is added to."""
        survey = self.survey
        for turn in range(max(1, round(ENDS * count / survey.m))):
            for objective, row in enumerate(survey.ranges.rows):
                best = survey.guides[survey.shares[survey.guides, objective].argmin()]
                goal, start = Goal.through(row[None], survey.fun[best]), survey.x[best]
                self._propose(start, goal, self._radius(start), WORTH if turn else -np.inf)
        for index in self._random.choice(survey.guides, max(1, round(SCOUTS * count))):
            self.scout(index, WORTH, self._random.random() < ENDS * survey.m)
        self.explore(round(SCOUTS * count))
        self._fill_holes(count, tried)
        self._surround(count)

    def _surround(self, count: int) -> None:
        """Solutions of subproblems lie along the front, and tell the surrogate little across it."""
        survey, n = self.survey, len(self.survey.widths)
        for x in survey.x[
            self._random.choice(survey.guides, round(SURROUNDING * (count - len(self.points))))
        ]:
            step = self._random.normal(size=n) * self._radius(x) / np.sqrt(n)
            self._add(x + step * survey.widths)

    def explore(self, count: int) -> None:
        """The guesses that would lead the front most if the surrogate erred in their favour."""
        survey, m, random, hopes = self.survey, self.survey.m, self._random, []
        guesses = [
            self._mutant(k, random.random() ** 2)
            for k in random.choice(survey.guides, CANDIDATES * count)
        ]
        # Another piece of the front often lies in line with the known ones, between or beyond.
        for first, second in survey.x[random.choice(survey.guides, (CANDIDATES * count, 2))]:
            guesses.append(survey.box.clip(first + random.uniform(0, 2) * (second - first)))
        for x in guesses:
            patch = survey.surrogate.near(x)
            outputs, errors = patch(x[None]), OPTIMISM * patch.error(x)
            hope = leads(survey.ranges.shares(outputs[:, :m] - errors[:m]), self._held)[0]
            hopes.append(hope * np.all(survey.violations(outputs) <= errors[m:] + survey.allowance))
        for k in np.argsort(hopes)[::-1][:count]:
            if hopes[k] > 2 * HOPE:
                self._add(guesses[k])

    def mend(self, index: int) -> None:
        survey = self.survey
        goal = Goal.through(survey.ranges.rows, survey.fun[index])
        self._propose(survey.x[index], goal, PRICE * survey.breach[index], WORTH)

    def challenge(self, index: int, start: int, worth: float) -> bool:
        """Whether the way from one point promises to beat another by this much."""
        survey = self.survey
        goal = Goal.through(survey.ranges.rows, survey.fun[index])
        expected = self._propose(survey.x[start], goal, WIDEST, worth)
        return expected is not None and bool(np.all(expected < survey.shares[index] - worth))

    def bridge(self, left: Array, right: Array, goal: Goal, piers: int) -> None:
        """Go for the middle of a gap from each side and from between them, and sample the line."""
        for x in np.linspace(left, right, piers + 2)[1:-1]:
            self._add(x)
        for start in left, right, (left + right) / 2:
            self._propose(start, goal, WIDEST / 2, -np.inf)

    def scout(self, index: int, worth: float, is_end: bool, wariness: float = 0.0) -> None:
        """Go for what would beat a point, from a mutant of it."""
        survey, start = self.survey, self._mutant(index, self._random.random())
        rows = survey.ranges.rows[[survey.shares[index].argmin()]] if is_end else survey.ranges.rows
        self._propose(start, Goal.through(rows, survey.fun[index]), WIDEST, worth, wariness)

    def _mutant(self, index: int, extent: float) -> Array:
        """With variables drawn afresh, often near a bound: one at an extent of 0, and all at 1."""
        random, n = self._random, len(self.survey.widths)
        is_drawn = random.permutation(n) < int((n + 1) ** extent)
        drawn = self.survey.domain.point(random.beta(0.5, 0.5, n))
        return np.where(is_drawn, drawn, self.survey.x[index])

    def _fill_holes(self, count: int, tried: list[Array]) -> None:
        """First where the front hides most, and less often where it has been tried before."""
        survey, random = self.survey, self._random
        places = Places.drawn(survey, CANDIDATES * count, random)
        aims, starts = places.between(survey.shares), places.between(survey.x)
        aims += JITTER * (survey.m - 2) * random.normal(size=aims.shape) * (places.t != 0)[:, None]
        lengths = np.linalg.norm(survey.shares[places.first] - survey.shares[places.second], axis=1)
        reach = np.maximum(lengths / 3, HOPE)
        earlier = survey.ranges.shares(np.reshape(tried, (-1, survey.m)))
        visits = np.sum(cdist(aims, earlier) < reach[:, None], axis=1, dtype=float)
        lead, distance = leads(aims, self._held), cdist(aims, self._held).min(axis=1, initial=1.0)
        for _ in range(round(TRIES * count)):
            if len(self.points) >= count:
                return
            k = int(np.argmax((np.maximum(lead + HOPE, 0.0) + EVENNESS * distance) / (1 + visits)))
            start, nearer = starts[k], (places.first if places.t[k] < 0.5 else places.second)[k]
            start = (
                survey.x[nearer]
                if random.random() < FROM_SIDE
                else survey.domain.plan.box.clip(start)
            )
            # An equality is met only by steps that shrink with its violation.
            is_mending = places.t[k] == 0 and survey.is_eq.any()
            radius = PRICE * survey.breach[nearer] if is_mending else self._radius(start)
            tried.append(survey.ranges.objectives(aims[k]))
            goal = Goal.through(survey.ranges.rows, tried[-1])
            visits[k], expected = np.inf, self._propose(start, goal, radius, WORTH)
            if expected is not None:
                # A promise beyond the aim may be the surrogate's error, and must not deter others.
                expected = expected[None] + max(np.min(aims[k] - expected), 0.0)
                self._held = np.vstack([self._held, expected])
                lead = np.minimum(lead, leads(aims, expected))
                distance = np.minimum(distance, cdist(aims, expected)[:, 0])
            if expected is None or np.linalg.norm(expected - aims[k]) > reach[k]:
                visits += np.linalg.norm(aims - aims[k], axis=1) < reach

    def _propose(
        self, start: Array, goal: Goal, radius: float, worth: float, wariness: float = 0.0
    ) -> Array | None:
        """The shares that the new point is expected to have, if there is one.

        It must promise to lead the front by its `worth`, beyond a `wariness` in standard errors.
        """
        survey, box = self.survey, self.survey.domain.plan.box
        patch, reach = (
            survey.surrogate.near(start),
            np.maximum(radius * survey.widths, survey.strides(start)),
        )
        model: Smooth
        model, is_eq = fenced(patch, survey, start)
        region = Box(box.clip(start - reach), box.clip(start + reach))
        attainment = Attainment(model, goal, is_eq, region, len(goal.levels) == 1 and worth < 0)
        attainment, x = attainment.rounded(survey.domain.discrete, attainment.solution(start))
        outputs = patch(x[None])
        expected = survey.ranges.shares(outputs[:, : survey.m])
        if (spare := leads(expected, self._held)[0] - worth) < 0:
            return None
        errors = patch.error(x)
        if spare < wariness * np.max(errors[: survey.m] / survey.ranges.span):
            return None
        if (
            worth > 0
            and len(survey.front)
            and np.any(survey.violations(outputs) > HOPE * survey.scatter[survey.m :])
        ):
            return None
        if not survey.is_eq.all():
            margins = np.zeros(len(is_eq))
            margins[: len(survey.is_eq)] = CAUTION * errors[survey.m :]
            safer = (attainment.inside(x, share * margins) for share in (1.0, 0.1))
            x = next((each for each in safer if each is not None), x)
        return expected[0] if self._add(x) else None

    def _add(self, x: Array) -> bool:
        survey, plan = self.survey, self.survey.domain.plan
        x = nearest_allowed(
            survey.domain.discrete, projected(plan, plan.box.clip(x), survey.widths)
        )
        others = np.vstack([survey.x, survey.failed, *self.points])
        is_new = bool((np.abs(others - x) / survey.widths).max(axis=1).min() > SAME)
        self.points += [x + 0.0] * is_new
        return is_new

    def _radius(self, start: Array) -> float:
        """From the size of the nearest simplex of points, where a model holds, upward."""
        survey, n = self.survey, len(start)
        distances = np.sort(survey.distances(start)[survey.is_eligible])
        least = np.clip(distances[min(n, len(distances) - 1)] / np.sqrt(n), SAME, WIDEST / 4)
        return float(least * (WIDEST / least) ** self._random.random())

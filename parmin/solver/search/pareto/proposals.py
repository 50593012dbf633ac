"""The next points: each solves one subproblem on the surrogate, and costs one evaluation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from parmin.problem.arrays import Array
from parmin.problem.box import Box
from parmin.solver.parts.attainment import Attainment, Goal
from parmin.solver.parts.projection import projected
from parmin.solver.search.pareto.archive import Survey
from parmin.solver.search.pareto.ranges import leads

WIDEST = 0.5
"""The largest radius of a subproblem around a point of the front, in the box's widths."""
CAUTION = 1.0
"""A point aims inside each inequality by so many of the surrogate's standard errors."""
EVENNESS = 0.15
"""What a hole in the front is worth for its size alone, beside what it hides."""
CANDIDATES = 6
"""The places on the front that are drawn for each point that is wanted."""
TRIES = 2
"""The subproblems that may be solved for each point that is wanted."""
HOPE = 0.01
"""The share of the range by which the true front is hoped to lie beyond the known one."""
WORTH = 1e-3
"""A point that promises to lead the front by less is not evaluated."""
ENDS, SCOUTS = 1 / 6, 1 / 8
"""The shares of a round for the front's ends, and for subproblems that start far from it."""
SAME = 1e-9
"""In the box's widths."""


@dataclass(frozen=True, eq=False)
class Subproblem:
    start: Array
    goal: Goal
    radius: float


class Proposer:
    """For one round."""

    def __init__(self, survey: Survey, random: np.random.Generator, tried: list[Array]) -> None:
        """`tried` are the objectives that earlier subproblems have aimed at. It is added to."""
        self.points: list[Array] = []
        self._survey, self._random, self._tried = survey, random, tried
        self._held = survey.shares[survey.front]
        """The front, with what the points of this round are expected to add."""

    def fill(self, count: int) -> None:
        survey = self._survey
        for turn in range(max(1, round(ENDS * count / survey.m))):
            for objective in range(survey.m):
                self.propose(self._end(objective), is_certain=not turn)
        for _ in range(max(1, round(SCOUTS * count))):
            self.propose(self._scout())
        for subproblem in self._holes(count):
            if len(self.points) >= count:
                break
            self.propose(subproblem)
        del self.points[count:]

    def propose(self, subproblem: Subproblem, is_certain: bool = False) -> None:
        survey, start = self._survey, subproblem.start
        plan, patch = survey.domain.plan, survey.surrogate.near(start)
        steps = plan.box.steps(start, subproblem.radius * survey.widths)
        region = Box(plan.box.clip(start + steps.lower), plan.box.clip(start + steps.upper))
        attainment = Attainment(patch, subproblem.goal, survey.is_eq, region)
        attainment, x = attainment.rounded(survey.domain.discrete, attainment.solution(start))
        expected = survey.ranges.shares(patch(x[None])[:, : survey.m])
        if leads(expected, self._held)[0] < WORTH and not is_certain:
            return
        if not survey.is_eq.all():
            margins = CAUTION * patch.error(x)[survey.m :]
            safer = (attainment.inside(x, share * margins) for share in (1.0, 0.1))
            x = next((each for each in safer if each is not None), x)
        x = projected(plan, x, survey.widths)
        others = np.vstack([survey.x, survey.failed, *self.points])
        if (np.abs(others - x) / survey.widths).max(axis=1).min() > SAME:
            self.points.append(x)
            self._held = np.vstack([self._held, expected])

    def _end(self, objective: int) -> Subproblem:
        survey = self._survey
        best = survey.guides[survey.shares[survey.guides, objective].argmin()]
        goal = Goal.through(survey.ranges.rows[[objective]], survey.fun[best])
        return Subproblem(survey.x[best], goal, self._radius(survey.x[best]))

    def _scout(self) -> Subproblem:
        survey, random = self._survey, self._random
        start = survey.domain.point(random.uniform(size=len(survey.widths)))
        aim = survey.fun[random.choice(survey.guides)]
        rows = survey.ranges.rows
        if random.random() < 0.5:
            rows = rows[[random.integers(survey.m)]]
        return Subproblem(start, Goal.through(rows, aim), 0.5)

    def _holes(self, count: int) -> Iterator[Subproblem]:
        """Between neighbours on the front, first where it hides most."""
        survey, random, guides = self._survey, self._random, self._survey.guides
        shares, size = survey.shares[guides], CANDIDATES * count
        first = random.integers(len(guides), size=size)
        ranks = np.minimum(random.integers(1, 3 * survey.m, size=size), len(guides) - 1)
        if survey.m == 2:
            order = np.argsort(shares[:, 0])
            lengths = np.linalg.norm(np.diff(shares[order], axis=0), axis=1) + 1e-9
            if len(lengths):
                gaps = random.choice(len(lengths), size=size, p=lengths / lengths.sum())
                first, second = order[gaps], order[gaps + 1]
            else:
                second = first
            t = random.uniform(0.05, 0.95, size)
            jitter = np.zeros((size, 2))
        else:
            second = np.argsort(cdist(shares[first], shares))[np.arange(size), ranks]
            t = random.uniform(-0.5, 1.5, size)
            jitter = random.normal(0, 0.05, (size, 3))
        mend = np.flatnonzero(survey.breach[guides] > 0)
        first, second = np.r_[first, mend], np.r_[second, mend]
        t, jitter = (
            np.r_[t, np.zeros(len(mend))][:, None],
            np.vstack([jitter, np.zeros((len(mend), survey.m))]),
        )
        aims = (1 - t) * shares[first] + t * shares[second] + jitter
        starts = (1 - t) * survey.x[guides[first]] + t * survey.x[guides[second]]
        reach = np.maximum(np.linalg.norm(shares[first] - shares[second], axis=1) / 3, HOPE)
        tried = survey.ranges.shares(np.reshape(self._tried, (-1, survey.m)))
        visits = (cdist(aims, tried) < reach[:, None]).sum(axis=1).astype(float)
        lead, distance, seen = np.ones(len(aims)), np.ones(len(aims)), 0
        for _ in range(TRIES * count):
            if len(new := self._held[seen:]):
                lead = np.minimum(lead, leads(aims, new))
                distance = np.minimum(distance, cdist(aims, new).min(axis=1))
                seen = len(self._held)
            worth = (np.maximum(lead + HOPE, 0.0) + EVENNESS * distance) / (1 + visits)
            best = int(worth.argmax())
            visits[best] = np.inf
            aim = survey.ranges.objectives(aims[best])
            start = survey.domain.plan.box.clip(starts[best])
            radius = self._radius(start)
            if best >= size and survey.is_eq.any():
                radius = 3 * survey.breach[guides[first[best]]]
            elif best < size and random.random() < 0.2:
                start = survey.x[guides[(first if t[best, 0] < 0.5 else second)[best]]]
            before = len(self.points)
            yield Subproblem(start, Goal.through(survey.ranges.rows, aim), radius)
            landed = (
                len(self.points) > before
                and np.linalg.norm(self._held[-1] - aims[best]) < reach[best]
            )
            if not landed:
                visits += np.linalg.norm(aims - aims[best], axis=1) < reach
            self._tried.append(aim)

    def _radius(self, start: Array) -> float:
        """From the size of the nearest simplex of points, where a model holds, upward."""
        survey = self._survey
        distances = np.sort(survey.distances(start)[survey.is_eligible])
        nearest = distances[min(len(start), len(distances) - 1)] / np.sqrt(len(start))
        least = np.clip(1.0 * nearest, SAME, WIDEST / 4)
        return float(least * (WIDEST / least) ** self._random.random())

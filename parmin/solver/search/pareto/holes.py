"""Filling a front: first where it hides most, and less often where that has been tried before."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from parmin.problem.arrays import Array, Indices
from parmin.solver.parts.attainment import Goal
from parmin.solver.search.pareto.archive import PRICE, Survey
from parmin.solver.search.pareto.batch import SAME, Batch
from parmin.solver.search.pareto.ranges import leads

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


class Holes:
    def __init__(self) -> None:
        self._tried: list[Array] = []
        """The objectives that subproblems have gone for."""

    def forget(self) -> None:
        self._tried.clear()

    def fill(self, batch: Batch, count: int) -> None:
        """Until the batch has so many points, or too many places have promised nothing."""
        survey = batch.survey
        places = Places.drawn(survey, CANDIDATES * count, batch.random)
        aims = places.between(survey.shares)
        strays = batch.random.normal(size=aims.shape) * (places.t != 0)[:, None]
        aims += JITTER * (survey.m - 2) * strays
        lengths = np.linalg.norm(survey.shares[places.first] - survey.shares[places.second], axis=1)
        reach = np.maximum(lengths / 3, HOPE)
        earlier = survey.ranges.shares(np.reshape(self._tried, (-1, survey.m)))
        visits = np.sum(cdist(aims, earlier) < reach[:, None], axis=1, dtype=float)
        lead, distance = leads(aims, batch.front), cdist(aims, batch.front).min(axis=1, initial=1.0)
        for _ in range(round(TRIES * count)):
            if len(batch.points) >= count:
                return
            k = int(np.argmax((np.maximum(lead + HOPE, 0.0) + EVENNESS * distance) / (1 + visits)))
            visits[k] = np.inf
            if (expected := self._go_for(batch, places, k, aims[k])) is not None:
                # A promise beyond the aim may be the surrogate's error, and must not deter others.
                expected = expected[None] + max(np.min(aims[k] - expected), 0.0)
                batch.front = np.vstack([batch.front, expected])
                lead = np.minimum(lead, leads(aims, expected))
                distance = np.minimum(distance, cdist(aims, expected)[:, 0])
            if expected is None or np.linalg.norm(expected - aims[k]) > reach[k]:
                visits += np.linalg.norm(aims - aims[k], axis=1) < reach

    def _go_for(self, batch: Batch, places: Places, k: int, aim: Array) -> Array | None:
        survey, nearer = batch.survey, (places.first if places.t[k] < 0.5 else places.second)[k]
        if batch.random.random() < FROM_SIDE:
            start = survey.x[nearer]
        else:
            start = survey.domain.plan.box.clip(places.between(survey.x)[k])
        # An equality is met only by steps that shrink with its violation.
        is_mending = places.t[k] == 0 and survey.is_eq.any()
        radius = PRICE * survey.breach[nearer] if is_mending else batch.radius(start)
        self._tried.append(survey.ranges.objectives(aim))
        return batch.propose(start, Goal.through(survey.ranges.rows, self._tried[-1]), radius)

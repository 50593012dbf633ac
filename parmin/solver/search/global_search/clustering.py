"""Solves from the best points of a growing sample that have no better point near them.

This is Rinnooy Kan and Timmer's multi-level single linkage. As in APOSMM, the iterates of earlier
solves count among the better points, so a slope that has been descended is not descended again.
"""

import math
from itertools import count

import numpy as np

from parmin.solver.parts.domain import Sample
from parmin.solver.search.global_search.survey import Origin, Survey
from parmin.solver.search.global_search.tactic import SHORTEST_STRIDE, Launch, Look, Moves, Tactic
from parmin.solver.search.minima import Minima, Minimum

LINKAGE = 0.5
"""Of the radius of a ball that holds ln N of N points. A solve too many is soon dropped."""
SAMPLES = 2
"""Sets of differences' worth of new points for each solve, which costs about ten."""
MOST_REPEATS = 4
"""With more, a search of one basin would be slow to end."""
EXAMINED = 200
"""The most points that are considered for one start, to bound the head's time."""
LISTED = 10
"""So many of the lowest minima are worth finishing."""
FEWEST_TURNS = 4
"""Beyond the solves that first fill the workers. No search is content with fewer."""
OWN_START = 3
"""At this turn the caller's start gets a solve, whatever its value."""


class Clustering(Tactic):
    def __init__(
        self, survey: Survey, minima: Minima, random: np.random.Generator, sample: Sample
    ) -> None:
        super().__init__(survey, minima, random)
        self._sample, self._turn = sample, 0

    @property
    def has_surveyed(self) -> bool:
        """Whether it has had its least number of turns, and their solves have ended."""
        return self._turn - self.running >= FEWEST_TURNS

    @property
    def _repeats(self) -> float:
        """The solves for each minimum. While they lead to known ones, points tell more."""
        solves = sum(max(len(each.starts), 1) for each in self.minima)
        return min(max(solves / max(len(self.minima), 1), 1), MOST_REPEATS)

    def moves(self) -> Moves:
        at_once = max(2, self.width // (self.n + 1))
        batch = max(1, at_once // 4)
        # The first row is the caller's start, unless that has failed.
        is_start_due = np.array_equal(self.survey.x[0], self.survey.domain.plan.start)
        for turn in count(-at_once):
            self._turn = turn
            if turn >= 0 and turn % batch == 0:
                size = round(SAMPLES * (self.n + 1) * batch * self._repeats)
                yield Look(self._sample.take(size), Origin.SCATTERED)
            row = 0 if is_start_due and turn >= OWN_START else self._next_start()
            if row is not None:
                is_start_due &= row != 0
                yield self.launch(row)

    def _next_start(self) -> int | None:
        survey, n = self.survey, self.n
        merits, size = survey.merits, max(int(survey.is_scattered.sum()), 2)
        log_volume = math.lgamma(1 + n / 2) + math.log(math.log(size) / size)
        radius = LINKAGE * math.exp(log_volume / n) / math.sqrt(math.pi)
        left = np.flatnonzero(~survey.is_spent & (merits <= survey.bar))
        for row in left[np.argsort(merits[left], kind="stable")][:EXAMINED].tolist():
            survey.is_spent[row] = True
            rivals = np.flatnonzero(merits <= merits[row])
            # Of equal points, as on a plateau, the first stands for the rest.
            better = survey.places[rivals[(merits[rivals] < merits[row]) | (rivals < row)]]
            if np.linalg.norm(better - survey.places[row], axis=1).min(initial=np.inf) > radius:
                return int(row)
        return None


class Finishing(Tactic):
    """Takes the lowest solves that were dropped to their ends, so that they can be listed."""

    def moves(self) -> Moves:
        resumed: set[Minimum] = set()
        while True:
            lowest = list(self.minima)[:LISTED]
            left = [each for each in lowest if each.number is None and each not in resumed]
            # In a long valley many are dropped, and all lead to one minimum.
            is_worthwhile = len(resumed) < min(2 + 2 * self.minima.levels, 2 * LISTED)
            if left and is_worthwhile and self.running * 4 * (self.n + 1) < self.width:
                resumed.add(left[0])
                yield Launch(left[0].iterate.evaluation.x, 2 * SHORTEST_STRIDE, resumes=left[0])
            else:
                yield None

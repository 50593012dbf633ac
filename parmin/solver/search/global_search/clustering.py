"""Solves from the best points of a growing sample that have no better point near them.

This is Rinnooy Kan and Timmer's multi-level single linkage. As in APOSMM, the iterates of earlier
solves count among the better points, so a slope that has been descended is not descended again.
"""

import math

import numpy as np

from parmin.problem.requests import Steps, evaluate
from parmin.solver.parts.domain import Sample
from parmin.solver.search.global_search.tactic import Launch, Tactic

STRIDE = 0.2
LINKAGE = 0.5
SAMPLES = 2.0
BEST_SHARE = 0.3


class Clustering(Tactic):
    sample: Sample
    _solves = 0
    _drawn = 0

    def next_move(self) -> Launch | Steps[None]:
        beyond_first = self._solves - max(2, self.width // (self.n + 1))
        is_due = self._drawn >= SAMPLES * (self.n + 1) * beyond_first
        if is_due and (row := self._next_start()) is not None:
            self._solves += 1
            return Launch(self.survey.x[row], STRIDE)
        return self._draw(self.n + 1)

    def _draw(self, count: int) -> Steps[None]:
        self._drawn += count
        self.survey.add((yield from evaluate(self.sample.take(count))), is_scattered=True)

    def _next_start(self) -> int | None:
        survey, n = self.survey, self.n
        merits, size = survey.merits, max(int(survey.is_scattered.sum()), 2)
        volume = math.lgamma(1 + n / 2) + math.log(math.log(size) / size)
        radius = LINKAGE * math.exp(volume / n) / math.sqrt(math.pi)
        left = np.flatnonzero(~survey.is_spent)
        for row in left[np.argsort(merits[left], kind="stable")]:
            survey.is_spent[row] = True
            better = survey.places[merits < merits[row]]
            if np.linalg.norm(better - survey.places[row], axis=1).min(initial=np.inf) > radius:
                return int(row)
        return None

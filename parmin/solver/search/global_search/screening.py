"""Random steps from the best point, of which a surrogate of every output picks a few.

This is Regis and Shoemaker's stochastic response surface. It spends no points on differences, which
pays with few variables.
"""

from itertools import count

import numpy as np
from scipy.spatial.distance import cdist

from parmin.problem.arrays import TINY, Array, Indices
from parmin.problem.box import Box
from parmin.solver.parts.surrogate import Surrogate
from parmin.solver.search.global_search.survey import Origin
from parmin.solver.search.global_search.tactic import Moves, Tactic, folded

WIDEST, NARROWEST = 0.3, 0.03
"""The spread of the steps. It is halved after each batch that gains nothing."""
TRIALS, NODES = 600, 100
"""The steps that are screened, and the points that the surrogate goes through."""
GREED = 0.95, 0.5, 0.8, 0.3
"""In turn, the weight of a step's predicted merit beside its distance from known points."""
PROMISE = 3.0
"""With two variables. It falls fast with more, since as many points then resolve far less."""
BATCH = 0.6
"""The share of a round."""


class Screening(Tactic):
    def moves(self) -> Moves:
        survey = self.survey
        for run in count(1):
            self.promise, spread = PROMISE * (2 / max(self.n, 2)) ** 3 / run, WIDEST
            yield None
            while spread > NARROWEST:
                rows = yield from self.look(self._screened(spread), Origin.CHOSEN)
                spread /= 1 if survey.merits.argmin() in rows else 2

    def _screened(self, spread: float) -> Array:
        survey, random, n = self.survey, self.random, self.n
        centre = survey.places[best := int(survey.merits.argmin())]
        lengths = spread / 4 ** random.random((TRIALS, 1))
        trials = folded(centre + lengths * random.normal(size=(TRIALS, n)))
        nodes, cube = self._nodes(best, spread), Box(np.zeros(n), np.ones(n))
        surrogate = Surrogate(cube, survey.places[nodes], survey.values(nodes)).near(centre, NODES)
        ranks = np.argsort(np.argsort(survey.merits_of(surrogate(trials)))) / TRIALS

        gaps, chosen = cdist(trials, survey.places[nodes]).min(axis=1), []
        for greed in np.resize(GREED, max(n + 2, int(BATCH * self.width))):
            scores = greed * ranks - (1 - greed) * gaps / max(gaps.max(), TINY)
            chosen.append(trials[np.argmin(scores + (gaps < spread / 150))])
            gaps = np.minimum(gaps, np.linalg.norm(trials - chosen[-1], axis=1))
        return np.array(chosen)

    def _nodes(self, best: int, spread: float) -> Indices:
        """The nearest points, but one to a small cell, since iterates crowd together."""
        offsets = self.survey.places - self.survey.places[best]
        nearest = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")[: 20 * NODES]
        cells = np.round(offsets[nearest] / (spread / 30))
        return nearest[np.sort(np.unique(cells, axis=0, return_index=True)[1])[:NODES]]

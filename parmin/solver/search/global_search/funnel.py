"""Following the trend beneath the ripples, with a cloud of points that moves and shrinks.

The cloud is an evolution strategy's, but a regression moves it, and the regression's own errors say
how far it may shrink. As in IPOP-CMA-ES, each new run has more points.
"""

from itertools import count

import numpy as np

from parmin.problem.arrays import Array
from parmin.solver.search.global_search.survey import Origin
from parmin.solver.search.global_search.tactic import Launch, Moves, Tactic
from parmin.solver.search.global_search.trend import CREDIBLE, Trend, fitted_trend

WHOLE = 12**-0.5
"""The spread of a sample that fills the unit cube."""
CLOUD, LARGEST_CLOUD = 3, 4
"""The points for each coefficient of the simplest trend, and the most times that for later runs."""
SAFETY = 3.0
"""The cloud's spread, in standard errors of the trend's minimum."""
SHRINKAGE = 0.45
"""The most in one generation, since a trend that is not quadratic errs by more than it knows."""
STALLED, STALLS = 0.8, 3
"""A run ends after so many generations that shrank to no less than this."""
LOCATED = 0.005
"""A minimum that is known to this share of the ranges is likely to be in the right ripple."""
PROMISE, LEAST_PROMISE = 2.5, 0.1
"""Of a trend that explains everything, and of one that explains nothing."""


class Funnel(Tactic):
    _centre: Array
    _shape: Array
    """It maps a standard normal point to its offset from the centre."""
    _fit = 0.0

    def moves(self) -> Moves:
        for run in count(1):
            best = self.minima.best
            if best and run % 2 == 0:
                self._centre, self._shape = best.place, np.eye(self.n) * WHOLE / 3
            else:
                self._centre, self._shape = np.full(self.n, 0.5), np.eye(self.n) * WHOLE
            self._fit = 0.0
            if (trend := self._trend(run)) and run == 1:
                self._follow(trend)
            yield None
            yield from self._run(run)

    def _run(self, run: int) -> Moves:
        size, stalls = max(CLOUD * (self.n + 2), self.width // 2) * min(run, LARGEST_CLOUD), 0
        while True:
            offsets = self.random.normal(size=(size, self.n)) @ self._shape.T
            yield from self.look(self._centre + offsets, Origin.SCATTERED)
            if not (trend := self._trend(run)):
                return
            error = np.linalg.norm(self._shape @ trend.axes * trend.errors) / np.sqrt(self.n)
            stalls += self._follow(trend) > STALLED
            is_over = stalls >= STALLS or error < LOCATED / 2
            if trend.fit > CREDIBLE and (is_over or error < LOCATED):
                yield Launch(self.survey.domain.point(self._centre), 2 * max(error, LOCATED))
                while self.running:
                    yield None
            if is_over:
                return

    def _trend(self, run: int) -> Trend | None:
        """How well it fits is this tactic's promise. Where little is feasible, it is the trend of
        the violations, which a solve follows faster.
        """
        survey = self.survey
        offsets = survey.places[survey.is_scattered] - self._centre
        standard: Array = offsets @ np.linalg.inv(self._shape).T
        trend = fitted_trend(standard, survey.merits[survey.is_scattered])
        fit = trend.fit if trend else 0.0
        self._fit = max(fit, (self._fit + fit) / 2)
        self.promise = max(PROMISE * self._fit**3 * survey.feasible_share**0.5, LEAST_PROMISE) / run
        return trend

    def _follow(self, trend: Trend) -> float:
        """Returns the mean factor by which the cloud has shrunk."""
        self._centre = np.clip(self._centre + self._shape @ trend.step, 0, 1)
        # A long step rests on the curvature too, whose error the trend does not count.
        length = np.sqrt(np.mean(trend.step**2))
        factors = np.clip(SAFETY * trend.errors + length / 4, SHRINKAGE, 1.0)
        self._shape = self._shape @ (trend.axes * factors) @ trend.axes.T
        return float(np.exp(np.mean(np.log(factors))))

"""Following the trend beneath the ripples, with a cloud of points that moves and shrinks."""

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.requests import Steps
from parmin.solver.search.global_search.tactic import Launch, Tactic, folded
from parmin.solver.search.global_search.trend import Trend, fitted_trend

WHOLE = 12**-0.5
SHRINKAGE = 0.45
SMALLEST = 0.008
CLOUD = 3
STALLS = 3
PROMISE = 2.0
MOST_POINTS = 1000


class Funnel(Tactic):
    _is_busy = False
    _centre: Array
    _tried: Array | None
    _runs = 0
    _fit = 0.0
    _launch: Launch | None = None

    @property
    def promise(self) -> float:
        if not self._runs:
            self._restart()
        return (
            PROMISE * max(self._fit**2, 0.15) / self._runs * (1 if self.minima.levels > 1 else 0.3)
        )

    def next_move(self) -> Launch | Steps[None] | None:
        if launch := self._launch:
            self._launch = None
            return launch
        return None if self._is_busy else self._generation()

    def _restart(self) -> None:
        best = self.minima.best
        self._runs += 1
        self._stalls, self._tried = 0, None
        if best and self._runs % 2 == 0:
            self._centre, self._spread = best.place, WHOLE / 3
        else:
            self._centre, self._spread = np.full(self.n, 0.5), WHOLE
        trend = self._trend()
        self._fit = trend.fit if trend else 0.0
        if self._runs == 1 and trend:
            self._follow(trend)

    def _generation(self) -> Steps[None]:
        self._is_busy = True
        count = int(max(CLOUD * (self.n + 2), self.width // 2) * 1.5 ** (self._runs - 1))
        count = min(count, MOST_POINTS // 2)
        places = self._centre + self._spread * self.random.normal(size=(count, self.n))
        rows = yield from self.look_at(folded(places), is_scattered=True)
        self.survey.is_spent[rows] = False
        self._is_busy = False
        trend = self._trend()
        self._fit = trend.fit if trend else 0.0
        before = self._spread
        if trend:
            self._follow(trend)
        is_stalled = self._spread > 0.8 * before
        self._stalls += is_stalled
        is_over = self._stalls >= STALLS or self._spread < SMALLEST
        is_located = is_over or (is_stalled and trend and trend.error < 0.4)
        is_new = self._tried is None or np.abs(self._tried - self._centre).max() > self._spread / 4
        if is_new and ((self._fit > 0.2 and is_located) or self._fit > 0.995):
            self._tried = self._centre
            self._launch = Launch(
                self.survey.domain.point(self._centre), max(self._spread / 2, 0.01)
            )
        if is_over:
            self._restart()

    def _trend(self) -> Trend | None:
        survey = self.survey
        rows = np.flatnonzero(survey.is_scattered)
        offsets = (survey.places[rows] - self._centre) / self._spread
        squares = np.mean(offsets**2, axis=1)
        near = np.argsort(squares, kind="stable")[:MOST_POINTS]
        near = near[squares[near] < 6]
        weights = 1 / (1 + (squares[near] / 2) ** 2)
        limits = (np.array([[0.0], [1.0]]) - self._centre) / self._spread
        return fitted_trend(offsets[near], survey.merits[rows[near]], weights, *limits)

    def _follow(self, trend: Trend) -> None:
        length = np.sqrt(np.mean(trend.step**2))
        self._centre = np.clip(self._centre + self._spread * trend.step, 0, 1)
        self._spread *= np.clip(2.5 * trend.error + length / 4, SHRINKAGE, 1.0)

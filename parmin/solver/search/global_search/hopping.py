"""Solves from the best minimum's neighbourhood."""

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.requests import Steps
from parmin.solver.search.global_search.tactic import Launch, Tactic, folded
from parmin.solver.search.minima import Minimum

LINE = 12
STRIDE = 0.05
PROMISE = 1.0
DIPS = 3


class Hopping(Tactic):
    _base: Minimum | None = None

    @property
    def promise(self) -> float:
        return PROMISE if self.minima.levels > 1 else PROMISE / 3

    def next_move(self) -> Launch | Steps[None] | None:
        if not (best := self.minima.best):
            return None
        if best is not self._base:
            self._base, self._turn = best, 0
            self._axes = list(self.random.permutation(self.n))
            self._dips: list[tuple[int, float]] = []
            self._kicks: list[tuple[int, float]] = []
        merits = self.survey.merits
        self._dips.sort(key=lambda dip: -merits[dip[0]])
        if self._kicks:
            row, stride = self._kicks.pop()
            return Launch(self.survey.x[row], stride)
        if self._dips and merits[self._dips[-1][0]] < best.fun:
            return self._launch()
        if self._axes:
            return self._scan(best.place, np.eye(self.n)[self._axes.pop()], 1.0)
        self._turn += 1
        if self._dips and (self._turn <= DIPS or self._turn % 3 == 0):
            return self._launch()
        if self._turn % 3 == 1:
            return self._scan(best.place, *self._line(best))
        return self._kick(best)

    def _launch(self) -> Launch:
        row, stride = self._dips.pop()
        return Launch(self.survey.x[row], stride)

    def _spacing(self, best: Minimum) -> float:
        distances = np.linalg.norm(self.minima.places[1:] - best.place, axis=1)
        return float(distances.min(initial=0.3 * np.sqrt(self.n)))

    def _line(self, best: Minimum) -> tuple[Array, float]:
        others = self.minima.places[1:6]
        if len(others) and self.random.random() < 0.5:
            direction = others[self.random.integers(len(others))] - best.place
            return direction / np.abs(direction).max(), 2 * np.abs(direction).max()
        return np.eye(self.n)[self.random.integers(self.n)], min(1.0, 3 * self._spacing(best))

    def _scan(self, centre: Array, direction: Array, reach: float) -> Steps[None]:
        dips, moving = self._dips, direction != 0
        ends = np.sort([(side - centre[moving]) / direction[moving] for side in (0, 1)], axis=0)
        low, high = max(ends[0].max(), -reach), min(ends[1].min(), reach)
        spacing = (high - low) / LINE
        positions = low + spacing * (np.arange(LINE) + self.random.random())
        rows = yield from self.look_at(centre + np.outer(positions, direction))
        positions = np.append((self.survey.places[rows] - centre) @ direction, 0.0)
        positions, first = np.unique(positions[::-1], return_index=True)
        order = len(rows) - first
        merits = np.append(self.survey.merits[rows], -np.inf)[order]
        walled = np.r_[np.inf, merits, np.inf]
        is_dip = (merits < walled[:-2]) & (merits < walled[2:]) & (order < len(rows))
        dips += [(int(rows[k]), max(abs(spacing), 0.01)) for k in order[is_dip]]

    def _kick(self, best: Minimum) -> Steps[None]:
        random, n, kicks = self.random, self.n, self._kicks
        count, kind = n + 1, random.integers(3)
        places, stride = np.tile(best.place, (count, 1)), 0.1
        others = self.minima.places[1:8]
        if kind == 0 and n > 2:
            first = random.integers(n - 1)
            places[:, first : first + 2] = random.random((count, 2))
        elif kind == 1 and len(others) > 1:
            pairs = random.integers(len(others), size=count)
            places += np.where(random.random((count, n)) < 0.5, others[pairs] - best.place, 0.0)
        else:
            size = self._spacing(best) / np.sqrt(n) * 2 ** random.uniform(-1, 1)
            steps = random.normal(size=(count, n))
            places += size * np.sqrt(n) * steps / np.linalg.norm(steps, axis=1, keepdims=True)
            stride = min(size, 0.2)
        rows = yield from self.look_at(folded(places))
        if len(rows):
            known = self.minima.places
            gaps = np.linalg.norm(self.survey.places[rows, None] - known, axis=2).min(axis=1)
            rows = rows[gaps >= np.median(gaps)]
            kicks.append((int(rows[self.survey.merits[rows].argmin()]), stride))

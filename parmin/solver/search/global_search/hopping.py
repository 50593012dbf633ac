"""Solves from the best minimum's neighbourhood.

A point costs far less than a solve. So each kind of hop looks at many points, and starts from the
one that promises most.
"""

from itertools import chain, cycle

import numpy as np
from scipy.spatial.distance import cdist

from parmin.problem.arrays import Array, Indices
from parmin.solver.search.global_search.survey import Origin
from parmin.solver.search.global_search.tactic import LONGEST_STRIDE, SHORTEST_STRIDE, Moves, Tactic
from parmin.solver.search.global_search.trend import CREDIBLE, fitted_trend
from parmin.solver.search.minima import Minimum, doubt

LINE = 12
"""The points of a scan. They resolve about five basins."""
MOST_AXES = 12
"""Scanned at once."""
PARENTS = 8
"""The lowest minima, which are combined."""
FLOORS = 40
"""The lowest minima, through which a trend is laid."""
ALONE = 1 / 3
"""Its promise while only one minimum is known, and so nothing speaks for neighbours."""


class Hopping(Tactic):
    _base: Minimum
    _dips: list[tuple[int, float]]
    """Rows that a ridge parts from the base, each with a stride."""

    def moves(self) -> Moves:
        while True:
            if not (base := self.minima.best):
                yield None
                continue
            self._base, self._dips = base, []
            first = self._recombine, self._scan_axes, self._into_dip, self._into_dip
            nearby = self._extrapolate, self._recombine, self._kick
            further = self._into_dip, self._scan_line, self._redraw
            for hop in chain(first, cycle([*nearby, *further])):
                if next(iter(self.minima)).fun < base.fun - doubt(base.iterate):
                    break
                self.promise = 1.0 if len(self.minima) > 1 else ALONE
                yield from hop()

    @property
    def _others(self) -> Array:
        """The steps from the base to the other minima, the lowest first."""
        steps = self.minima.places - self._base.place
        others: Array = steps[steps.any(axis=1)]
        return others

    @property
    def _spacing(self) -> float:
        """How far off the next minimum is likely to be."""
        return float(np.linalg.norm(self._others, axis=1).min(initial=0.3 * np.sqrt(self.n)))

    def _recombine(self) -> Moves:
        """Where variables act apart, those of two minima can be crossed. Where ripples repeat, the
        step between two minima leads from a third to a fourth. Either lands near a basin's floor.
        """
        if not len(others := self._others[:PARENTS]):
            return
        random, count = self.random, 4 * (self.n + 1)
        parents = np.vstack([np.zeros(self.n), others])
        crossed = random.choice(others, count) * (random.random((count, self.n)) < 0.5)
        shifted = random.choice(parents, count) - random.choice(parents, count)
        places = self._base.place + np.unique(np.vstack([crossed, shifted]), axis=0)
        places = random.permutation(self._unvisited(places))[:count]
        rows = yield from self.look(places, Origin.PASSING)
        limit = list(self.minima)[: 2 * PARENTS][-1].fun
        yield from self._from_best(rows[self.survey.merits[rows] < limit], self._spacing / 4)

    def _extrapolate(self) -> Moves:
        """The floors of the ripples lie on the trend itself, so a few of them show its minimum."""
        offsets = self.minima.places[:FLOORS] - self._base.place
        values = np.array([each.fun for each in self.minima][:FLOORS])
        spread = float(np.median(np.linalg.norm(offsets, axis=1))) / np.sqrt(self.n)
        if not (spread and (trend := fitted_trend(offsets / spread, values))):
            return
        if trend.fit > CREDIBLE:
            draws = self.random.normal(size=(2 * (self.n + 1), self.n)) * trend.errors
            places = self._base.place + spread * (trend.step + draws @ trend.axes.T)
            rows = yield from self.look(self._unvisited(places), Origin.PASSING)
            yield from self._from_best(rows, self._spacing / 4)

    def _unvisited(self, places: Array) -> Array:
        is_inside = np.all((places >= 0) & (places <= 1), axis=1)
        is_new = cdist(places, self.minima.places).min(axis=1) > self._spacing / 3
        unvisited: Array = places[is_inside & is_new]
        return unvisited

    def _kick(self) -> Moves:
        """In all the variables, about as far as the next minimum."""
        length = self._spacing * 2 ** self.random.uniform(-1, 1)
        steps = self.random.normal(size=(self.n + 1, self.n))
        steps *= length / np.linalg.norm(steps, axis=1, keepdims=True)
        rows = yield from self.look(self._base.place + steps, Origin.PASSING)
        yield from self._from_best(rows, length / np.sqrt(self.n))

    def _redraw(self) -> Moves:
        """Two variables that are listed together often place one part, which may be astray."""
        first = self.random.integers(max(self.n - 1, 1))
        places = np.tile(self._base.place, (2 * (self.n + 1), 1))
        part = places[:, first : first + 2]
        part[:] = self.random.random(part.shape)
        distances = np.linalg.norm(places - self._base.place, axis=1)
        rows = yield from self.look(places[distances >= np.median(distances)], Origin.PASSING)
        yield from self._from_best(rows, LONGEST_STRIDE / 2)

    def _scan_axes(self) -> Moves:
        axes = np.eye(self.n)[self.random.permutation(self.n)[:MOST_AXES]]
        return self._scan(axes, np.inf)

    def _scan_line(self) -> Moves:
        """Through another good minimum, or closely along an axis."""
        if len(others := self._others[:PARENTS]) and self.random.random() < 0.5:
            step = self.random.choice(others)
            length = float(np.linalg.norm(step))
            return self._scan(step[None] / length, 2 * length)
        return self._scan(self.random.choice(np.eye(self.n), 1), 3 * self._spacing)

    def _scan(self, directions: Array, reach: float) -> Moves:
        """Lines through the base, for their dips. Each is then looked at twice as closely."""
        centre, lines = np.clip(self._base.place, 0, 1), []
        for direction in directions:
            moving = direction != 0
            walls = np.sort((np.c_[[0, 1]] - centre[moving]) / direction[moving], axis=0)
            low, high = max(walls[0].max(), -reach), min(walls[1].min(), reach)
            spacing = (high - low) / LINE
            positions = low + spacing * (np.arange(LINE) + self.random.random())
            lines.append((centre + np.outer(positions, direction), direction, spacing))
        rows = yield from self.look(np.vstack([line[0] for line in lines]), Origin.PASSING)

        dips = [
            (row, spacing * direction)
            for _, direction, spacing in lines
            for row in self._dips_along(rows, centre, direction)
        ]
        merits = self.survey.merits
        dips = sorted(dips, key=lambda dip: merits[dip[0]])[: 2 + len(lines)]
        if not dips:
            return
        beside = [
            self.survey.places[row] + side * step / 3 for row, step in dips for side in (1, -1)
        ]
        rows = yield from self.look(np.array(beside), Origin.PASSING)
        merits, places = self.survey.merits, self.survey.places
        for row, step in dips:
            length = float(np.linalg.norm(step))
            near = rows[np.linalg.norm(places[rows] - places[row], axis=1) < length / 2]
            self._dips.append((min([row, *near.tolist()], key=merits.__getitem__), length / 2))

    def _dips_along(self, rows: Indices, centre: Array, direction: Array) -> list[int]:
        """The rows on the line that lie below both neighbours, and are not beside the base."""
        offsets = self.survey.places[rows] - centre
        positions = offsets @ direction
        is_on = np.abs(offsets - np.outer(positions, direction)).max(axis=1) < SHORTEST_STRIDE / 10
        # Rounding may have put several on one allowed value. The base is first, and so stays.
        order = np.unique(np.r_[0.0, positions[is_on]], return_index=True)[1]
        merits = np.r_[-np.inf, self.survey.merits[rows[is_on]]][order]
        walled = np.r_[np.inf, merits, np.inf]
        is_dip = (merits < walled[:-2]) & (merits < walled[2:]) & (order > 0)
        return [int(row) for row in rows[is_on][order[is_dip] - 1]]

    def _into_dip(self) -> Moves:
        merits = self.survey.merits
        self._dips.sort(key=lambda dip: -merits[dip[0]])
        if self._dips:
            row, stride = self._dips.pop()
            yield from self._from_best(np.array([row]), stride)

    def _from_best(self, rows: Indices, stride: float) -> Moves:
        """A record has its solve already."""
        merits = self.survey.merits
        best = min(rows.tolist(), key=merits.__getitem__, default=None)
        if best is not None and merits.min() < merits[best] <= self.survey.bar:
            yield self.launch(best, stride)

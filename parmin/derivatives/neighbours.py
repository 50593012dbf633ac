"""Differences from points that have been evaluated already, whoever asked for them."""

from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from parmin.derivatives.finite_differences import Design, Stencil
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation

REMEMBERED = 20_000
"""The check of a minimum, with those of a few other starts after it, takes no more points."""
ALIKE = 2.5
"""Two offsets belong to one stencil if the longer is within this factor of the shorter."""


@dataclass(eq=False)
class Neighbours:
    _points: deque[Array] = field(default_factory=lambda: deque(maxlen=REMEMBERED))

    def noted(self, evaluations: list[Evaluation]) -> list[Evaluation]:
        self._points += [each.x for each in evaluations if each.ok and each.residuals is not None]
        return evaluations

    def preferred(self, stencil: Stencil, least: int) -> Stencil:
        """The stencil, with known points for each variable that has `least` of them, up to two."""
        x, order, stops = stencil.x, stencil.design.order.copy(), list(stencil.stops)
        if stencil.base is not x:
            return stencil
        points = np.reshape(self._points, (-1, len(x)))
        moved = points != x
        counts, known = moved.sum(axis=1), np.zeros(len(x), bool)
        for i in np.flatnonzero(order):
            found = np.array(list(dict.fromkeys(points[(counts == 1) & moved[:, i], i])))
            for offset in np.sort(np.abs(found - x[i])):
                alike = found[(offset <= abs(found - x[i])) & (abs(found - x[i]) <= ALIKE * offset)]
                if len(alike) >= least:
                    stops[i], order[i], known[i] = alike[:2], len(alike[:2]), True
                    break
        corners = {
            (i, j): None
            for point in points[counts == 2]
            for i, j in [np.flatnonzero(point != x)]
            if all(known[k] and order[k] == 2 and point[k] == stops[k][0] for k in (i, j))
        }
        pairs = np.array(list(corners), np.intp).reshape(-1, 2)
        return replace(stencil, design=Design(order, pairs), stops=stops)

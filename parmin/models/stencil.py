"""Differences of the raw outputs along the coordinates, inside the bounds, around failures."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from parmin.problem.arrays import Array, Indices
from parmin.problem.box import Box
from parmin.problem.evaluation import Evaluation
from parmin.problem.requests import Steps, evaluate

MULTIPLES = np.array([1, -1, 2.1, -2.1, 0.43, -0.43])
"""The offsets to try, in steps. The first that fit are used, and the rest replace failures."""


@dataclass(frozen=True, eq=False)
class Differences:
    """What a stencil measured. Arrays of shape (m, n) hold zero where it measured nothing."""

    order: Indices
    """For each variable, the number of points that gave values: 0, 1 or 2."""
    offset: Array
    """For each variable, the offset of the first such point."""
    slope: Array
    """With one point this is the slope halfway to it."""
    second: Array
    gain: Array
    """For each variable, the factor by which noise in the values enters `slope`."""
    second_gain: Array


@dataclass(frozen=True, eq=False)
class Stencil:
    x: Array
    order: Indices
    """For each variable, the number of points wanted: 0, 1 or 2."""
    stops: list[Array]
    """For each variable, the values to give it, in order of preference."""

    @classmethod
    def around(cls, x: Array, steps: Array, order: Indices, box: Box) -> Self:
        """`steps` are signed: a single point goes that way if it can."""
        room = np.maximum(box.upper - x, x - box.lower)
        length = np.minimum(np.maximum(np.abs(steps), 8 * np.spacing(np.abs(x))), room / 2.2)
        stops = x[:, None] + np.copysign(length, steps)[:, None] * MULTIPLES + 0.0
        fits = (box.lower[:, None] <= stops) & (stops <= box.upper[:, None]) & (stops != x[:, None])
        return cls(x, order, [row[inside] for row, inside in zip(stops, fits, strict=True)])

    @property
    def points(self) -> list[Array]:
        """The points that are needed if none fails."""
        pairs = enumerate(zip(self.stops, self.order, strict=True))
        return [self._point(i, stop) for i, (stops, order) in pairs for stop in stops[:order]]

    def sample(self) -> Steps[list[list[Evaluation]]]:
        """The successful evaluations for each variable. A failed point costs one replacement."""
        found: list[list[Evaluation]] = [[] for _ in self.x]
        untried = [list(stops) for stops in self.stops]
        while wanted := [
            (i, untried[i].pop(0))
            for i, order in enumerate(self.order)
            for _ in range(min(order - len(found[i]), len(untried[i])))
        ]:
            points = (self._point(i, stop) for i, stop in wanted)
            evaluations = yield from evaluate(points, derivatives=False)
            for (i, _), evaluation in zip(wanted, evaluations, strict=True):
                found[i] += [evaluation] if evaluation.ok else []
        return found

    def _point(self, variable: int, stop: float) -> Array:
        point = self.x.copy()
        point[variable] = stop
        return point


def differences(centre: Evaluation, samples: list[list[Evaluation]]) -> Differences:
    """Fit a line or a parabola through the centre and each variable's samples."""
    m, n = len(centre.values), len(centre.x)
    slope, second = np.zeros((2, m, n))
    offset, gain, second_gain = np.zeros((3, n))
    for i, found in enumerate(samples):
        offsets = [sample.x[i] - centre.x[i] for sample in found]
        quotients = [(s.values - centre.values) / a for s, a in zip(found, offsets, strict=True)]
        if len(found) == 1:
            offset[i], slope[:, i], gain[i] = offsets[0], quotients[0], 2 / abs(offsets[0])
        elif len(found) == 2:
            a, b = offsets
            second[:, i] = 2 * (quotients[0] - quotients[1]) / (a - b)
            slope[:, i] = quotients[0] - second[:, i] * a / 2
            offset[i], gain[i] = a, (abs(b / a) + abs(a / b)) / abs(a - b) + abs(1 / a + 1 / b)
            second_gain[i] = 4 * (1 / abs(a) + 1 / abs(b)) / abs(a - b)
    order = np.array([len(found) for found in samples], dtype=np.intp)
    return Differences(order, offset, slope, second, gain, second_gain)

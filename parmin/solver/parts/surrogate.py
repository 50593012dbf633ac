"""One model of every raw output, through evaluations that lie anywhere.

It interpolates the points nearest to the place of interest, by cubic radial functions and a
quadratic. Engineering outputs are often near a product of powers, perhaps less a limit, which is
linear in logarithms. So each output is modelled in the variables or in their logarithms, and as it
is or as the logarithm of its distance from a pole: whichever predicts best the points that are left
out one by one (Rippa 1999).
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.spatial.distance import cdist

from parmin.problem.arrays import TINY, Array, Indices, Mask
from parmin.problem.box import Box

NEIGHBOURS, FEWEST, MOST = 15, 40, 200
"""An interpolant goes through so many points for each variable, within these limits."""
EXTRA = 0.3
"""And through this share more of those that have no weight."""
QUADRATICS = 3.0, 1e4
"""The weights of the quadratic beside the radial functions. The last makes a quadratic output
exact, but any other wild, unless the points far outnumber the coefficients."""
NUGGET = 1e-12
"""Lets points coincide, or lie in a plane."""
POLES = 4.0 ** np.arange(-3, 2)
"""How far beyond the last value a pole is tried, in multiples of its distance from the median."""
REFINEMENTS = 2.0, 2**0.5, 2**0.25, 2**0.125
"""The factors by which the best distance is then varied, in turn."""
CLEARLY = 0.7
"""A logarithm must cut the error to this share, since with few points one may do so by chance."""
LARGEST_EXPONENT = 5.0
"""Beyond the values seen, by this much in a logarithm, a prediction goes on in a straight line."""


class Interpolant:
    """Through `values`, shape (k, m), at `points`, shape (k, n). It is best near `centre`."""

    def __init__(
        self, points: Array, values: Array, centre: Array, quadratic: float = QUADRATICS[0]
    ) -> None:
        count, n = points.shape
        self._centre = centre
        self._size = max(float(np.abs(points - centre).max(initial=0.0)), TINY)
        self._nodes = (points - centre) / self._size
        self._quadratic = quadratic / np.sqrt(n)
        self._system = np.zeros((count + n + 1, count + n + 1))
        self._system[:count] = self._basis(self._nodes)
        self._system[count:, :count] = self._system[:count, count:].T
        nugget = NUGGET * np.repeat([self._quadratic, -1.0], [count, n + 1])
        self._system[np.diag_indices(count + n + 1)] += nugget
        self._level = values[0]
        sides = np.vstack([values - self._level, np.zeros((n + 1, values.shape[1]))])
        self._factors = lu_factor(self._system, check_finite=False)
        self._coefficients = lu_solve(self._factors, sides, check_finite=False)

    def __call__(self, points: Array) -> Array:
        return self._level + self._basis((points - self._centre) / self._size) @ self._coefficients

    def linearized(self, point: Array) -> tuple[Array, Array]:
        """The values, shape (m,), and their Jacobian, shape (m, n)."""
        nodes, z = self._nodes, (point - self._centre) / self._size
        weights, tail = self._coefficients[: len(nodes)], self._coefficients[len(nodes) :]
        offsets, products = z - nodes, nodes @ z
        radii = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        kernel = radii**3 + self._quadratic * products**2
        slopes = 3 * radii[:, None] * offsets + 2 * self._quadratic * products[:, None] * nodes
        values = self._level + kernel @ weights + tail[0] + z @ tail[1:]
        return values, (weights.T @ slopes + tail[1:].T) / self._size

    def misses(self, values: Array) -> Array:
        """By how much each of other values at the same points exceeds what the rest predict."""
        inverse = self._inverse[: len(values), : len(values)]
        return inverse @ (values - values[0]) / self._precisions[:, None]

    def error(self, point: Array) -> Array:
        """A standard error of each output, as in kriging, sized by the nearest points' misses."""
        z = (point - self._centre) / self._size
        basis = self._basis(z[None])[0]
        variance = abs(
            self._quadratic * (z @ z) ** 2
            - basis @ lu_solve(self._factors, basis, check_finite=False)
        )
        nearest = np.argsort(cdist(z[None], self._nodes)[0])[: len(z) + 2]
        squares = self._coefficients[nearest] ** 2 / self._precisions[nearest, None]
        return np.sqrt(variance * squares.mean(axis=0))

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self._system)

    @cached_property
    def _precisions(self) -> Array:
        return np.maximum(np.abs(np.diag(self._inverse)[: len(self._nodes)]), TINY)

    def _basis(self, z: Array) -> Array:
        radii = cdist(z, self._nodes)
        kernel = radii * radii * radii + self._quadratic * (z @ self._nodes.T) ** 2
        return np.hstack([kernel, np.ones((len(z), 1)), z])


@dataclass(frozen=True, eq=False)
class Chart:
    """Coordinates in which a finite box is the unit cube, and some variables are logarithmic."""

    box: Box
    is_log: Mask

    def __call__(self, x: Array) -> Array:
        return (self._stretched(x) - self._origin) / self._width

    def rate(self, x: Array) -> Array:
        """The derivative of each coordinate by its variable."""
        return 1 / (self._width * np.where(self.is_log, x, 1.0))

    @cached_property
    def _origin(self) -> Array:
        return self._stretched(self.box.lower)

    @cached_property
    def _width(self) -> Array:
        return self._stretched(self.box.upper) - self._origin

    def _stretched(self, x: Array) -> Array:
        stretched: Array = np.log(x, out=np.array(x, float), where=self.is_log)
        return stretched


@dataclass(frozen=True, eq=False)
class Warp:
    """Models log(side (y - pole)) in place of each output y, or y itself where the side is 0."""

    side: Array
    pole: Array
    ceiling: Array

    @classmethod
    def beyond(cls, values: Array, side: Array, distance: Array) -> Self:
        """With each pole at this distance below the values, or above them for a side of -1."""
        nearest = np.where(side > 0, values.min(axis=0), values.max(axis=0))
        ceiling = np.log(np.ptp(values, axis=0) + distance) + LARGEST_EXPONENT
        return cls(side, nearest - side * distance, ceiling)

    def __call__(self, values: Array) -> Array:
        gaps = np.maximum(self.side * (values - self.pole), TINY)
        return np.where(self.side, np.log(gaps), values)

    def undone(self, warped: Array) -> tuple[Array, Array]:
        """The outputs, and their derivatives by the warped values."""
        capped = np.minimum(warped, self.ceiling)
        rate = self.side * np.exp(np.where(self.side, capped, 0.0))
        values = self.pole + rate * (1 + warped - capped)
        return np.where(self.side, values, warped), np.where(self.side, rate, 1.0)


@dataclass(frozen=True, eq=False)
class Patch:
    """The surrogate around one place."""

    pieces: list[tuple[Chart, Indices, Interpolant]]
    """For each chart, the outputs that are modelled in it."""
    warp: Warp

    def __call__(self, points: Array) -> Array:
        warped = np.empty((len(points), len(self.warp.side)))
        for chart, outputs, interpolant in self.pieces:
            warped[:, outputs] = interpolant(chart(points))
        return self.warp.undone(warped)[0]

    def linearized(self, x: Array) -> tuple[Array, Array]:
        warped, jacobian = np.empty(len(self.warp.side)), np.empty((len(self.warp.side), len(x)))
        for chart, outputs, interpolant in self.pieces:
            warped[outputs], slopes = interpolant.linearized(chart(x))
            jacobian[outputs] = slopes * chart.rate(x)
        values, rate = self.warp.undone(warped)
        return values, rate[:, None] * jacobian

    def error(self, x: Array) -> Array:
        """A rough standard error of each output."""
        warped, errors = np.empty((2, len(self.warp.side)))
        for chart, outputs, interpolant in self.pieces:
            warped[outputs] = interpolant(chart(x[None]))[0]
            errors[outputs] = interpolant.error(chart(x))
        return errors * np.abs(self.warp.undone(warped)[1])


class Surrogate:
    def __init__(
        self, box: Box, points: Array, values: Array, weights: Array | None = None
    ) -> None:
        """The finite `box` gives the variables' scales. Those that it keeps above zero must be so
        at every point. `weights` say how much it matters to be right around each point. One
        of weight zero, as in a difference, does not displace others from an interpolant.
        """
        count, n = points.shape
        self._points, self._neighbours = points, int(np.clip(NEIGHBOURS * n, FEWEST, MOST))
        self._charts = [Chart(box, np.full(n, False))]
        if (box.lower > 0).any():
            self._charts.append(Chart(box, box.lower > 0))
        self._places = {chart: chart(points) for chart in self._charts}
        is_determined = min(count, self._neighbours) > (n + 1) * (n + 2) / 2
        self._forms = list(product(self._charts, QUADRATICS[: None if is_determined else -1]))
        weights = np.ones(count) if weights is None else weights
        self._is_extra = weights == 0
        chosen = np.argsort(-weights, kind="stable")[: min(self._neighbours, np.sum(weights > 0))]
        fits = [
            _best_warp(self._places[chart][chosen], quadratic, values, chosen, weights[chosen])
            for chart, quadratic in self._forms
        ]
        errors, sides, distances = (np.array(each) for each in zip(*fits, strict=True))
        errors[1:] /= CLEARLY
        self._chart_of, outputs = errors.argmin(axis=0), np.arange(values.shape[1])
        side, distance = sides[self._chart_of, outputs], distances[self._chart_of, outputs]
        self._warp = Warp.beyond(values, side, distance)
        self._warped = self._warp(values)
        self._patches: list[tuple[int, Indices, Patch]] = []

    def near(self, x: Array, count: int | None = None) -> Patch:
        """Through so many of the points nearest to x. An earlier patch serves if it has half."""
        count, plain = count or self._neighbours, self._charts[0]
        core = self._nearest(plain, x, count // 2)
        for size, members, patch in self._patches:
            if size == count and np.isin(core, members).all():
                return patch
        pieces = []
        for index, (chart, quadratic) in enumerate(self._forms):
            if len(outputs := np.flatnonzero(self._chart_of == index)):
                centre, places = chart(x), self._places[chart]
                nearest = self._nearest(chart, x, count)
                values = self._warped[np.ix_(nearest, outputs)]
                pieces.append(
                    (chart, outputs, Interpolant(places[nearest], values, centre, quadratic))
                )
        patch = Patch(pieces, self._warp)
        self._patches.append((count, self._nearest(plain, x, count), patch))
        return patch

    def _nearest(self, chart: Chart, x: Array, count: int) -> Indices:
        order = np.argsort(cdist(chart(x)[None], self._places[chart])[0])
        is_extra = self._is_extra[order]
        return np.concatenate([order[~is_extra][:count], order[is_extra][: round(EXTRA * count)]])


def _best_warp(
    places: Array, quadratic: float, values: Array, chosen: Indices, weights: Array
) -> tuple[Array, Array, Array]:
    """For each output: the error at the chosen points, and the side and distance of its pole."""
    m, known = values.shape[1], values[chosen]
    extremes = np.array([values.min(axis=0), values.max(axis=0)])
    rounding = np.maximum(NUGGET * np.abs(extremes).max(axis=0), TINY)
    errors, sides, distances = np.zeros(m), np.zeros(m), np.ones(m)
    if len(places) < places.shape[1] + 3:  # Any warp fits so few points.
        return errors, sides, distances
    interpolant = Interpolant(places, known[:, :1], places.mean(axis=0), quadratic)

    def error(side: Array, distance: Array) -> Array:
        warp = Warp.beyond(extremes, side, distance)
        warped = warp(known)
        predicted = warp.undone(warped - interpolant.misses(warped))[0]
        # By the roots, so that a few wild points do not decide.
        mean: Array = (weights @ np.sqrt(np.abs(predicted - known) + rounding)) ** 2
        return np.where(side, mean / CLEARLY, mean)

    def consider(side: Array, distance: Array) -> None:
        distance = np.maximum(distance, rounding)
        found = error(side, distance)
        is_better = found < errors
        for best, new in (errors, found), (sides, side), (distances, distance):
            best[is_better] = new[is_better]

    errors += error(sides, distances)
    for sign, nearest in zip((1.0, -1.0), extremes, strict=True):
        for multiple in POLES:
            consider(np.full(m, sign), multiple * np.abs(np.median(values, axis=0) - nearest))
    for factor in REFINEMENTS:
        for distance in distances * factor, distances / factor:
            consider(sides.copy(), distance)
    # A product of powers has its pole at exactly zero.
    consider(np.sign(extremes[0]) * (extremes.prod(axis=0) > 0), np.abs(extremes).min(axis=0))
    return errors, sides, distances

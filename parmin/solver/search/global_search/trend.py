"""The quadratic that a cloud of values follows, if their ripples are taken for scatter."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parmin.problem.arrays import TINY, Array

WINDOWS = 1.0, 3.0, 10.0
"""In the cloud's spreads. If the trend is a true quadratic, far points locate its minimum best."""
MOST_POINTS, MOST_TERMS = 1000, 300
"""These keep a fit to a fraction of a second on the head."""
OUTNUMBER = 1.2
"""Points for each coefficient, below which a fit cannot be judged."""
LONGEST_STEP = 1.5
"""In spreads, along each axis. Further out there are no points."""
CREDIBLE = 0.3
"""The share that a trend must explain for its minimum to get a solve."""
RIDGE = 1e-8
"""Lets the points lie in a plane, as those of a variable with two values do."""


class Trend(NamedTuple):
    step: Array
    """To its minimum, shape (n,)."""
    axes: Array
    """Its principal axes, as columns."""
    errors: Array
    """The standard error of the minimum along each."""
    fit: float
    """The share of the values' variance that it predicts at points that are left out."""

    @property
    def error(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))


def fitted_trend(offsets: Array, values: Array) -> Trend | None:
    """Of the trends in several windows, the one that is surest of its minimum.

    The `offsets` of the points from the cloud's centre are in units of its spread.
    """
    distances = np.sqrt(np.mean(offsets**2, axis=1))
    nearest = np.argsort(distances, kind="stable")[:MOST_POINTS]
    trends = []
    for window in WINDOWS:
        rows = nearest[distances[nearest] < 2.5 * window]
        weights = 1 / (1 + (distances[rows] / window) ** 4 / 4)
        if fits := list(_regressions(offsets[rows], values[rows], weights)):
            trends.append(max(fits, key=lambda each: each.fit).trend())
    return min(trends, key=lambda each: each.error, default=None)


@dataclass(frozen=True)
class _Regression:
    slopes: Array
    hessian: Array
    slope_covariance: Array
    fit: float

    def trend(self) -> Trend:
        curvatures, axes = np.linalg.eigh(self.hessian)
        slopes = axes.T @ self.slopes
        slope_errors = np.sqrt(np.abs(np.diag(axes.T @ self.slope_covariance @ axes)))
        # Where it hardly curves, the minimum may be anywhere in the cloud.
        errors = slope_errors / np.maximum(curvatures, slope_errors + TINY)
        steps = -slopes / np.maximum(curvatures, slope_errors + TINY)
        steps = np.clip(steps, -LONGEST_STEP, LONGEST_STEP)
        return Trend(axes @ steps, axes, errors, max(self.fit, 0.0))


def _regressions(offsets: Array, values: Array, weights: Array) -> Iterator[_Regression]:
    """With one curvature, with one for each variable, and with the whole Hessian."""
    count, n = offsets.shape
    if count <= n + 4 or not np.ptp(values):
        return
    low, high = np.quantile(values, [0.1, 0.9])
    values = np.minimum(values, high + 3 * (high - low))  # A few wild values must not decide.
    targets = weights * (values - np.average(values, weights=weights**2))
    rows, columns = np.triu_indices(n)
    is_square = rows == columns
    forms = [is_square[:, None] * 1.0]
    if n > 1:
        forms.append((rows[:, None] == np.arange(n)) * is_square[:, None] * 1.0)
    if n > 1 and len(rows) <= MOST_TERMS:
        forms.append(np.eye(len(rows)))
    for form in forms:
        size, used = 1 + n + form.shape[1], form.any(axis=1)
        if count < OUTNUMBER * size + 2:
            return
        bends = (offsets[:, rows[used]] * offsets[:, columns[used]]) @ form[used]
        design = weights[:, None] * np.column_stack([np.ones(count), offsets, bends])
        inverse = np.linalg.pinv(design.T @ design + RIDGE * np.eye(size), hermitian=True)
        coefficients = inverse @ (design.T @ targets)
        misses = targets - design @ coefficients
        leverages = np.sum(design @ inverse * design, axis=1)
        left_out = misses / np.maximum(1 - leverages, RIDGE)
        half = np.zeros((n, n))
        half[rows, columns] = form @ coefficients[n + 1 :]
        linear, variance = slice(1, n + 1), left_out @ misses / count
        fit = 1 - left_out @ left_out / max(targets @ targets, TINY)
        yield _Regression(
            coefficients[linear], half + half.T, variance * inverse[linear, linear], float(fit)
        )

"""The quadratic that a cloud of values follows, if ripples are taken for scatter."""

from typing import NamedTuple

import numpy as np

from parmin.problem.arrays import TINY, Array


class Trend(NamedTuple):
    step: Array
    error: float
    fit: float


def fitted_trend(
    offsets: Array, values: Array, weights: Array, lower: Array, upper: Array
) -> Trend | None:
    count, n = offsets.shape
    if count < n + 5:
        return None
    quartiles = np.quantile(values, [0.25, 0.5, 0.75])
    spread = quartiles[2] - quartiles[0]
    if not spread > 0:
        return None
    values = np.clip((values - quartiles[1]) / spread, -6, 6)
    rows, columns = np.triu_indices(n)
    linear = np.column_stack([np.ones(count), offsets])
    total = np.sum((weights * (values - np.average(values, weights=weights**2))) ** 2)
    best = None
    for size in dict.fromkeys([1, n, len(rows)]):
        if count < 1.2 * (n + 1 + size) + 2 or size > 300:
            break
        if size == 1:
            bends = np.sum(offsets**2, axis=1, keepdims=True)
        else:
            bends = offsets**2 if size == n else offsets[:, rows] * offsets[:, columns]
        design = weights[:, None] * np.hstack([linear, bends])
        inverse = np.linalg.inv(design.T @ design + 1e-8 * np.eye(design.shape[1]))
        coefficients = inverse @ (design.T @ (weights * values))
        leverage = np.sum(design @ inverse * design, axis=1)
        misses = weights * values - design @ coefficients
        press = np.sum((misses / np.maximum(1 - leverage, 1e-6)) ** 2)
        if best is None or press < best[0]:
            best = press, size, coefficients, inverse, misses @ misses / (count - design.shape[1])
    if best is None:
        return None
    press, size, coefficients, inverse, variance = best
    slopes, bends, hessian = coefficients[1 : n + 1], coefficients[n + 1 :], np.zeros((n, n))
    if size <= n:
        hessian = 2 * np.eye(n) * bends
    else:
        hessian[rows, columns] = bends
        hessian += hessian.T
    curvatures, axes = np.linalg.eigh(hessian)
    slope_error = np.sqrt(variance * np.mean(np.diag(inverse)[1 : n + 1]))
    pulls = axes.T @ slopes
    curvatures = np.maximum(curvatures, np.maximum(np.abs(pulls) / 1.5, slope_error) + TINY)
    step = np.clip(-axes @ (pulls / curvatures), lower, upper)
    error = float(np.sqrt(np.mean((slope_error / curvatures) ** 2)))
    return Trend(step, error, float(max(1 - press / total, 0.0)))

"""A metric that learns the shape of a function's level sets from its gradients, kinks and all.

It is BFGS in product form, which stays positive definite however
narrow the valley. A jump of the gradient passes for a large curvature, so the metric becomes thin
across each kink and long along it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from parmin.problem.arrays import Array, Mask

LEAST_CURVATURE = 0.2
"""Powell's damping: one step may show this share of the curvature that was assumed, but no less."""
MOST_CURVATURE = 10.0
"""Nor more than this multiple. A step that barely crosses a kink would flatten the metric."""


@dataclass(frozen=True, eq=False)
class Metric:
    factor: Array
    """Its columns are steps of length one, at right angles to each other; shape (n, n)."""

    @cached_property
    def extents(self) -> Array:
        """The most that a step of length one moves each variable."""
        return np.sqrt(np.sum(self.factor**2, axis=1))

    @cached_property
    def inverse(self) -> Array:
        # Each variable may have a unit of its own, which must not decide the pivots.
        return np.linalg.pinv(self.factor / self.extents[:, None], rcond=0.0) / self.extents

    def squared_lengths(self, steps: Array) -> Array:
        squares: Array = np.sum((steps @ self.inverse.T) ** 2, axis=-1)
        return squares

    def pull(self, step: Array) -> Array:
        """The gradient of half the squared length."""
        return self.inverse @ step @ self.inverse

    def plus(self, hessian: Array) -> Self:
        """The sum with what is convex of a Hessian."""
        curvatures, axes = np.linalg.eigh(self.factor.T @ hessian @ self.factor)
        return type(self)(self.factor @ axes / np.sqrt(1 + np.maximum(curvatures, 0.0)))

    def widened(self, multiple: float) -> Self:
        return type(self)(self.factor * multiple)

    def within(self, widths: Array) -> Self:
        """The sum with a metric in which each variable's width is a step of length one."""
        triangle = np.linalg.qr(np.vstack([self.inverse * widths, np.eye(len(widths))])).R
        return type(self)(widths[:, None] * np.linalg.inv(triangle))

    def updated(self, step: Array, change: Array) -> Self:
        """After the gradient has changed by so much over a step."""
        s, y = self.inverse @ step, change @ self.factor
        if not s @ s > 0:
            return self
        if s @ y < LEAST_CURVATURE * (s @ s):
            y = s + (y - s) * (1 - LEAST_CURVATURE) * (s @ s) / (s @ s - s @ y)
        while y @ y > MOST_CURVATURE * (s @ y):
            y = s + 0.8 * (y - s)
        turn = s / (math.sqrt(s @ s) * math.sqrt(s @ y)) - y / (s @ y)
        return type(self)(self.factor + np.outer(self.factor @ s, turn))

    def axes(self, apart: Mask) -> Array:
        """Columns of length one. Each variable that is `apart` moves alone, in its own column."""
        if not apart.any():
            return self.factor
        axes = np.diag(1 / np.linalg.norm(self.inverse, axis=0))
        triangle = np.linalg.qr(self.inverse[:, ~apart]).R
        axes[np.ix_(~apart, ~apart)] = np.linalg.inv(triangle)
        return axes

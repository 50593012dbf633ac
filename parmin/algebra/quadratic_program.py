"""Convex quadratic programs, solved by DAQP's dual active-set method."""

from typing import NamedTuple

import daqp
import numpy as np
from scipy.optimize import nnls

from parmin.problem.arrays import EPSILON, TINY, Array

EQUALITY = 5
"""DAQP's code for a row that is active and stays so."""
UNBOUNDED = 1e30


class Solution(NamedTuple):
    x: Array
    multipliers: Array
    """Of the rows, positive where a lower limit holds x back."""


def solve_quadratic_program(
    hessian: Array, gradient: Array, lower: Array, upper: Array, rows: Array | None = None
) -> Solution | None:
    """Minimize gradient . x + x' hessian x / 2, or return None if no x is found.

    `lower` and `upper` limit first the variables and then `rows` times them.
    """
    n = len(gradient)
    rows = np.zeros((0, n)) if rows is None else rows
    # DAQP's tolerances are absolute, so give it a unit diagonal and unit rows.
    scale = np.sqrt(np.diag(hessian).max() / np.diag(hessian))
    weight = 1 / np.diag(hessian).max()
    norms = np.linalg.norm(rows * scale, axis=1)
    norms[norms == 0] = 1.0
    units = np.r_[scale, norms]
    x, _, status, details = daqp.solve(
        np.ascontiguousarray(weight * hessian * np.outer(scale, scale)),
        weight * gradient * scale,
        np.ascontiguousarray(rows * scale / norms[:, None]),
        np.minimum(upper / units, UNBOUNDED),
        np.maximum(lower / units, -UNBOUNDED),
        np.where(lower == upper, EQUALITY, 0).astype(np.intc),
        primal_tol=1e-13,
        iter_limit=10 * len(lower) + 100,
    )
    if status < 1 or not np.isfinite(x).all():
        return None
    duals = -details["lam"] / units / weight
    x = np.where(duals[:n] > 0, lower[:n], np.where(duals[:n] < 0, upper[:n], x * scale))
    return Solution(np.clip(x, lower[:n], upper[:n]), duals[n:])


def solve_least_distance(rows: Array, lower: Array) -> Solution | None:
    """The shortest x with rows x >= lower, by Lawson and Hanson's reduction to non-negative least
    squares. Unlike DAQP, it does not mind many rows that are nearly parallel.
    """
    norms = np.maximum(np.linalg.norm(rows, axis=1), TINY)
    unit = max(float(np.max(lower / norms)), TINY)
    matrix, target = np.vstack([rows.T, lower / unit]) / norms, np.eye(rows.shape[1] + 1)[-1]
    weights = nnls(matrix, target, maxiter=30 * len(lower))[0]
    residual = matrix @ weights - target
    if residual[-1] > -EPSILON:
        return None
    return Solution(-unit * residual[:-1] / residual[-1], -unit * weights / norms / residual[-1])

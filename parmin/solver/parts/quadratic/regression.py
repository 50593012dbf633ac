"""Slopes and curvature at a point, by regression on evaluations that lie anywhere around it.

Each point is paired with its nearest neighbour. For a quadratic, their divided difference is the
slope at their midpoint, which is linear in the gradient and the Hessian. So the tiny steps of
another run's differences tell as much as they did there, which a fit to the values would lose.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky, lstsq, solve_triangular, svdvals
from scipy.spatial.distance import cdist

from parmin.problem.arrays import ROUNDING, Array
from parmin.problem.evaluation import Evaluation
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.quadratic.observations import triangle

MOST_VARIABLES = 40
"""The fit of a Hessian takes the sixth power of this."""
MOST_POINTS = 2000
REACH = 0.6
"""In the variables' scales. Further away an output may blow up, and would swamp the fit."""
DRIFT = 3.0
"""The size of third derivatives beside that of second ones, in those scales."""
PRIOR = 0.1
"""The pull of each entry towards zero. It is weak, since too little curvature makes long steps."""
UNSHARED = 1e-4
"""The part of a slope's error that is its own. It keeps the errors' covariance regular."""
LEAST_SPREAD = 1e-2
"""Directions that are closer than this to lying in a plane do not give a gradient."""


def with_earlier_curvature(model: Model, earlier: Sequence[Evaluation]) -> Model:
    """Second differences that the model has measured itself stand."""
    n, hessians = len(model.x), model.hessians
    if not 0 < n <= MOST_VARIABLES or len(hessians.matrices) < hessians.outputs:
        return model
    if model.centre.hessians or model.history.complete:
        return model
    near = nearest(earlier, model.x, model.scale, MOST_POINTS, REACH)
    if len(near) <= n + 1:
        return model
    lengths, directions, midpoints, slopes = _divided_differences(near, model.x, model.scale)
    rows, columns, numbers = triangle(n)
    bend = directions[:, rows] * midpoints[:, columns] + directions[:, columns] * midpoints[:, rows]
    design = np.hstack([directions, bend / np.where(rows == columns, 2, 1)])
    noise = max(model.relative_noise, ROUNDING)
    root = cholesky(_error_covariance(lengths, directions, midpoints, noise), lower=True)
    design, slopes = (solve_triangular(root, each, lower=True) for each in (design, slopes))
    # An entry that the points leave open stays near zero.
    prior = PRIOR * np.eye(design.shape[1])[n:]
    matrix = np.vstack([design, prior])
    targets = np.vstack([slopes, np.zeros((len(prior), slopes.shape[1]))])
    entries = lstsq(matrix, targets, lapack_driver="gelsy")[0][n:].T
    fitted = entries[:, numbers] / np.outer(model.scale, model.scale)
    matrices = np.where(model.history.probed > 0, hessians.matrices, fitted)
    return replace(model, hessians=replace(hessians, matrices=matrices))


def _error_covariance(lengths: Array, directions: Array, midpoints: Array, noise: float) -> Array:
    """Of the slopes, if the terms of third to fifth order are random, and of size `DRIFT`.

    Slopes at one place share their error, however far away that is. So their differences still
    tell the curvature, which independent errors would drown.
    """
    overlap = midpoints @ midpoints.T
    shared = DRIFT**2 * (directions @ directions.T) * overlap**2 * (1 + overlap + overlap**2)
    own = DRIFT * lengths**2 / 12 + 2 * noise / lengths
    covariance: Array = shared + np.diag(own**2 + UNSHARED**2 * np.diag(shared))
    return covariance


def jacobian_near(centre: Evaluation, near: Sequence[Evaluation], scale: Array) -> Array | None:
    """In units of the scales, and only roughly. None unless the points lie in all directions."""
    lengths, directions, midpoints, slopes = _divided_differences(near, centre.x, scale)
    if len(lengths) < len(scale) or svdvals(directions)[-1] < LEAST_SPREAD:
        return None
    error = np.linalg.norm(midpoints, axis=1) + np.sqrt(ROUNDING) + ROUNDING / lengths
    jacobian: Array = lstsq(directions / error[:, None], slopes / error[:, None])[0].T
    return jacobian


def nearest(
    evaluations: Sequence[Evaluation], x: Array, scale: Array, count: int, reach: float = np.inf
) -> list[Evaluation]:
    """Those that succeeded, the nearest first."""
    worked = [each for each in evaluations if each.ok]
    if not worked:
        return []
    distances = np.abs((np.array([each.x for each in worked]) - x) / scale).max(axis=1)
    order = np.argsort(distances, kind="stable")[:count]
    return [worked[index] for index in order if distances[index] <= reach]


def _divided_differences(
    near: Sequence[Evaluation], x: Array, scale: Array
) -> tuple[Array, Array, Array, Array]:
    """From each point to the nearest before it: length, direction, midpoint and slopes."""
    points = (np.array([each.x for each in near]) - x) / scale
    values = np.array([each.values for each in near])
    distances = cdist(points, points)
    distances[np.triu_indices(len(points))] = np.inf
    distances[distances == 0] = np.inf
    ends = np.flatnonzero(np.isfinite(distances).any(axis=1))
    others = distances[ends].argmin(axis=1)
    lengths = distances[ends, others]
    directions = (points[ends] - points[others]) / lengths[:, None]
    slopes = (values[ends] - values[others]) / lengths[:, None]
    return lengths, directions, (points[ends] + points[others]) / 2, slopes

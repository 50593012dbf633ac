"""How far one variable may move alone, down and up, before the objective has risen by so much.

Each function gives distances of shape (2, n), and evaluates nothing.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from parmin.problem.arrays import TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.loss import Loss
from parmin.problem.objective import OBJECTIVE
from parmin.problem.sensitivity import Sensitivity

WAYS = np.array([[-1.0], [1.0]])

STRAIGHT = 0.1
"""In scales. So far, the slopes beside a kink are trusted without their curvature."""
DOUBLINGS = 40
"""A loss that has not risen after so many, from the least distance that it could, never will."""


def on_parabolas(slope: Array, curvature: Array, rise: float, step: float = 0.0) -> Array:
    """A side on which the objective first gains as much is held by a limit, and loses nothing. A
    variable that moves in steps gains nothing from a dip within one `step`.
    """
    slopes = WAYS * slope
    with np.errstate(all="ignore"):
        root = np.sqrt(slopes**2 + 2 * np.maximum(curvature, 0.0) * rise)
        distances = 2 * rise / (slopes + root)
    gains = (slopes < 0) & (slopes**2 > 2 * curvature * rise)
    is_dip = 2 * slopes + curvature * step > 0
    return np.where(gains & ~is_dip, np.inf, distances)


def beside_kink(gradients: Array, scale: Array, rise: float) -> Array:
    """From the objective's gradient on each side of the kink, in rows."""
    slopes = np.array([(way * gradients).max(axis=0) for way in WAYS])
    distances = rise / np.maximum(np.abs(slopes), TINY)
    return np.where(distances > STRAIGHT * scale, np.nan, np.where(slopes < 0, np.inf, distances))


def on_loss(loss: Loss, residuals: Array, jacobian: Array, slope: Array, rise: float) -> Array:
    """With the residuals taken as linear. `slope` is that of the term beside the loss."""
    level = loss.of(residuals) + rise

    def distance(column: Array, slope: float) -> float:
        def excess(step: float) -> float:
            return loss.of(residuals + step * column) + step * slope - level

        # No loss grows faster than twice the sum of the magnitudes.
        near, far = 0.0, rise / (2 * np.abs(column).sum() + abs(slope) + TINY)
        for _ in range(DOUBLINGS):
            if (above := excess(far)) > 0:
                return float(brentq(excess, near, far, xtol=1e-6 * far))
            if above < -2 * rise:
                break
            near, far = far, 2 * far
        return np.inf

    pairs = list(zip(jacobian.T, slope, strict=True))
    return np.array([[distance(way * c, way * s) for c, s in pairs] for way in (-1, 1)])


def with_differences(
    known: Sensitivity, centre: Evaluation, variables: Iterable[int], tried: Iterable[Evaluation]
) -> Sensitivity:
    """For variables that have no derivative, by the nearest points that differ in one alone."""
    x, jacobian, ends = centre.x, known.jacobian.copy(), known.ends.copy()
    axial = [each for each in tried if each.ok and np.count_nonzero(each.x != x) == 1]
    axial.sort(key=lambda each: np.abs(each.x - x).sum())
    for i in variables:
        sides = (next((e for e in axial if way * (e.x[i] - x[i]) > 0), None) for way in (-1, 1))
        if not (nearest := [each for each in sides if each]):
            continue
        offsets = [each.x[i] - x[i] for each in nearest]
        quotients = [(e.values - centre.values) / h for e, h in zip(nearest, offsets, strict=True)]
        second = 2 * (quotients[-1] - quotients[0]) / ((offsets[-1] - offsets[0]) or np.inf)
        jacobian[:, i] = quotients[0] - second * offsets[0] / 2
        step = max(map(abs, offsets))
        distances = on_parabolas(jacobian[OBJECTIVE, i], second[OBJECTIVE], known.rise, step)
        ends[:, [i]] = x[i] + WAYS * distances
    return replace(known, jacobian=jacobian, ends=ends)

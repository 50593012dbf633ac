"""The least merit of the curved pieces, by Newton's method on the head. It costs no evaluation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.box import Box
from parmin.problem.objective import OBJECTIVE
from parmin.solver.methods.bundle.metric import Metric
from parmin.solver.methods.bundle.pieces import Piece
from parmin.solver.methods.bundle.subproblem import CuttingPlanes
from parmin.solver.parts.quadratic.model import Model

ITERATIONS = 8
SETTLED, UNSETTLED = 1e-4, 1e-2
"""Of the step: a change that ends the iteration, and one that shows it to have failed."""
FINEST = 1e-12
"""In scales: a change that is only rounding."""


@dataclass(frozen=True, eq=False)
class Solution:
    x: Array
    promised: float
    multipliers: Array
    """Of each piece."""
    metric: Metric
    """The proximal term, with the curvature of the pieces that hold x."""


class PieceProgram:
    """Each row is a piece with a sign, as a term of the merit: an equality has two."""

    def __init__(
        self, pieces: Sequence[Piece], model: Model, box: Box, prices: Array, expected: float
    ) -> None:
        centre, scale = model.centre, model.scale
        self._model, self._expected = model, expected
        self._region = Box(box.clip(centre.x - scale), box.clip(centre.x + scale))
        self.outputs = np.array([each.output for each in pieces])
        self.anchors = np.array([each.x for each in pieces])
        self.prices = np.where(self.outputs == OBJECTIVE, 1.0, prices[self.outputs])
        self._values = np.array([each.value for each in pieces])
        self._gradients = np.array([each.gradient for each in pieces])
        self._hessians = np.array([each.hessian for each in pieces])
        self._multipliers = np.array([each.multiplier for each in pieces])

        twice = np.flatnonzero(centre.layout.is_eq[self.outputs])
        self._rows = rows = np.r_[np.arange(len(pieces)), twice]
        outputs = self.outputs[rows]
        signs = np.r_[np.where(self.outputs == OBJECTIVE, 1.0, -1.0), np.ones(len(twice))]
        factors, violation = signs * self.prices[rows], float(np.max(prices * centre.violations))
        values, slopes = self.at(centre.x)
        self._here = factors * values[rows]
        self._misses = self._here - factors * centre.values[outputs]
        slacks = np.where(outputs == OBJECTIVE, 0.0, violation - factors * centre.values[outputs])
        self._planes = CuttingPlanes(centre, slopes, slacks, rows, outputs, factors, violation)

    def at(self, x: Array) -> tuple[Array, Array]:
        """The value and the slopes of each piece."""
        steps = x - self.anchors
        bends = np.einsum("kij,kj->ki", self._hessians, steps)
        values = self._values + np.sum((self._gradients + bends / 2) * steps, axis=1)
        return values, self._gradients + bends

    def solve(
        self, metric: Metric, doubts: Array, start: Solution | None = None
    ) -> Solution | None:
        """With each piece lowered by its doubt, and in any case to its output at the centre."""
        model, planes, rows = self._model, self._planes, self._rows
        errors = planes.errors + np.maximum(doubts[rows] - self._misses, 0.0)
        x, multipliers = (start.x, start.multipliers) if start else (model.x, self._multipliers)
        is_objective = planes.outputs == OBJECTIVE
        for _ in range(ITERATIONS):
            step, (values, slopes) = x - model.x, self.at(x)
            curved = metric.plus(np.tensordot(multipliers, self._hessians, 1))
            # The tangents at x, and the curvature around x, written as terms around the centre.
            slopes = planes.factors[:, np.newaxis] * slopes[rows]
            rises = planes.factors * values[rows] - slopes @ step - self._here
            pull = np.outer(is_objective, curved.pull(step) - metric.pull(step))
            tangents = replace(planes, slopes=slopes - pull, errors=errors - rises)
            found = tangents.minimum(curved.factor, self._region, model.scale, self._expected)
            if not found:
                return None
            change, length = model.length(found.x - x), model.length(found.x - model.x)
            x, multipliers, shares = found.x, found.weights.sum(axis=1), found.shares
            if change < SETTLED * length + FINEST or not self._hessians[multipliers != 0].any():
                break
        else:
            if change > UNSETTLED * length:
                return None
        # By the Lagrangian, since a steep piece would magnify what the iteration has left.
        terms = planes.factors * self.at(x)[0][rows] - self._here - errors
        promised = (1 - shares @ ~is_objective) * planes.violation - shares @ terms
        return Solution(x, float(promised), multipliers, curved)

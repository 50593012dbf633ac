"""A quadratic model of each residual, of the addend and of the constraints."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation, Layout
from parmin.problem.loss import Loss
from parmin.solver.methods.gauss_newton.curvature import Curvature, Measurements
from parmin.solver.methods.gauss_newton.linearization import Linearization
from parmin.solver.parts.stacking import stacked

LARGE = 200_000
"""From this many entries of the Jacobian, the head's time counts."""
MEMORY = 6
"""The measurements of about this many iterations are kept,"""
MOST_MEASUREMENTS, MOST_VALUES = 600, 6_000_000
"""but no more than can be fitted in a moment, or than hold this many numbers."""
WILD = 10
"""Residuals that change this many times more than they could by their slopes teach nothing."""
LEAST_BEND = 1e-2
"""A variable that is linear may go further than the others, by the inverse root of this."""
FADING = 0.5
"""The share of a variable's bend that is remembered after a step that shows none."""


@dataclass(frozen=True, eq=False)
class ResidualModel:
    """Its outputs are `stacked`, and its steps are in units of the scales."""

    centre: Evaluation
    scale: Array
    values: Array
    jacobian: Array
    curvature: Curvature

    @property
    def x(self) -> Array:
        return self.centre.x

    @property
    def layout(self) -> Layout:
        return self.centre.layout

    @property
    def is_large(self) -> bool:
        return self.jacobian.size > LARGE

    def linear(self) -> Self:
        return replace(self, curvature=self.curvature.without())

    def values_at(self, step: Array) -> Array:
        return self.values + self.jacobian @ step + self.curvature.bend(step)

    def jacobian_at(self, step: Array) -> Array:
        return self.jacobian + self.curvature.times(step) if step.any() else self.jacobian

    @cached_property
    def axes(self) -> Array:
        """The right singular vectors of the residuals' Jacobian, as columns, the flattest first."""
        triangle = np.linalg.qr(self.jacobian[self.layout.size :], mode="r")
        return np.linalg.svd(triangle).Vh[::-1].T

    def compressed(self) -> Self:
        """With few residuals that have the same sum of squares at every step."""
        size, n = self.layout.size, len(self.x)
        blocks = self.values[np.newaxis], self.jacobian.T, self.curvature.values
        gram = np.block([[one[:, size:] @ other[:, size:].T for other in blocks] for one in blocks])
        norms = np.sqrt(np.diag(gram))
        norms[norms == 0] = 1.0
        eigenvalues, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
        root = norms[:, None] * vectors * np.sqrt(np.maximum(eigenvalues, 0.0))
        columns = np.hstack([np.vstack([block[:, :size] for block in blocks]), root])
        curvature = replace(self.curvature, values=columns[1 + n :])
        return replace(self, values=columns[0], jacobian=columns[1 : 1 + n].T, curvature=curvature)


@dataclass(frozen=True, eq=False)
class Surrogate:
    """All that is known of the outputs, from which a model is made at any point that is near."""

    linearization: Linearization
    measurements: Measurements
    bends: Array
    """How fast each variable's slopes have lately changed, as a share of the fastest."""

    @classmethod
    def first(cls, linearization: Linearization, measurements: Measurements) -> Self:
        return cls(linearization, measurements, np.zeros(len(linearization.scale)))

    @property
    def is_large(self) -> bool:
        return self.linearization.jacobian.size > LARGE

    @property
    def is_linear(self) -> bool:
        """Curvature has been looked for in every variable, and no output has shown any."""
        found = self.measurements
        is_covered = found.right.any(axis=0).all()
        return bool(is_covered) and not (found.values.any() or self.linearization.is_noisy)

    @property
    def metric(self) -> Array:
        """Lengthens the scale of a variable that is nearly linear, and shortens the others'."""
        factors = np.maximum(self.bends, LEAST_BEND) ** -0.5
        return factors / np.exp(np.mean(np.log(factors)))

    def model_at(self, centre: Evaluation) -> ResidualModel:
        known, scale = self.linearization, self.linearization.scale_at(centre.x) * self.metric
        jacobian = known.jacobian * scale
        if (step := centre.x - known.centre.x).any():
            halfway = Curvature.fitted(self.measurements, centre.x - step / 2, scale)
            jacobian += halfway.times(step / scale)
        curvature = Curvature.fitted(self.measurements, centre.x, scale)
        model = ResidualModel(centre, scale, stacked(centre), jacobian, curvature)
        return model.compressed() if model.is_large and model.layout.loss is Loss.SQUARES else model

    def is_wild(self, evaluation: Evaluation) -> bool:
        known = self.linearization
        if not evaluation.ok:
            return True
        length = np.linalg.norm((evaluation.x - known.centre.x) / known.scale)
        plausible = known.grouped(known.values)[-1] + known.variation[-1] * length
        return bool(known.grouped(stacked(evaluation) - known.values)[-1] > WILD * plausible)

    def learned(
        self,
        x: Array,
        linearizations: Sequence[Linearization] = (),
        evaluations: Sequence[Evaluation] = (),
        measurements: Sequence[Measurements] = (),
    ) -> Self:
        """With what a round has brought, for models near x."""
        old, n = self.linearization, len(x)
        new, *others = sorted(
            [*linearizations, old],
            key=lambda each: np.linalg.norm((each.centre.x - x) / old.scale / self.metric),
        )
        others = [each for each in others if not np.array_equal(each.centre.x, new.centre.x)]
        points = {each.x.tobytes(): each for each in evaluations if not self.is_wild(each)}
        points |= {each.centre.x.tobytes(): each.centre for each in others}
        points.pop(new.centre.x.tobytes(), None)
        parts = [new.departures(list(points.values())), *measurements, *map(new.secant, others)]
        most = min(MEMORY * (n + 8), MOST_MEASUREMENTS, MOST_VALUES // len(new.values))
        most = max(most, sum(len(part.error) for part in parts[: 1 + len(measurements)]))
        bends = self._bends(new, others[0]) if others else self.bends
        return type(self)(new, Measurements.joined([*parts, self.measurements], most), bends)

    def _bends(self, one: Linearization, other: Linearization) -> Array:
        changes = one.grouped(other.jacobian - one.jacobian)[-1] * one.scale
        if changes.max() <= WILD * one.variation[-1] * np.max(one.error + other.error):
            return self.bends
        return np.maximum(changes / changes.max(), FADING * self.bends)

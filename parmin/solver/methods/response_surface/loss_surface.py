"""The surface of a fit's loss, from a polynomial for each residual.

Residuals are nearly linear where their loss is a bowl, so a few samples give its whole curvature.
And near a good fit they still change by far more than their noise, when the loss no longer does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from parmin.problem.arrays import TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.loss import Loss
from parmin.problem.objective import OBJECTIVE, with_objective
from parmin.solver.methods.response_surface.surface import Surface, fit_surface


@dataclass(frozen=True, eq=False)
class LossSurface(Surface):
    """Its own terms serve for the constraints alone."""

    residuals: Surface
    loss: Loss
    floor: float
    """What a sample has on top of the loss: the addend, and the loss of the noise itself."""

    @classmethod
    def fitted(
        cls, plain: Surface, samples: Sequence[Evaluation], scatter: float, noise: float
    ) -> Self:
        """`scatter` is the noise of a typical residual, and `noise` that of the loss."""
        observed, loss = np.array([each.residuals for each in samples]), samples[0].layout.loss
        noises = np.full_like(observed, scatter)
        residuals = fit_surface(plain.positions, observed, noises, are_alike=True)
        floor = samples[0].addend + loss.of(noises[0])
        smoothed, foreseen = plain.smoothed.copy(), plain.foreseen.copy()
        smoothed[:, OBJECTIVE] = [floor + loss.of(each) for each in residuals.smoothed]
        foreseen[:, OBJECTIVE] = [floor + loss.of(each) for each in residuals.foreseen]

        # The loss's slope is the residuals times their slopes, and both are in error.
        error, slopes = residuals.slope_error[0], residuals.jacobian(plain.positions[0])
        by_slopes = error * noise / max(scatter, TINY)
        by_values = 2 * error * np.linalg.norm(slopes) / slopes.shape[1]
        slope_error = with_objective(float(np.hypot(by_slopes, by_values)), plain.slope_error)
        own = replace(plain, smoothed=smoothed, foreseen=foreseen, slope_error=slope_error)
        return cls(**vars(own), residuals=residuals, loss=loss, floor=floor)

    def values(self, z: Array) -> Array:
        objective = self.floor + self.loss.of(self.residuals.values(z))
        return with_objective(objective, super().values(z))

    def jacobian(self, z: Array) -> Array:
        jacobian = super().jacobian(z)
        pulls = self.loss.slopes(self.residuals.values(z))
        jacobian[OBJECTIVE] = pulls @ self.residuals.jacobian(z)
        return jacobian

    def hessian(self, z: Array, weights: Array, averaged: bool = False) -> Array:
        residuals, slopes = self.residuals.values(z), self.residuals.jacobian(z)
        if self.loss is Loss.HUBER:
            slopes = slopes[np.abs(residuals) < 1]
        own = 2 * slopes.T @ slopes + self.residuals.hessian(z, self.loss.slopes(residuals))
        # Errors in the slopes add their squares, which would give flat ground a curvature.
        own -= 2 * len(slopes) * self.residuals.slope_error[0] ** 2 * np.eye(len(z))
        others = super().hessian(z, with_objective(0.0, weights), averaged)
        return weights[OBJECTIVE] * own + others

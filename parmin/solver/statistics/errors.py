"""A fit's standard errors, from its residuals and their slopes at the minimum."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from parmin.problem.arrays import Array, Mask
from parmin.problem.box import Box
from parmin.problem.evaluation import Block, Evaluation
from parmin.solver.statistics.autocorrelation import dependence
from parmin.solver.statistics.covariance import Determination
from parmin.solver.statistics.scatter import Scatter

CLOSE = 1e-3
NEGLIGIBLE = 0.1
"""A point rests on a limit if it is within so many scales of it, and so many standard errors."""
INVOLVED = 1e-6
"""A constraint involves a variable that has this share of its largest slope."""

ON_BOUND = "rests on a bound"


@dataclass(frozen=True, eq=False)
class Uncertainty:
    covariance: Array
    """NaN in the row and the column of each variable that is undetermined."""
    undetermined: dict[int, str]
    """Why a variable has no standard error."""
    scatter: Scatter | None = None
    fitted_error: Array | None = None
    """The standard error of the model at each reading, allowing for any correlation."""
    lag_one: dict[str, float] = field(default_factory=dict)
    """Of each output whose residuals are correlated."""
    widening: Array | None = None
    """The factor by which that raises each variable's error."""

    @classmethod
    def unknown(cls, n: int, why: str) -> Self:
        return cls(np.full((n, n), np.nan), dict.fromkeys(range(n), why))


@dataclass(frozen=True, eq=False)
class LinearFit:
    """A fit's minimum, with the slopes there."""

    centre: Evaluation
    outputs: Array
    """Of the term beside the loss and of the constraints, shape (m, n)."""
    jacobian: Array
    """Of the residuals."""
    error: Array
    """A bound on the error of each of its columns, in norm."""
    is_measured: Mask
    scale: Array

    @property
    def residuals(self) -> Array:
        assert self.centre.residuals is not None
        return self.centre.residuals

    @property
    def is_reading(self) -> Mask:
        """A residual that is zero whatever x is has been given no weight."""
        is_reading: Mask = (self.residuals != 0) | self.jacobian.any(axis=1)
        return is_reading


def estimate_uncertainty(
    fit: LinearFit, box: Box, held: dict[int, str], names: Sequence[str], absolute_sigma: bool
) -> Uncertainty:
    """Variables that are `held`, each for its reason, count as constants. So do limits on which the
    point rests: the errors are those of a fit that keeps to them.
    """
    n, layout = len(names), fit.centre.layout

    def determined(constraints: Mask) -> tuple[Determination, Scatter | None]:
        free = ~np.isin(np.arange(n), list(held))
        known = Determination.of(fit.jacobian, fit.error, fit.outputs[constraints], free)
        if absolute_sigma:
            return known, Scatter.stated(layout.loss)
        return known, Scatter.found(layout.loss, fit.residuals[fit.is_reading], known.rank)

    known, scatter = determined(layout.is_eq)
    on_bound, pressing = _resting(fit, box, known, scatter)
    held = dict.fromkeys(np.flatnonzero(on_bound).tolist(), ON_BOUND) | held
    if on_bound.any() or pressing.any():
        known, scatter = determined(layout.is_eq | pressing)
    if not scatter:
        return Uncertainty.unknown(n, "there are too few readings to tell their scatter")

    undetermined = known.reasons(names) | held
    for output in np.flatnonzero(pressing):
        pulls = np.abs(fit.outputs[output]) * fit.scale
        for k in np.flatnonzero(pulls > INVOLVED * pulls.max()).tolist():
            undetermined.setdefault(k, f"rests on the constraint {layout.names[output]}")
    covariance = scatter.variance * known.root @ known.root.T
    covariance[list(undetermined)] = covariance[:, list(undetermined)] = np.nan

    basis = fit.jacobian @ known.root
    fitted_error = np.sqrt(scatter.variance) * np.linalg.norm(basis, axis=1)
    pulls = layout.loss.slopes(fit.residuals)[fit.is_reading]
    if not (found := dependence(_blocks(fit), pulls, basis[fit.is_reading])):
        return Uncertainty(covariance, undetermined, scatter, fitted_error)
    widening = found.widening(known.root)
    widening[list(undetermined)] = widening.max()
    fitted_error *= found.widening(basis)
    return Uncertainty(covariance, undetermined, scatter, fitted_error, found.lag_one, widening)


def _resting(
    fit: LinearFit, box: Box, known: Determination, scatter: Scatter | None
) -> tuple[Mask, Mask]:
    """The variables that rest on a bound, and the inequalities that press.

    Whether a method ends on a limit or just short of it is chance. So a limit counts if it is too
    close to matter, or if the step to the minimum of the linear fit would cross it.
    """
    x, layout = fit.centre.x, fit.centre.layout
    step = np.zeros(len(x))
    if scatter and layout.loss.is_smooth:
        gradient = layout.loss.slopes(fit.residuals) @ fit.jacobian
        step = -known.root @ (gradient @ known.root) / (2 * scatter.steepness)
    is_unknown = known.is_blind | known.lost.any(axis=1) | (not scatter)
    root = known.root * np.sqrt(scatter.variance if scatter else 0.0)

    def reach(scale: Array, rows: Array, is_unknown: Mask) -> Array:
        error = np.where(is_unknown, np.inf, np.linalg.norm(rows, axis=1))
        return np.minimum(CLOSE * scale, NEGLIGIBLE * error)

    on_bound = box.clearance(x + step) <= 0
    on_bound |= box.clearance(x) <= reach(fit.scale, root, is_unknown)
    slopes, margins = fit.outputs, fit.centre.values
    scales = np.abs(slopes * fit.scale).max(axis=1, initial=0.0)
    pressing = margins + slopes @ step <= 0
    pressing |= margins <= reach(scales, slopes @ root, (slopes != 0) @ is_unknown)
    return on_bound, pressing & layout.is_ineq


def _blocks(fit: LinearFit) -> list[Block]:
    """The outputs, each with the number of its readings."""
    blocks = fit.centre.layout.residual_blocks
    parts = np.split(fit.is_reading, np.cumsum([block.size for block in blocks])[:-1])
    return [Block(block.name, int(part.sum())) for block, part in zip(blocks, parts, strict=True)]

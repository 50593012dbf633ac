"""What the check of a minimum has learned of each variable's effect. It costs no evaluation."""

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.loss import Loss
from parmin.problem.objective import OBJECTIVE
from parmin.problem.sensitivity import LOSS, Sensitivity
from parmin.solver.check.finding import Finding
from parmin.solver.check.tolerance import Tolerance
from parmin.solver.statistics.leeway import WAYS, beside_kink, on_loss, on_parabolas

ALIKE = 1e-3
"""The sides of a kink agree on a slope if they differ by this share of the output's steepest."""


def sensitivity_of(finding: Finding, tolerance: Tolerance) -> Sensitivity:
    model, centre = finding.model, finding.model.centre
    # Of an objective that is zero no share can be lost, so its usual size stands in.
    is_zero = abs(model.fun) <= tolerance.close + tolerance.noise
    rise = LOSS * (max(model.typical_fun, abs(model.fun)) if is_zero else abs(model.fun))

    jacobian, loss = model.jacobian.copy(), centre.layout.loss
    if finding.is_at_kink:
        sides = np.array(finding.sides or [np.full_like(jacobian, np.nan)])
        jacobian = _common_slopes(sides, model.scale)
        distances = beside_kink(sides[:, OBJECTIVE], model.scale, rise)
    elif finding.residual_jacobian is not None and loss is not Loss.SQUARES:
        assert centre.residuals is not None
        beside = model.gradient - loss.slopes(centre.residuals) @ finding.residual_jacobian
        distances = on_loss(loss, centre.residuals, finding.residual_jacobian, beside, rise)
    else:
        distances = on_parabolas(model.gradient, model.hessians.diagonal[OBJECTIVE], rise)
    if not loss.is_smooth:
        jacobian[OBJECTIVE] = np.nan
    distances[:, list(finding.idle)] = np.inf
    return Sensitivity(jacobian, model.x + WAYS * distances, rise)


def _common_slopes(sides: Array, scale: Array) -> Array:
    """An output has no slope in a variable that crosses its kink."""
    steepest = np.abs(sides * scale).max(axis=(0, 2), initial=0.0)
    agree = np.ptp(sides, axis=0) * scale <= ALIKE * steepest[:, np.newaxis]
    return np.where(agree, sides.mean(axis=0), np.nan)

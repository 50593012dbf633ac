"""The one meaning of `tol`: what counts as feasible at a point, and what as no gain."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE, with_objective
from parmin.problem.plan import Plan
from parmin.problem.results import Assessment
from parmin.solver.parts.quadratic.model import Model

NOISE_ALLOWED = 4
"""Standard deviations of noise that are not held against a point."""

LUCK = 2
"""Of many probes one is low by chance, so a gain must be this many times the noise allowed."""

NEGLIGIBLE = 0.1
"""A gain below this share of the tolerance, on top of the noise, is not worth a round."""

NOTICEABLE = 0.01
"""A verdict speaks of noise from this share of the tolerance."""

MARGIN = 1e-3
"""A violation is a first-order error in x, and so is cheap to drive to this share of `tol`."""

UNDERRATED = 100
"""The gain at the end of a short step may be this many times what a model predicts."""

FRONT_MULTIPLE, COARSEST_FRONT = 10, 0.2
"""The default `tol` puts a front within 1% of its ranges, which a chart barely shows."""


@dataclass(frozen=True, eq=False)
class Tolerance:
    """As in Gay's PORT library, a point has converged in x, or else in the objective's value."""

    close: float
    """The gain that may be left if it lies within a short step."""
    distant: float
    """The gain that may be left anywhere. It is a share of the value, and so may be nearly 0."""
    short: float
    """The length of a short step, in scales."""
    noise: float
    """The change in the Lagrangian that noise explains."""
    violation: Array
    """Of each constraint: what a step of `tol` times x would mend, or noise explains."""
    slight: Array
    """A violation so far below that, that it is not worth a round."""

    @classmethod
    def at(cls, tol: float, model: Model) -> Self:
        typical, drop = model.typical_fun, abs(model.first_fun - model.fun)
        value = min(typical, abs(model.fun), max(drop, 1.0))
        noise = NOISE_ALLOWED * model.certain_noise
        slopes = np.abs(model.jacobian * model.own_scale).max(axis=1, initial=0.0)
        return cls(
            close=tol * typical,
            distant=tol * max(value, tol * typical),
            short=math.sqrt(tol),
            noise=float(np.abs(model.weights) @ noise),
            violation=tol * slopes + noise,
            slight=MARGIN * tol * slopes + noise,
        )

    @property
    def refuting(self) -> float:
        """A point that is lower by more than this refutes a minimum, wherever it lies."""
        return self.close + LUCK * self.noise

    def allowing(self, promised: float, length: float) -> float:
        """The gain that may be left, if the model's minimum is this much lower and this far off."""
        if length > self.short:
            return self.distant
        return min(self.close, self.distant + UNDERRATED * promised)

    def is_feasible(self, point: Evaluation) -> bool:
        return point.ok and bool(np.all(point.violations <= self.violation))

    def noticeable(self, model: Model) -> float:
        """The noise in the objective, or 0 if that of all outputs is too small to speak of."""
        matters = model.is_noisy and self.noise > NOTICEABLE * self.close
        return float(model.noise[OBJECTIVE]) if matters else 0.0


def assessed(plan: Plan, model: Model, gain: float) -> Assessment:
    """For a method that has its own multipliers, in the model's weights, and expects this gain."""
    tolerance, slopes = Tolerance.at(plan.tol, model), model.weights @ model.jacobian
    allowance = with_objective(tolerance.close + tolerance.noise, tolerance.violation)
    return Assessment(
        optimality=min(max(gain, 0.0) / model.typical_fun, 1.0),
        multipliers=with_objective(0.0, -model.weights),
        bound_multipliers=slopes * plan.box.blocks(model.x, slopes),
        allowance=allowance,
        feasible=tolerance.is_feasible(model.centre),
    )


def front_precision(tol: float) -> float:
    """The share of each objective's range by which a design may miss the front.

    A front is for choosing, so it needs about half the digits of a minimum.
    """
    return min(FRONT_MULTIPLE * math.sqrt(tol), COARSEST_FRONT)

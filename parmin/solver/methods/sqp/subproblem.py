"""The constrained minimum of a model, by Newton's method on the head. It costs no evaluation.

The first iteration is the usual step of sequential quadratic programming. The others let the step
follow the curvature of each constraint, which makes a second-order correction needless.
"""

from dataclasses import dataclass, replace

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.box import Box
from parmin.problem.objective import CONSTRAINTS, OBJECTIVE, lagrangian_weights
from parmin.solver.parts.algebra.convexity import (
    GENTLEST,
    convexified,
    is_positive_definite,
    reflection,
)
from parmin.solver.parts.algebra.quadratic_program import solve_quadratic_program
from parmin.solver.parts.merit.penalties import SAFETY, ExactPenalty, Infeasibility
from parmin.solver.parts.merit.subproblem import minimize_merit
from parmin.solver.parts.quadratic.model import Model

ITERATIONS, SMALL, WORK = 8, 120, 2.5
"""Up to SMALL variables. Beyond, as many as take the same time, which grows with the power WORK."""
SETTLED = 1e-4
"""Newton's method ends once it changes the step by this share."""
NORMAL_SHARE = 0.8
"""Of the radius, what a step towards feasibility may use. The rest is left for the objective."""
STIFFNESS = 100.0
"""The penalty on active constraints, as a multiple of the most negative eigenvalue."""
DEGENERATE = 1e6
"""Scaled multipliers beyond this come from constraints that nearly contradict each other."""
BLOCKED = 1e-2
"""A program of whose step less than this share gains was posed with the wrong multipliers."""
MET = 1e-6
"""In units of a constraint: what is left of a violation that the model can remove."""
LEAST_CURVATURE, LEAST_NORMAL = 1e-12, 1e-3
"""In the outputs' units, so that a constant objective or constraint leaves the program regular."""
AT_RADIUS, LAST_BITS = 0.999, 1e-15
"""What a step on the region's boundary surely reaches, and what a few operations may lose."""


@dataclass(frozen=True, eq=False)
class Proposal:
    step: Array
    multipliers: Array
    relaxed: bool = False
    """The model's constraints cannot be met within the radius."""


def solve_sqp_subproblem(
    model: Model,
    box: Box,
    radius: float,
    multipliers: Array,
    reflects: bool = True,
    reach: float = 0.0,
    normal_share: float = NORMAL_SHARE,
) -> Proposal:
    """A local minimum of the model's objective under its constraints, within the radius.

    If they cannot be met there, they are relaxed to what can be (Byrd and Omojokun), looking as
    far as `reach`. Negative curvature is mostly error if inferred, so it `reflects` that.
    """
    layout, n = model.centre.layout, len(model.x)
    program = _Program(model, box.steps(model.x, radius * model.scale), radius, reflects)
    current = Proposal(np.zeros(n), multipliers)
    if not n:
        return current
    if not (newton := program.newton(current)):
        merit = Infeasibility(layout, model.units)
        step = minimize_merit(merit, model, box, normal_share * max(radius, reach))[0]
        values, radius = model.values_at(step), max(radius, model.length(step) / NORMAL_SHARE)
        relaxed = bool(np.any(layout.violations(values) > MET * model.units))
        shift = -np.sign(values) * layout.violations(values) * relaxed
        program = _Program(model, box.steps(model.x, radius * model.scale), radius, reflects, shift)
        current = Proposal(step, multipliers, relaxed)
        newton = program.newton(current)

    weights = np.zeros(len(multipliers))
    affordable = max(1, int(ITERATIONS * (SMALL / max(n, SMALL)) ** WORK))
    for left in reversed(range(affordable)):
        if not newton:
            break
        weights = np.maximum(SAFETY * np.abs(newton.proposal.multipliers), weights / 2)
        change = model.length(newton.proposal.step - current.step)
        current = program.advance(current, newton, ExactPenalty(layout, weights))
        going_on = left and change > SETTLED * model.length(current.step) + LAST_BITS
        newton = program.newton(current) if going_on else None
    return current


@dataclass(frozen=True, eq=False)
class _Newton:
    proposal: Proposal
    reflected: Array
    """The curvature that was added to the objective, in the variables' own units."""


@dataclass(frozen=True, eq=False)
class _Program:
    model: Model
    region: Box
    radius: float
    reflects: bool
    shift: Array | float = 0.0
    """Added to the outputs, to relax the constraints."""

    def newton(self, current: Proposal) -> _Newton | None:
        """The quadratic program at a step."""
        model, step, scale, units = self.model, current.step, self.model.scale, self.model.units
        values, jacobian = model.predict(step)
        values = (values + self.shift) / units
        jacobian = jacobian * scale / units[:, None]
        floor = max(GENTLEST * np.abs(jacobian[OBJECTIVE]).max() / self.radius, LEAST_CURVATURE)
        hessian, gradient, reflected = self._convex_objective(current, values, jacobian, floor)

        lower, upper = (self.region.lower - step) / scale, (self.region.upper - step) / scale
        limits = np.where(model.centre.layout.is_eq, -values, np.inf)[CONSTRAINTS]
        solution = solve_quadratic_program(
            hessian,
            gradient,
            np.r_[lower, -values[CONSTRAINTS]],
            np.r_[upper, limits],
            jacobian[CONSTRAINTS],
        )
        if solution is None:
            return None
        multipliers = np.r_[0.0, solution.multipliers * units[OBJECTIVE] / units[CONSTRAINTS]]
        if not np.abs(solution.multipliers).max(initial=0.0) < DEGENERATE:
            multipliers = current.multipliers
        reached = self.region.move(step, solution.x * scale, 1.0)
        proposal = replace(current, step=reached, multipliers=multipliers)
        return _Newton(proposal, reflected * units[OBJECTIVE] / np.outer(scale, scale))

    def _convex_objective(
        self, current: Proposal, values: Array, jacobian: Array, floor: float
    ) -> tuple[Array, Array, Array]:
        """The program's Hessian and gradient, and the part of the Hessian that is reflection."""
        model, scale, position = self.model, self.model.scale, current.step / self.model.scale
        weights = lagrangian_weights(current.multipliers)
        hessian = model.hessians.combined(weights) * np.outer(scale, scale) / model.units[OBJECTIVE]
        if is_positive_definite(hessian + floor * np.eye(len(scale))):
            return convexified(hessian, floor), jacobian[OBJECTIVE], np.zeros_like(hessian)

        # A penalty on the active constraints leaves the solution alone and, as in the multiplier
        # method, removes the negative curvature that they block anyway.
        penalty = -STIFFNESS * np.linalg.eigvalsh(hessian)[0]
        active = model.centre.layout.is_eq | (current.multipliers > 0)
        norms = np.maximum(np.linalg.norm(jacobian[active], axis=1), LEAST_NORMAL)
        rows = jacobian[active] / norms[:, None]
        held = self.region.blocks(current.step, weights * model.units @ jacobian)
        at_radius = np.abs(position) >= AT_RADIUS * self.radius
        hessian += penalty * (rows.T @ rows + np.diag(held & ~at_radius))
        reflected = reflection(hessian) if self.reflects else np.zeros_like(hessian)
        hessian += reflected + penalty * np.diag(held & at_radius)
        gradient = (
            jacobian[OBJECTIVE] + reflected @ position + penalty * rows.T @ (values[active] / norms)
        )
        return convexified(hessian, floor), gradient, reflected

    def advance(self, current: Proposal, newton: _Newton, merit: ExactPenalty) -> Proposal:
        """Newton's step, or if that does not gain, the best part of it."""
        direction = newton.proposal.step - current.step
        curve, pull = self.model.along(direction, current.step), newton.reflected @ direction
        curve[0] += self.shift
        curve[1:, OBJECTIVE] += pull @ current.step, pull @ direction / 2
        start = merit.at(curve[0])
        if merit.at(curve.sum(axis=0)) <= start + LAST_BITS * abs(start):
            return newton.proposal
        t = merit.minimize_along(curve, 0.0, 1.0)
        # A multiplier for a limit that stays far off would bend the next program in its turn.
        reached = curve[0] + t * curve[1] + t * t * curve[2]
        is_far = self.model.centre.layout.is_ineq & (reached > np.abs(curve[0]) / 2)
        multipliers = newton.proposal.multipliers * ~(is_far & (t < BLOCKED))
        return replace(newton.proposal, step=current.step + t * direction, multipliers=multipliers)

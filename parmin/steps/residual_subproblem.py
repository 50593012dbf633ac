"""The least merit of a residual model within a ball. It costs no evaluation.

Each iteration linearizes the model, and minimizes the exact loss of that plus a damping term, as
Levenberg and Marquardt do for squares. The damping is adjusted until the step fits the radius.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from parmin.algebra.convexity import convexified
from parmin.algebra.piecewise_quadratic import Terms, minimize_piecewise_quadratic
from parmin.algebra.projection import projected
from parmin.models.residual_model import ResidualModel
from parmin.problem.arrays import TINY, Array
from parmin.problem.box import Box
from parmin.problem.loss import Loss
from parmin.problem.objective import CONSTRAINTS, OBJECTIVE, with_objective
from parmin.problem.plan import Plan
from parmin.steps.merit.composite import Composite

ITERATIONS = 12
ENOUGH = 1e-3
"""Iterations end once one adds this share to the gain, or takes it from what is left."""
SLACK = 1.3
"""A step this many times too long or too short fits its radius."""
ARC = (1.0, 0.5, 0.2, 0.05, 0.01)
ACCURACY = 1e-10
HARD = 1e12
"""The most that a bound's multiplier can be."""
TOUCHING = 1e-7
"""A step that ends within this share of its length from a bound is meant to end on it."""


@dataclass(frozen=True, eq=False)
class Step:
    position: Array
    """In units of the scales."""
    multipliers: Array
    """The merit's slope by each stacked output."""
    damping: float
    merit: float
    is_limited: bool = False
    """A larger radius would give a longer step."""

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.position))


@dataclass(frozen=True, eq=False)
class Subproblem:
    model: ResidualModel
    merit: Composite
    room: Box
    """The bounds on a step."""
    flattest: float = 1e-10
    """Slopes below this share of the steepest are damped, since they may be rounding errors."""

    @classmethod
    def at(cls, model: ResidualModel, merit: Composite, box: Box) -> Self:
        room = box.steps(model.x, np.full(len(model.x), np.inf))
        return cls(model, merit, Box(room.lower / model.scale, room.upper / model.scale))

    @cached_property
    def origin(self) -> Step:
        """No step. It has no multipliers, so the first iteration leaves out the curvature."""
        values = self.model.values
        return Step(0 * self.model.x, 0 * values, 0.0, self.merit.at(values))

    def linear(self) -> Self:
        return replace(self, model=self.model.linear())

    def step_to(self, position: Array, like: Step) -> Step:
        position = self.room.clip(position)
        return replace(like, position=position, merit=self.merit.at(self.model.values_at(position)))

    def end(self, plan: Plan, step: Step) -> Array:
        """The point to evaluate, exactly on any bound that the step reaches."""
        x = self.model.x + self.model.scale * step.position
        x = np.where(step.position <= self.room.lower, plan.box.lower, x)
        x = np.where(step.position >= self.room.upper, plan.box.upper, x)
        return projected(plan, plan.box.clip(x), self.model.scale)

    def solve(self, radius: float, start: Step | None = None, iterations: int = ITERATIONS) -> Step:
        """A local minimum, from a step that lies within the radius."""
        step = start or self.origin
        for _ in range(1 if self.model.is_large else iterations):
            program = _Program(self, step, radius)
            target = self._fitted(program, radius, step)

            def damped(each: Step, damping: float = target.damping) -> float:
                return each.merit + damping * each.length**2 / 2

            found, before = self.step_to(target.position, target), damped(step)
            promised = before - program.merit_of(target)
            if not before - damped(found) >= promised / 2:
                found = min([found, *self._arc(program, step, target)], key=damped)
            is_first, is_better = step is self.origin, damped(found) < before
            step = found if is_better else replace(found, position=step.position, merit=step.merit)
            is_settled = promised <= ENOUGH * min(self.origin.merit - step.merit, abs(step.merit))
            if (is_settled or not is_better) and not is_first:
                break
        return step

    def _arc(self, program: "_Program", step: Step, target: Step) -> list[Step]:
        """On a parabola that follows the bend of a valley (geodesic acceleration)."""
        move = target.position - step.position
        bent = program.solve(target.damping, self.model.curvature.bend(move))
        bend = bent.position - target.position
        bend *= min(1.0, float(np.linalg.norm(move) / (np.linalg.norm(bend) + TINY)))
        return [self.step_to(step.position + t * move + t * t * bend, target) for t in ARC]

    @cached_property
    def _least_damping(self) -> float:
        """It keeps rounding errors in the slopes from leading far."""
        model, size = self.model, self.model.layout.size
        slopes, residuals = model.jacobian[size:], model.values[size:]
        column = slopes[:, np.argmax(np.einsum("ij,ij->j", slopes, slopes))]
        probe = residuals if residuals.any() else column
        weight = model.layout.loss.of(probe) / (probe @ probe + TINY)
        pull = np.linalg.norm(model.jacobian[OBJECTIVE]) + self.merit.penalty(model.values)
        return float(
            max(self.flattest**2 * weight * (column @ column), self.flattest * pull, 1e-100)
        )

    def _fitted(self, program: "_Program", radius: float, step: Step) -> Step:
        """The linearization's step, by regula falsi on the logarithms of damping and length."""
        short = long = None
        damping = max(step.damping, self._least_damping)
        for _ in range(20):
            found = program.solve(damping)
            excess, is_free = found.length / radius, damping <= self._least_damping
            if excess <= SLACK and (is_free or excess >= 1 / SLACK):
                return replace(found, is_limited=not is_free)
            short, long = (short, found) if excess > 1 else (found, long)
            if short and long:
                share = np.log(long.length / radius) / np.log(long.length / max(short.length, TINY))
                damping = long.damping * (short.damping / long.damping) ** np.clip(share, 0.3, 0.7)
            elif long:
                damping = max(damping * excess, program.ample_damping)
            else:
                damping = damping * excess**2 if damping == step.damping else 0.0
                damping = max(damping, self._least_damping)
        return replace(short or found, is_limited=True)


class _Program:
    """The convex problem at one step. Its variables are along the model's axes, since forming
    normal equations in others would drown the flat directions in the rounding of the stiff ones.
    """

    def __init__(self, subproblem: Subproblem, step: Step, radius: float) -> None:
        model, self._start, self._subproblem = subproblem.model, step.position, subproblem
        self._layout, axes, size = model.layout, model.axes, model.layout.size
        self._values = values = model.values_at(step.position)
        self._jacobian = jacobian = model.jacobian_at(step.position) @ axes
        self._curvature = axes.T @ model.curvature.combined(step.multipliers) @ axes
        self._hessian, loss = self._curvature, model.layout.loss
        if loss is Loss.SQUARES:
            self._hessian = self._curvature + 2 * jacobian[size:].T @ jacobian[size:]

        self._span = span = min(radius, 1.0)
        stake = loss.of(values[size:]) + subproblem.merit.penalty(values)
        self._unit = stake + np.linalg.norm(jacobian[OBJECTIVE]) * span + TINY
        pull = np.linalg.norm(loss.slopes(values[size:]) @ jacobian[size:] + jacobian[OBJECTIVE])
        self.ample_damping = float(min(pull, self._unit / radius) / radius)

        room = subproblem.room
        gaps = np.r_[step.position - room.lower, room.upper - step.position] / span
        finite = np.isfinite(gaps)
        self._bounds = Terms.of(np.vstack([axes, -axes])[finite] / span, gaps[finite], -HARD, 0)

    def merit_of(self, step: Step) -> float:
        move = (step.position - self._start) @ self._subproblem.model.axes
        linear = self._subproblem.merit.at(self._values + self._jacobian @ move)
        return float(
            linear
            + (np.maximum(move @ self._curvature @ move, 0) + step.damping * step.length**2) / 2
        )

    def solve(self, damping: float, shift: Array | float = 0.0) -> Step:
        """`shift` is added to the outputs."""
        subproblem, start, jacobian, values = (
            self._subproblem,
            self._start,
            self._jacobian,
            self._values + shift,
        )
        loss, size, n, axes = (
            self._layout.loss,
            self._layout.size,
            len(start),
            subproblem.model.axes,
        )
        hessian = convexified(self._hessian + damping * np.eye(n), damping / 2) / self._unit
        gradient = jacobian[OBJECTIVE] + damping * start @ axes
        if loss is Loss.SQUARES:
            gradient = gradient + 2 * values[size:] @ jacobian[size:]
        gradient = gradient / self._unit
        move, y = -np.linalg.solve(hessian, gradient), np.zeros(0)
        is_smooth = loss is Loss.SQUARES and size == 1
        if not is_smooth or np.any(self._bounds.offsets + self._bounds.rows @ move < 0):
            if loss is Loss.MAX:
                hessian, gradient = np.pad(hessian, (0, 1)), np.r_[gradient, -1.0]
            move, y = minimize_piecewise_quadratic(hessian, gradient, self._terms(values), ACCURACY)

        position, room = start + axes @ move[:n], subproblem.room
        hair = TOUCHING * np.linalg.norm(position)
        position = np.where(position < room.lower + hair, room.lower, position)
        position = np.where(position > room.upper - hair, room.upper, position)
        m, own = len(values) - size, y[size - 1 :]
        match loss:
            case Loss.SQUARES:
                slopes = 2 * (values[size:] + jacobian[size:] @ move)
            case Loss.MAX:
                slopes = own[:m] - own[m : 2 * m]
            case _:
                slopes = own[:m] * (2 if loss is Loss.HUBER else 1)
        prices = subproblem.merit.weights * np.r_[0.0, y[: size - 1]]
        return Step(position, np.r_[with_objective(1.0, prices), slopes], damping, np.nan)

    def _terms(self, values: Array) -> Terms:
        """The constraints, the residuals and the bounds."""
        layout, size = self._layout, self._layout.size
        prices = self._subproblem.merit.weights[CONSTRAINTS] / self._unit
        rows, margins = self._jacobian[:size][CONSTRAINTS], values[:size][CONSTRAINTS]
        limits = Terms.of(
            prices[:, None] * rows, prices * margins, -1, layout.is_eq[CONSTRAINTS].astype(float)
        )
        rows, offsets = self._jacobian[size:] / self._unit, values[size:] / self._unit
        match layout.loss:
            case Loss.SQUARES:
                return Terms.joined([limits, self._bounds])
            case Loss.ABSOLUTE:
                own = Terms.of(rows, offsets, -1, 1)
            case Loss.HUBER:
                own = Terms.of(2 * rows, 2 * offsets, -1, 1, 2 / self._unit)
            case Loss.MAX:
                margins = np.abs(offsets).max() + np.r_[offsets, -offsets]
                own = Terms.of(np.vstack([rows, -rows]), margins, -2, 0)
        terms = Terms.joined([limits, own, self._bounds])
        if layout.loss is not Loss.MAX:
            return terms
        # One more variable: by how much the largest magnitude falls.
        column = np.repeat(
            [0.0, -1.0, 0.0], [len(part.offsets) for part in (limits, own, self._bounds)]
        )
        return replace(terms, rows=np.column_stack([terms.rows, column]))

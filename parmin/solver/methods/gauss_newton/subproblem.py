"""The least merit of a residual model within a ball. It costs no evaluation.

Each iteration linearizes the model, and minimizes the exact loss of that plus a damping term, as
Levenberg and Marquardt do for squares. The damping is adjusted until the step fits the radius.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from parmin.problem.arrays import TINY, Array
from parmin.problem.box import Box
from parmin.problem.objective import OBJECTIVE
from parmin.problem.plan import Plan
from parmin.solver.methods.gauss_newton.merit import Composite
from parmin.solver.methods.gauss_newton.model import ResidualModel
from parmin.solver.methods.gauss_newton.program import ConvexProgram, Step
from parmin.solver.parts.projection import projected

ITERATIONS, ADJUSTMENTS = 12, 20
"""Of the step, and of its damping. They only bound the head's time."""
ENOUGH = 1e-3
"""Iterations end once one adds this share to the gain, or takes it from what is left."""
SLACK = 1.3
"""A step this many times too long or too short fits its radius."""
ARC = (1.0, 0.5, 0.2, 0.05, 0.01)
"""The shares of an iteration's move to choose from, if the whole disappoints."""


@dataclass(frozen=True, eq=False)
class Subproblem:
    model: ResidualModel
    merit: Composite
    room: Box
    """The bounds on a step."""
    box: Box
    """Those on x."""
    flattest: float = 1e-10
    """Slopes below this share of the steepest are damped, since they may be rounding errors."""

    @classmethod
    def at(cls, model: ResidualModel, merit: Composite, box: Box) -> Self:
        room = box.steps(model.x, np.full(len(model.x), np.inf))
        return cls(model, merit, Box(room.lower / model.scale, room.upper / model.scale), box)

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
        x = np.where(step.position <= self.room.lower, self.box.lower, x)
        x = np.where(step.position >= self.room.upper, self.box.upper, x)
        return projected(plan, plan.box.clip(x), self.model.scale)

    def solve(self, radius: float, start: Step | None = None, iterations: int = ITERATIONS) -> Step:
        """A local minimum, from a step that lies within the radius."""
        step = start or self.origin
        for _ in range(1 if self.model.is_large else iterations):
            program = ConvexProgram(self.model, self.merit, self.room, step, radius)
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

    def _arc(self, program: ConvexProgram, step: Step, target: Step) -> list[Step]:
        """On a parabola that follows the bend of a valley (geodesic acceleration)."""
        move = target.position - step.position
        bent = program.solve(target.damping, self.model.curvature.bend(move))
        bend = bent.position - target.position
        bend *= min(1.0, float(np.linalg.norm(move) / (np.linalg.norm(bend) + TINY)))
        return [self.step_to(step.position + t * move + t * t * bend, target) for t in ARC]

    @cached_property
    def _least_damping(self) -> float:
        model, size = self.model, self.model.layout.size
        slopes, residuals = model.jacobian[size:], model.values[size:]
        column = slopes[:, np.argmax(np.einsum("ij,ij->j", slopes, slopes))]
        probe = residuals if residuals.any() else column
        weight = model.layout.loss.of(probe) / (probe @ probe + TINY)
        pull = np.linalg.norm(model.jacobian[OBJECTIVE]) + self.merit.penalty(model.values)
        stiffest = weight * (column @ column)
        return float(max(self.flattest**2 * stiffest, self.flattest * pull, math.sqrt(TINY)))

    def _fitted(self, program: ConvexProgram, radius: float, step: Step) -> Step:
        """The linearization's step, by regula falsi on the logarithms of damping and length."""
        short = long = None
        damping = max(step.damping, self._least_damping)
        for _ in range(ADJUSTMENTS):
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

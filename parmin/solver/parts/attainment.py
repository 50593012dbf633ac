"""Goal attainment (Gembicki 1974) on a model of the raw outputs. It costs no simulation.

The least s with rows . objectives <= levels + s lies on the front, whether that is convex or not.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy.optimize import Bounds, minimize

from parmin.problem.arrays import TINY, Array, Mask
from parmin.problem.box import Box
from parmin.problem.discrete import Discrete, nearest_allowed
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import CONSTRAINTS
from parmin.solver.parts.algebra.quadratic_program import solve_quadratic_program

ITERATIONS, ACCURACY, EXACT = 20, 1e-4, 1e-9
"""Of SLSQP on the model, in units in which the region and every slope are about 1."""
WITHIN_REACH = 2.0
"""An inequality is left out at first if it has this many times more slack than its slopes can use
up in the region."""
PASSES = 3
"""Each adds inequalities that were left out and are violated."""
HAIR = 1e-10
"""The least margin, as a step in the region's size: enough to beat rounding."""
PROXIMITY = 1e-2
"""The curvature that makes a linear program a quadratic one, beside slopes of 1."""


class Smooth(Protocol):
    def linearized(self, x: Array) -> tuple[Array, Array]:
        """The outputs, and their Jacobian."""


@dataclass(frozen=True, eq=False)
class Tilted:
    """A model, plus a linear function that is `offset` at x."""

    model: Smooth
    x: Array
    offset: Array
    tilt: Array

    def linearized(self, x: Array) -> tuple[Array, Array]:
        values, jacobian = self.model.linearized(x)
        return values + self.offset + self.tilt @ (x - self.x), jacobian + self.tilt


def outputs_of(evaluation: Evaluation) -> Array:
    """Of a point of a front: the objectives, then the inequalities, then the equalities."""
    assert evaluation.objectives is not None
    return np.concatenate([evaluation.objectives, evaluation.values[CONSTRAINTS]])


@dataclass(frozen=True, eq=False)
class Goal:
    rows: Array
    levels: Array

    @classmethod
    def through(cls, rows: Array, objectives: Array) -> Self:
        return cls(rows, rows @ objectives)

    def shortfall(self, outputs: Array) -> Array:
        """The s of these outputs, which lie along the last axis."""
        worst: Array = (outputs[..., : self.rows.shape[1]] @ self.rows.T - self.levels).max(axis=-1)
        return worst

    def gain(self, point: Evaluation) -> float:
        """By how much it beats the goal."""
        return -float(self.shortfall(outputs_of(point)))


@dataclass(frozen=True, eq=False)
class Attainment:
    model: Smooth
    goal: Goal
    is_eq: Mask
    """For each constraint."""
    region: Box
    """It is finite. A variable without room in it is held."""
    is_exact: bool = False
    """Whether to go on until even the objectives that weigh little are at their best."""

    def solution(self, start: Array) -> Array:
        """A local one. Where none is feasible, a point that violates the constraints least."""
        x = start = self.region.clip(start)
        values, slopes = self._constraints(start)
        slack = values / np.maximum(np.abs(slopes).sum(axis=1), TINY)
        chosen, most = self.is_eq.copy(), 4 * len(x) + 10
        for _ in range(PASSES * bool(self._size.any())):
            nearest = np.argsort(np.where(chosen, np.inf, slack))[:most]
            chosen[nearest[slack[nearest] < WITHIN_REACH]] = True
            x = self._minimum(start, chosen)
            values, slopes = self._constraints(x)
            slack = values / np.maximum(np.abs(slopes).sum(axis=1), TINY)
            if np.all(chosen | (slack >= 0)):
                break
        mended = self.inside(x, np.zeros(len(self.is_eq)))
        return self._least_violated(start) if mended is None else mended

    def rounded(self, discrete: Discrete, x: Array) -> tuple[Self, Array]:
        """The same with the discrete variables held nearest to x, and its solution."""
        if not any(discrete):
            return self, x
        x, is_held = nearest_allowed(discrete, x), np.array([bool(each) for each in discrete])
        region = Box(
            np.where(is_held, x, self.region.lower), np.where(is_held, x, self.region.upper)
        )
        held = replace(self, region=region)
        return held, held.solution(x)

    def inside(self, x: Array, margins: Array) -> Array | None:
        """The nearest point that has these margins on the inequalities, by two Newton steps."""
        for _ in range(2):
            values, slopes = self._constraints(x)
            norms = np.maximum(np.linalg.norm(slopes, axis=1), TINY)
            needed = (np.where(self.is_eq, 0.0, margins) - values) / norms
            if np.all(np.where(self.is_eq, np.abs(needed) < HAIR, needed <= 0)):
                break
            near = self.is_eq | (needed > -1)
            lower = np.clip(needed + HAIR * ~self.is_eq, -1e10, 1e10)[near]
            upper, steps = np.where(self.is_eq[near], lower, np.inf), self._steps(x)
            found = solve_quadratic_program(
                np.eye(len(x)),
                np.zeros(len(x)),
                np.r_[steps.lower, lower],
                np.r_[steps.upper, upper],
                slopes[near] / norms[near, None],
            )
            if found is None:
                return None
            x = self.region.clip(x + found.x * self._size)
        return x

    def linear_solution(self, x: Array) -> tuple[Array, Array] | None:
        """That of the linearization at x, with the outputs' weights in its Lagrangian."""
        (values, jacobian), goal, n = self.model.linearized(x), self.goal, len(x)
        m, jacobian, steps = goal.rows.shape[1], jacobian * self._size, self._steps(x)
        pulls, excess = goal.rows @ jacobian[:m], goal.rows @ values[:m] - goal.levels
        unit = max(float(np.abs(pulls).max(initial=0.0)), TINY)
        found = solve_quadratic_program(
            PROXIMITY * np.eye(n + 1),
            np.eye(n + 1)[n],
            np.r_[steps.lower, -np.inf, (excess - excess.max()) / unit, -values[m:]],
            np.r_[
                steps.upper,
                np.full(1 + len(excess), np.inf),
                np.where(self.is_eq, -values[m:], np.inf),
            ],
            np.block(
                [
                    [-pulls / unit, np.ones((len(excess), 1))],
                    [jacobian[m:], np.zeros((len(self.is_eq), 1))],
                ]
            ),
        )
        if found is None:
            return None
        shares, prices = np.split(found.multipliers, [len(excess)])
        weights = np.r_[shares @ goal.rows, -unit * prices] / max(shares.sum(), TINY)
        return self.region.clip(x + found.x[:n] * self._size), weights

    @cached_property
    def _size(self) -> Array:
        return (self.region.upper - self.region.lower) / 2

    def _steps(self, x: Array) -> Box:
        """In the region's size."""
        size = np.maximum(self._size, TINY)
        return Box((self.region.lower - x) / size, (self.region.upper - x) / size)

    def _constraints(self, x: Array) -> tuple[Array, Array]:
        (values, jacobian), m = self.model.linearized(x), self.goal.rows.shape[1]
        return values[m:], jacobian[m:] * self._size

    def _minimum(self, start: Array, chosen: Mask) -> Array:
        """In the variables v = (step, s), each condition is mix . outputs + offset + lift s."""
        (values, jacobian), goal, n = self.model.linearized(start), self.goal, len(start)
        (k, m), jacobian = goal.rows.shape, jacobian * self._size
        outputs = np.r_[:m, m + np.flatnonzero(chosen)]
        unit = max(float(np.linalg.norm(goal.rows @ jacobian[:m], axis=1).max()), ACCURACY)
        norms = np.linalg.norm(jacobian[outputs[m:]], axis=1)
        norms = np.maximum(norms, ACCURACY * np.abs(values[outputs[m:]]) + TINY)
        mix = np.zeros((k + len(norms), len(outputs)))
        mix[:k, :m], mix[k:, m:] = -goal.rows / unit, np.diag(1 / norms)
        offset = np.r_[(goal.levels + goal.shortfall(values)) / unit, np.zeros(len(norms))]
        lift = (np.arange(len(mix)) < k).astype(float)
        known: dict[bytes, tuple[Array, Array]] = {}

        def conditions(v: Array) -> tuple[Array, Array]:
            if (key := v.tobytes()) not in known:
                x = np.minimum(
                    np.maximum(start + v[:n] * self._size, self.region.lower), self.region.upper
                )
                values, jacobian = self.model.linearized(x)
                slopes = np.empty((len(mix), n + 1))
                slopes[:, :n], slopes[:, n] = mix @ jacobian[outputs] * self._size, lift
                known[key] = mix @ values[outputs] + offset + lift * v[n], slopes
            return known[key]

        is_eq = np.r_[np.full(k, False), self.is_eq[chosen]]
        rules = [
            {
                "type": kind,
                "fun": lambda v, rows=rows: conditions(v)[0][rows],
                "jac": lambda v, rows=rows: conditions(v)[1][rows],
            }
            for kind, rows in (("ineq", ~is_eq), ("eq", is_eq))
            if rows.any()
        ]
        steps, gradient = self._steps(start), np.eye(n + 1)[n]
        found = minimize(
            lambda v: v[n],
            np.zeros(n + 1),
            jac=lambda v: gradient.copy(),
            method="SLSQP",
            bounds=Bounds(np.r_[steps.lower, -np.inf], np.r_[steps.upper, np.inf]),
            constraints=rules,
            options={
                "maxiter": ITERATIONS * (1 + self.is_exact),
                "ftol": EXACT if self.is_exact else ACCURACY,
            },
        )
        return self._point(start, found.x[:n])

    def _least_violated(self, start: Array) -> Array:
        values, slopes = self._constraints(start)
        norms = np.maximum(np.linalg.norm(slopes, axis=1), ACCURACY * np.abs(values) + TINY)

        def squares(step: Array) -> tuple[float, Array]:
            values, slopes = self._constraints(self._point(start, step))
            misses = np.where(self.is_eq, values, np.minimum(values, 0.0)) / norms
            return float(misses @ misses), 2 * (misses / norms) @ slopes

        steps = self._steps(start)
        bounds, options = Bounds(steps.lower, steps.upper), {"maxiter": ITERATIONS}
        found = minimize(
            squares, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return self._point(start, found.x)

    def _point(self, start: Array, step: Array) -> Array:
        """Exactly on any side of the region that the step reaches but for rounding."""
        steps, x = self._steps(start), start + np.nan_to_num(step) * self._size
        x = np.where(step < steps.lower + HAIR, self.region.lower, x)
        return self.region.clip(np.where(step > steps.upper - HAIR, self.region.upper, x))

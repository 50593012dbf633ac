"""An edge beyond which the model fails, located by bisections and modelled as a constraint.

Near x it is a graph: a point may go no further outward than a height that depends on where it lies
sideways. Every variable but one, the pivot, gives a way sideways.
"""

from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Self

import numpy as np

from parmin.problem.arrays import TINY, Array
from parmin.problem.box import Box
from parmin.problem.evaluation import Block, Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, evaluate, merge
from parmin.solver.parts.bisection import last_working
from parmin.solver.parts.noise import SIGNIFICANT
from parmin.solver.parts.translation import Image, Translation

WIDENINGS, WIDER, FURTHEST = 12, 6.0, 1.0
"""A bracket that misses the edge is widened so many times, by this factor, up to so many scales."""
AT_ONCE = 8
"""Points in a round. Far wider brackets than the first may meet some other edge."""
FINER = 30
"""Slopes that have changed much will again, so they are measured to this part of that change."""

PRECISION = 3e-4
"""Of the spacing of two lines. A slope that is wrong by this costs a tenth of the usual `tol`."""

MOST_PAIRS = 6
"""So many lines may measure mixed curvature, and more if there is a worker for each."""

INSET = 10
"""Points that are not meant to find the edge stay so many times its precision inside."""


@dataclass(frozen=True, eq=False)
class Edge(Translation):
    """As a translation, it adds one inequality to each evaluation: the room left to the edge."""

    box: Box
    x: Array
    """A point on it, on the side that works."""
    outward: Array
    """One scale long, towards the side that fails."""
    pivot: int
    gradient: Array
    hessian: Array
    """Both are of the room, which is in units of `outward`."""
    precision: float = np.inf
    tilt: float = 0.5
    """By how much its slopes may be off, in scales. That is what they last were."""
    slope_error: float = np.inf
    """Of those that were measured from both sides."""
    is_complete: bool = False
    """Its curvature was measured here, and not only inferred."""

    @classmethod
    def across(cls, box: Box, x: Array, outward: Array) -> Self:
        """A first guess, at right angles to one variable."""
        gradient, hessian = -outward / (outward @ outward), np.zeros((len(x), len(x)))
        return cls(box, x, outward, int(np.abs(outward).argmax()), gradient, hessian)

    @property
    def _sideways(self) -> Array:
        """Takes a step along `outward` to where it leaves the pivot alone."""
        axes = np.eye(len(self.x))
        return axes - np.outer(self.outward / self.outward[self.pivot], axes[self.pivot])

    def squared_up(self, spacings: Array, margin: float) -> Self:
        """With `outward` along its normal, since a steep graph is far from a quadratic. Variables
        within the `margin` of a bound are left out.
        """
        normal = -self.gradient * spacings * (self.box.clearance(self.x) > margin * spacings)
        outward = normal / (np.linalg.norm(normal) + TINY) * spacings
        if (rate := -self.gradient @ outward) <= np.linalg.norm(self.outward / spacings):
            return self
        gradient = self.gradient / rate
        tangent = np.eye(len(outward)) + np.outer(outward, gradient)
        hessian = tangent.T @ self.hessian @ tangent / rate
        pivot = int(np.abs(normal).argmax())
        return replace(self, outward=outward, pivot=pivot, gradient=gradient, hessian=hessian)

    def room(self, x: Array) -> float:
        step = x - self.x
        return float((self.gradient + self.hessian @ step / 2) @ step)

    def located(
        self, plan: Plan, x: Array, doubt: float, precision: float, is_on_it: bool = False
    ) -> Steps[Array | None]:
        """The edge's point on the outward line through x. The model may be off by the `doubt`.

        Ever wider brackets are tried around the model's point, as many at once as there are
        workers, and then only on the side where the edge has proved to be.
        """
        guess = x if is_on_it else x + self.room(x) * self.outward
        widths = max(doubt, precision / 2) * WIDER ** np.arange(WIDENINGS)
        offsets = np.outer(widths[widths < FURTHEST * WIDER], [-1, 1]).ravel()
        works: dict[float, bool] = {}
        while not (bracket := _nearest_bracket(works)):
            if len(set(works.values())) == 1:
                offsets = offsets[(offsets > 0) == all(works.values())]
            if not len(offsets):
                return None
            batch, offsets = np.split(offsets, [min(plan.n_workers, AT_ONCE)])
            points = (self.box.clip(guess + each * self.outward) for each in batch)
            works |= zip(
                batch, [each.ok for each in (yield from evaluate(points, False))], strict=True
            )
        inside, outside = (self.box.clip(guess + each * self.outward) for each in bracket)
        width = precision * np.abs(self.outward)
        return (yield from last_working(plan, inside, outside, width))[0]

    def precision_for(self, spacing: float) -> float:
        return spacing * max(PRECISION, np.isfinite(self.precision) * self.tilt / FINER)

    def through(self, x: Array, spacings: Array) -> Self:
        """Bent so as to pass through x. The first bend is taken to hold in all directions."""
        sideways = self._sideways / spacings[:, None]
        step, miss = sideways @ (x - self.x), self.room(x)
        if abs(miss) <= self.precision + SIGNIFICANT * PRECISION * np.linalg.norm(step):
            return self
        square = step @ step + TINY
        shape = np.outer(step, step) / square if self.hessian.any() else np.eye(len(x))
        hessian = self.hessian - 2 * miss / square * sideways.T @ shape @ sideways
        return replace(self, hessian=hessian, tilt=max(self.tilt, abs(miss) / float(square) ** 0.5))

    def measured(
        self, plan: Plan, x: Array, spacings: Array, spacing: float, precision: float, whole: bool
    ) -> Steps[Self | None]:
        """Around x, which is on it to this `precision`. Each other variable moves by so many of
        its `spacings`, on a line of its own. The `whole` quadratic takes more lines.
        """
        steps = np.delete(np.diag(spacing * spacings * self.box.inward(x)), self.pivot, axis=0)
        # Curvature biases a slope from one side, by more than the last measurement may.
        is_central = whole or (self.hessian.any() and precision <= PRECISION * spacing)
        has_room = np.all(self.box.clip(x - steps) == x - steps, axis=1)
        lines = np.vstack([steps, -steps[has_room & is_central]])
        pairs = list(combinations(steps, 2))
        pairs *= whole and len(pairs) <= max(MOST_PAIRS, plan.n_workers)
        ahead = replace(self, x=x, gradient=self.gradient + self.hessian @ (x - self.x))
        starts = [x + each for each in [*lines, *(a + b for a, b in pairs)]]
        doubt, share = spacing * self.tilt, plan.split(max(len(starts), 1))
        found = yield from merge(ahead.located(share, each, doubt, precision) for each in starts)
        if len(points := [each for each in found if each is not None]) < len(starts):
            return None
        misses = np.array([ahead.room(point) for point in points[: len(lines)]])

        squares, sides = np.sum(lines**2, axis=0) + TINY, np.count_nonzero(lines, axis=0)
        change = -misses @ lines / squares
        bend = -np.diag((sides == 2) * 2 * (misses @ (lines != 0)) / squares)
        for (a, b), point in zip(pairs, points[len(lines) :], strict=True):
            miss = ahead.room(point) + (change + bend @ (a + b) / 2) @ (a + b)
            bend -= miss * (np.outer(a, b) + np.outer(b, a)) / ((a @ a) * (b @ b))
        bend *= np.abs(bend) * np.outer(spacings, spacings) * spacing**2 > 2 * precision
        tilt, sideways = PRECISION, self._sideways
        if np.isfinite(self.precision):
            moved = sideways @ (x - self.x) / spacings
            secant = _least_change(moved, change * spacings, spacing) / np.outer(spacings, spacings)
            bend += (not pairs) * (secant - np.diag((sides == 2) * np.diag(secant)))
            tilt = max(tilt, np.abs(change * spacings).max())
        edge = replace(
            ahead,
            gradient=ahead.gradient + change @ sideways,
            hessian=self.hessian + sideways.T @ bend @ sideways,
            precision=precision,
            tilt=tilt,
            slope_error=precision / spacing if is_central else np.inf,
            is_complete=whole,
        )
        return edge.squared_up(spacings, 2 * spacing)

    def bend(self, spacings: Array) -> float:
        """The inverse of the distance, in `spacings`, over which its slopes change by one."""
        return float(np.linalg.norm(self.hessian * np.outer(spacings, spacings), 2))

    @property
    def inner_box(self) -> Box:
        return self.box

    def outer(self, u: Array) -> Array:
        return u

    def inner_plan(self, plan: Plan) -> Plan:
        def margins(x: Array) -> Array:
            return np.r_[
                plan.margins(x) if plan.margins else [], self.room(x) - INSET * self.precision
            ]

        return replace(plan, margins=margins, differentiable=False)

    def inner_evaluation(self, u: Array, given: Evaluation) -> Evaluation:
        if not given.ok:
            return given
        layout, output = given.layout, given.layout.ineq.stop
        return Image.of(
            given,
            values=np.insert(given.values, output, self.room(u)),
            layout=replace(layout, ineq_blocks=(*layout.ineq_blocks, Block("the edge", 1))),
            gradients={output: self.gradient + self.hessian @ (u - self.x)},
            hessians={output: self.hessian},
        )


def _nearest_bracket(works: dict[float, bool]) -> tuple[float, float] | None:
    """Of offsets along a line. A lone failure between successes has struck by chance."""
    offsets = sorted(works)
    after = [works[each] for each in offsets[2:]] + [False]
    pairs = zip(pairwise(offsets), after, strict=False)
    brackets = [(a, b) for (a, b), beyond in pairs if works[a] and not works[b] and not beyond]
    return min(brackets, key=lambda bracket: abs(sum(bracket)), default=None)


def _least_change(step: Array, miss: Array, spacing: float) -> Array:
    """Powell's symmetric update. A step within a few spacings shows only the slopes' errors."""
    square = step @ step + TINY
    if square < (3 * spacing) ** 2:
        return np.zeros((len(step), len(step)))
    change = np.outer(miss, step) + np.outer(step, miss)
    return change / square - (miss @ step) * np.outer(step, step) / square**2

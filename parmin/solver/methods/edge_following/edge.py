"""An edge beyond which the model fails, located by bisections and modelled as a constraint.

Near x it is a graph: one variable, the pivot, may go no further than a height that depends on the
others.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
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

INSET = 10
"""Points that are not meant to find the edge stay so many times its precision inside."""


@dataclass(frozen=True, eq=False)
class Edge(Translation):
    """As a translation, it adds one inequality to each evaluation: the room left to the edge."""

    box: Box
    x: Array
    """A point on it, on the side that works."""
    outward: Array
    """One scale of the pivot, towards the side that fails."""
    gradient: Array
    hessian: Array
    """Both are of the room, which is in units of `outward`."""
    precision: float = np.inf
    tilt: float = 0.5
    """By how much its slopes may be off, in scales. That is what they last were."""

    @classmethod
    def across(cls, box: Box, x: Array, outward: Array) -> Self:
        """A first guess, at right angles to the pivot."""
        return cls(box, x, outward, -outward / (outward @ outward), np.zeros((len(x), len(x))))

    def room(self, x: Array) -> float:
        step = x - self.x
        return float((self.gradient + self.hessian @ step / 2) @ step)

    def located(self, plan: Plan, x: Array, doubt: float, precision: float) -> Steps[Array | None]:
        """The edge's point on the pivot's line through x. The model may be off by the `doubt`.

        Ever wider brackets are tried around the model's point, as many at once as there are
        workers, and then only on the side where the edge has proved to be.
        """
        guess = x + self.room(x) * self.outward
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

    def precision_for(self, spacing: float, is_last: bool) -> float:
        is_rough = np.isfinite(self.precision) and not is_last
        return spacing * max(PRECISION, is_rough * self.tilt / FINER)

    def through(self, x: Array, spacings: Array) -> Self:
        """Bent so as to pass through x. The first bend is taken to hold in all directions."""
        sideways = np.diag((self.outward == 0) / spacings)
        step, miss = sideways @ (x - self.x), self.room(x)
        if abs(miss) <= self.precision + SIGNIFICANT * PRECISION * np.linalg.norm(step):
            return self
        square = step @ step + TINY
        shape = np.outer(step, step) / square if self.hessian.any() else np.eye(len(x))
        hessian = self.hessian - 2 * miss / square * sideways @ shape @ sideways
        return replace(self, hessian=hessian, tilt=max(self.tilt, abs(miss) / np.sqrt(square)))

    def measured(
        self, plan: Plan, x: Array, spacings: Array, spacing: float, precision: float
    ) -> Steps[Self | None]:
        """Around x, which is on it to this `precision`. Each other variable moves by so many of
        its `spacings`, on a line of its own.
        """
        steps = np.diag(spacing * spacings * self.box.inward(x))[self.outward == 0]
        # Curvature biases a slope from one side, by more than the last measurement may.
        is_central = self.hessian.any() and precision <= PRECISION * spacing
        has_room = np.all(self.box.clip(x - steps) == x - steps, axis=1)
        lines = np.vstack([steps, -steps[has_room & is_central]])
        ahead = replace(self, x=x, gradient=self.gradient + self.hessian @ (x - self.x))
        doubt, share = spacing * self.tilt, plan.split(max(len(lines), 1))
        found = yield from merge(ahead.located(share, x + each, doubt, precision) for each in lines)
        misses = np.array([ahead.room(point) for point in found if point is not None])
        if len(misses) < len(lines):
            return None

        squares, sides = np.sum(lines**2, axis=0) + TINY, np.count_nonzero(lines, axis=0)
        change = -misses @ lines / squares
        hessian = self.hessian - np.diag((sides == 2) * 2 * (misses @ (lines != 0)) / squares)
        tilt = PRECISION
        if np.isfinite(self.precision):
            moved = (x - self.x) / spacings * (self.outward == 0)
            secant = _least_change(moved, change * spacings, spacing) / np.outer(spacings, spacings)
            hessian = hessian + secant - np.diag((sides == 2) * np.diag(secant))
            tilt = max(tilt, np.abs(change * spacings).max())
        gradient = ahead.gradient + change
        return replace(ahead, gradient=gradient, hessian=hessian, precision=precision, tilt=tilt)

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

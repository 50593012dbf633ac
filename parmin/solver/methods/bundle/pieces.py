"""The smooth pieces of outputs that have kinks, told apart by their slopes.

An objective is taken for the largest of its pieces, and an inequality for the least. A cut that
continues a piece replaces its slopes, and the two give a secant of that piece's own curvature.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from parmin.problem.arrays import EPSILON, TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.solver.methods.bundle.cuts import Cut

RESOLVED = 1e-6
"""Differences give a slope to this share of its size, at worst."""
ROUNDING = 50 * EPSILON
LEAST_COSINE = 0.01
"""Between a step and the turn of the slopes. Along a kink they are at right angles."""

EXACT, PARALLEL = 1e-4, 0.999
"""A quadratic obeys the trapezoidal rule to this share. Slopes with this cosine are parallel."""
BENDING = {"any": 10, "parallel": 30, "exact": 300}
"""Over one scale, a piece may turn by so many times its slope: the more, the plainer its case."""
MOST_TURN, MOST_MISS = 0.5, 0.25
"""Beyond these shares of its slope, and of what the turn explains, a piece is another one."""

UNLEARNED, CUBIC = 0.02, 3.0
"""What a piece may still be off by: a share of the curvature that its last secant taught it, and a
multiple of what that secant showed of third derivatives."""
REFUTED = 3.0
"""A piece that lay too high is lowered by this many times as much."""
KEPT = 3
"""Pieces of an output, for each variable and five more."""
MEMORY = 0.5
"""The weight of all earlier cuts in the trust, beside the latest."""


@dataclass(eq=False)
class Piece:
    output: int
    x: Array
    value: float
    gradient: Array
    hessian: Array
    misfit: float | None = None
    """How far it may be off, over a squared distance in scales. None until it is met again."""
    excess: float = 0.0
    """Likewise, how much too high it has proved to be."""
    multiplier: float = 0.0
    """In the latest step."""

    def at(self, x: Array) -> tuple[float, Array]:
        step = x - self.x
        bend = self.hessian @ step
        return self.value + float((self.gradient + bend / 2) @ step), self.gradient + bend


@dataclass(eq=False)
class Pieces:
    all: list[Piece] = field(default_factory=list)
    trust: float = 0.0
    """The decades by which they have lately foreseen a cut's slopes better than other cuts have."""

    def of(self, output: int) -> list[Piece]:
        return [each for each in self.all if each.output == output]

    def compare(self, cut: Cut, others: Sequence[Cut], weights: Array, scale: Array) -> None:
        """Revise the trust, by a cut that they have not yet learned from."""
        by_cuts = np.min([_sizes(each.jacobian - cut.jacobian, scale) for each in others], axis=0)
        by_pieces = np.full(len(weights), np.inf)
        for each in self.all:
            miss = _sizes(each.at(cut.point.x)[1] - cut.jacobian[each.output], scale)
            by_pieces[each.output] = min(by_pieces[each.output], miss)
        # Where both are exact the pieces win, since they know that they are.
        floor = RESOLVED * np.abs(weights) @ _sizes(cut.jacobian, scale) + TINY
        ratio = (np.abs(weights) @ by_cuts + 10 * floor) / (np.abs(weights) @ by_pieces + floor)
        self.trust = MEMORY * self.trust + float(np.clip(np.log10(ratio), -1, 1))

    def learn(self, cut: Cut, scale: Array) -> None:
        point, n = cut.point, len(scale)
        flat = np.zeros((n, n))
        for output, gradient in enumerate(cut.jacobian):
            new, rivals = (
                Piece(output, point.x, point.values[output], gradient, flat),
                self.of(output),
            )
            secants = [_Secant(old, new, scale) for old in rivals]
            smooth = [each for each in secants if each.is_smooth]
            if smooth:
                secant = min(smooth, key=lambda each: each.size)
                self.all.remove(secant.old)
                new = secant.continued()
            elif len(rivals) >= (1 if point.layout.is_eq[output] else KEPT * (n + 5)):
                self.all.remove(min(rivals, key=lambda each: each.multiplier != 0))
            self.all.append(new)

    def bound_by(self, points: Iterable[Evaluation], scale: Array) -> None:
        """No piece lies beyond its output. One that seems to is too curved, or was a false cut."""
        for point in points:
            sides = np.where(point.layout.is_ineq, -1.0, 1.0) * ~point.layout.is_eq
            for each in self.all:
                excess = sides[each.output] * (each.at(point.x)[0] - point.values[each.output])
                length, slope = _sizes(point.x - each.x, 1 / scale), _sizes(each.gradient, scale)
                error = RESOLVED * slope * length + ROUNDING * (abs(each.value) + slope)
                if length and excess > error:
                    each.excess = max(each.excess, REFUTED * excess / length**2)

    def kinked(self, cuts: Sequence[Cut]) -> tuple[int, ...]:
        """The outputs for which these cuts lie on several pieces."""
        places = {each.point.x.tobytes() for each in cuts}
        outputs = [each.output for each in self.all if each.x.tobytes() in places]
        return tuple(np.flatnonzero(np.bincount(outputs) > 1).tolist())


@dataclass(frozen=True, eq=False)
class _Secant:
    """From a piece to a new cut, in units of the scales."""

    old: Piece
    new: Piece
    scale: Array

    @cached_property
    def step(self) -> Array:
        return (self.new.x - self.old.x) / self.scale

    @cached_property
    def turn(self) -> Array:
        """The change of the slopes that the old piece did not foresee."""
        return (self.new.gradient - self.old.at(self.new.x)[1]) * self.scale

    @cached_property
    def length(self) -> float:
        return float(np.linalg.norm(self.step))

    @cached_property
    def size(self) -> float:
        return float(np.linalg.norm(self.turn))

    @cached_property
    def cubic(self) -> float:
        """What the trapezoidal rule leaves unexplained. Across a kink that is much."""
        miss = self.new.value - self.old.at(self.new.x)[0]
        return abs(miss - float(self.turn @ self.step) / 2)

    @property
    def is_smooth(self) -> bool:
        before, after = self.old.gradient * self.scale, self.new.gradient * self.scale
        slopes = np.linalg.norm([before, after], axis=1)
        along, most = abs(self.turn @ self.step), self.size * self.length
        miss = self.cubic - RESOLVED * slopes.max() * self.length - ROUNDING * abs(self.new.value)

        def allows(case: str) -> bool:
            return bool(self.size <= (BENDING[case] * self.length + RESOLVED) * slopes.max())

        if miss <= EXACT * along and along >= LEAST_COSINE * most and allows("exact"):
            return True
        is_parallel = before @ after > PARALLEL * slopes.prod() and allows("parallel")
        is_alike = self.size <= MOST_TURN * slopes.max() and allows("any")
        return bool(miss <= MOST_MISS * most and (is_parallel or is_alike))

    def continued(self) -> Piece:
        """By the symmetric rank-one update, or Powell's where that one is singular."""
        old, new, step, turn = self.old, self.new, self.step, self.turn
        hessian, misfit = old.hessian, 0.0
        if self.length and self.size > RESOLVED * _sizes(new.gradient, self.scale):
            along, square = turn @ step, self.length**2
            if abs(along) > LEAST_COSINE * self.size * self.length:
                change = np.outer(turn, turn) / along
            else:
                change = (np.outer(turn, step) + np.outer(step, turn)) / square
                change -= along * np.outer(step, step) / square**2
            hessian = hessian + change / np.outer(self.scale, self.scale)
            misfit = UNLEARNED * self.size / self.length + CUBIC * self.cubic / square
        return Piece(new.output, new.x, new.value, new.gradient, hessian, misfit, 0, old.multiplier)


def _sizes(rows: Array, scale: Array) -> Array:
    sizes: Array = np.linalg.norm(rows * scale, axis=-1)
    return sizes

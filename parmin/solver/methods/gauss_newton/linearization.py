"""The Jacobian of the residuals at a point, by differences whose steps suit each variable."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from parmin.problem.arrays import EPSILON, TINY, Array, Mask, unit_rows
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, filtered
from parmin.solver.check.noise_dominance import hides_slopes
from parmin.solver.check.tolerance import NOISE_ALLOWED
from parmin.solver.methods.gauss_newton.curvature import Measurements
from parmin.solver.parts.differences import Design, Differences, Stencil
from parmin.solver.parts.neighbours import Neighbours
from parmin.solver.parts.noise import (
    NOISY,
    SIGNIFICANT,
    jitter,
    measure_noise,
)
from parmin.solver.parts.quadratic.model import MOST_NOISE, Model
from parmin.solver.parts.scaling import Scaling
from parmin.solver.parts.stacking import restacked, stacked

FAINTEST = 1e-6
"""Difference steps grow as a variable's share of the variation falls, down to this."""
SHORTEST = 1e-2
"""A scale is never shortened below this share."""
TERMS = 3
"""A scale changes the residuals by at most this many times the size of their terms."""
LEAP = 0.2
"""A step over which the slopes change by more than this share is too long for a difference."""
NARROWINGS = 4
"""Each shortens a scale about tenfold."""
UNFELT = 10
"""A slope within this many times its error from noise may be none at all."""

DWARFING = 100
"""No scale is so long that a variable changes the residuals by this many times their terms."""


@dataclass(frozen=True, eq=False)
class Linearization:
    """Of the `stacked` outputs. Sizes are by *group*: the addend, each constraint, and last the
    norm of all the residuals.
    """

    centre: Evaluation
    jacobian: Array
    scaling: Scaling
    noise_level: Array
    """The measured noise of each group, as a share of its magnitude."""
    gain: Array
    """For each variable, the factor by which noise enters its slopes."""
    reach: Array
    """For each variable, the length of a one-sided difference that would be as inaccurate."""
    is_inert: Mask
    """The variables whose differences changed nothing at all."""
    is_complete: bool = False
    """Every slope was measured here."""
    is_central: bool = False
    trusts_jac: bool = True
    may_jitter: bool = True
    """The noise may be of the kind that a few points on a short line measure."""

    @classmethod
    def blank(cls, centre: Evaluation, scaling: Scaling) -> Self:
        n, levels = len(centre.x), np.zeros(centre.layout.size + 1)
        jacobian = np.broadcast_to(0.0, (len(stacked(centre)), n))
        return cls(
            centre, jacobian, scaling, levels, np.zeros(n), scaling.current, np.zeros(n, bool)
        )

    @cached_property
    def values(self) -> Array:
        return stacked(self.centre)

    def grouped(self, outputs: Array) -> Array:
        size = self.centre.layout.size
        norms = np.sqrt(np.einsum("i...,i...", outputs[size:], outputs[size:]))
        return np.concatenate([np.abs(outputs[:size]), norms[np.newaxis]])

    @cached_property
    def slopes(self) -> Array:
        return self.grouped(self.jacobian)

    def scale_at(self, x: Array) -> Array:
        """A variable that has fallen far below its start is measured by its effect instead."""
        reach = self.slopes[-1] / max(self.magnitude[-1], TINY)
        least = self.scaling.least / np.clip(self.scaling.least * reach / TERMS, 1, 1 / SHORTEST)
        # The slope of a line against dates may have to be a billion times finer than its start.
        effects = self.slopes[-1] * least
        weakest = effects[effects > 0].min(initial=np.inf)
        least /= np.maximum(effects / (DWARFING * max(self.magnitude[-1], weakest)), 1.0)
        return Scaling.at(x, least, self.scaling.most).current

    @cached_property
    def scale(self) -> Array:
        return self.scale_at(self.centre.x)

    @cached_property
    def variation(self) -> Array:
        """The most that one variable changes each group."""
        return np.max(self.slopes * self.scale, axis=1)

    @cached_property
    def shares(self) -> Array:
        """Each variable's largest share of a group's variation."""
        return np.max(self.slopes * self.scale / np.maximum(self.variation, TINY)[:, None], axis=0)

    def balanced_at(self, x: Array) -> Array:
        """The scales, shortened where a variable has more effect than most."""
        usual = np.quantile(self.shares, 0.25)
        return self.scale_at(x) * np.clip(usual / np.maximum(self.shares, TINY), SHORTEST, 1.0)

    @cached_property
    def magnitude(self) -> Array:
        """The size of the terms that each group is likely to be computed from."""
        return self.grouped(self.values) + np.max(self.slopes * np.abs(self.centre.x), axis=1)

    @cached_property
    def noise(self) -> Array:
        return np.maximum(self.noise_level, EPSILON) * self.magnitude

    @cached_property
    def relative_noise(self) -> float:
        """Over the variation, for the worst of the groups that vary."""
        shares = (self.noise / np.maximum(self.variation, TINY))[self.variation > 0]
        return float(min(shares.max(initial=EPSILON), MOST_NOISE))

    @property
    def is_noisy(self) -> bool:
        return bool(self.noise_level.max() > NOISY)

    @property
    def is_level(self) -> Mask:
        """For each group, the variables in which it has no slope to speak of."""
        return self.slopes <= UNFELT * np.outer(self.noise, self.gain)

    @property
    def unfelt(self) -> Mask:
        """The variables in which every group is level."""
        return np.all(self.is_level, axis=0)

    @cached_property
    def error(self) -> Array:
        """Of each variable's slopes over one scale, as a share of the variation."""
        return self.relative_noise * self.gain * self.scale + self.shares * self.reach / self.scale

    def as_model(self, first: Model, point: Evaluation) -> Model:
        """Of the loss and the constraints at a point that is near, with Gauss and Newton's
        curvature along each variable.
        """
        assert point.residuals is not None
        loss, size, scale = point.layout.loss, point.layout.size, self.scale_at(point.x)
        pulls, columns = loss.slopes(point.residuals), self.jacobian[size:].T
        jacobian = self.jacobian[:size].copy()
        jacobian[OBJECTIVE] += columns @ pulls
        changes = np.array(
            [loss.of(step * column) for step, column in zip(scale, columns, strict=True)]
        )

        each = self.noise[-1] / math.sqrt(len(pulls))
        # Near a perfect fit, the loss is that of the noise itself.
        floor = loss.of(np.full(len(pulls), 2 * each)) / NOISE_ALLOWED
        noise = self.noise[:size].copy()
        noise[OBJECTIVE] += each * np.linalg.norm(pulls) + floor
        scaling = replace(self.scaling, current=scale)
        model = first.summing_up(point, jacobian, np.diag(2 * changes / scale**2), scaling, noise)
        # Before any check, `in_noise` measures that of each residual anew.
        return replace(model, noise_estimate=replace(model.noise_estimate, x=point.x))

    def with_whole_curvature(self, model: Model) -> Model:
        """That of `as_model`, with the cross terms that the angles between the slopes give."""
        roots = np.sqrt(np.diag(model.hessians.combined(model.weights)))
        rows = roots[:, None] * unit_rows(self.jacobian[self.centre.layout.size :].T)
        model = model.summing_up(
            model.centre, model.jacobian, rows @ rows.T, model.scaling, model.noise
        )
        return replace(model, history=replace(model.history, updates=model.history.updates + 1))

    def stencil(self, plan: Plan, x: Array, order: int) -> Stencil:
        """With this many points for each variable, for a linearization at x, which is near."""
        shares = np.maximum(self.shares, FAINTEST) if self.shares.any() else 1.0
        noise = np.minimum(self.relative_noise / shares, MOST_NOISE)
        design, scale = Design(np.full(len(x), order)), self.scale_at(x)
        stencil = Stencil.around(
            plan, x, scale * (noise**0.3 if order == 2 else 2 * noise**0.5), design
        )
        if plan.margins and stencil.is_cramped:
            return Stencil.beside(plan, x, scale, 2 * math.sqrt(self.relative_noise), design)
        return stencil

    def takes_jac(self, point: Evaluation) -> bool:
        return self.trusts_jac and point.has_gradients and point.residual_jacobian is not None

    def at(self, plan: Plan, centre: Evaluation, order: int) -> Steps[tuple[Self, Measurements]]:
        """At another centre, by the caller's derivatives or else by differences of this order."""
        if self.takes_jac(centre):
            return self.given(centre), self.departures([])
        return (yield from self.measured(centre, self.stencil(plan, centre.x, order)))

    def measured(self, centre: Evaluation, stencil: Stencil) -> Steps[tuple[Self, Measurements]]:
        """At another centre, with any second differences. Slopes that cannot be measured stay."""
        found = yield from filtered(stencil.measure(*restacked([centre])), restacked)
        known, length = found.order > 0, np.abs(found.offset)
        stale = self.reach + np.abs(centre.x - self.centre.x)
        new = replace(
            self,
            centre=centre,
            jacobian=found.slope if known.all() else np.where(known, found.slope, self.jacobian),
            gain=np.where(known, found.gain, self.gain),
            reach=np.choose(found.order, [stale, length, length**2 / self.scale]),
            is_inert=found.unfelt,
            is_complete=bool(known.all()),
            is_central=bool(np.all(found.order == 2)),
        )
        # Noise is known to be no more than it was, however much the slopes have grown.
        factor = self.magnitude / np.maximum(new.magnitude, TINY)
        if not np.array_equal(centre.x, self.centre.x):
            factor = np.minimum(factor, 1.0)
        new = replace(new, noise_level=self.noise_level * factor) if self.is_noisy else new
        return new, new._second_differences(found)

    def in_noise(self, plan: Plan, centre: Evaluation) -> Steps[tuple[Self, Measurements]]:
        """With the noise measured anew, and central differences that suit it.

        Noise makes the steps long. One that leaps over a feature, such as a peak that is narrow
        beside its position, shortens its variable's scale and is taken again.
        """
        known = replace(self, centre=centre)
        for _ in range(NARROWINGS):
            known = yield from known.with_noise_measured(plan)
            known, second = yield from known.measured(centre, known.stencil(plan, centre.x, 2))
            steps, bends = known.bends(second)
            turns = np.maximum(
                known.slopes[-1] * steps, np.sqrt(known.grouped(known.values)[-1] * bends)
            )
            leapt = (bends > UNFELT * known.noise[-1]) & (bends > LEAP * turns)
            if not leapt.any():
                return known, second
            most = np.where(leapt, steps * turns / np.maximum(bends, TINY), known.scaling.most)
            known = replace(known, scaling=replace(known.scaling, most=most), is_complete=False)
        return known, second

    def bends(self, second: Measurements) -> tuple[Array, Array]:
        """Each variable's step in these second differences, and how far the residuals bent."""
        alone = np.all(second.left == second.right, axis=1)
        steps = np.abs(second.left[alone])
        return steps.sum(axis=0), self.grouped(second.values[alone].T)[-1] @ (steps != 0)

    def given(self, centre: Evaluation) -> Self:
        """At another centre, by the caller's derivatives."""
        assert centre.residual_jacobian is not None and centre.residuals is not None
        jacobian, exact = np.vstack([centre.jacobian, centre.residual_jacobian]), 0 * centre.x
        jacobian[OBJECTIVE] -= (
            centre.layout.loss.slopes(centre.residuals) @ centre.residual_jacobian
        )
        jacobian[OBJECTIVE] *= np.abs(jacobian[OBJECTIVE]) > NOISY * np.abs(
            centre.gradients[OBJECTIVE]
        )
        return replace(
            self, centre=centre, jacobian=jacobian, gain=exact, reach=exact, is_central=False
        )

    def with_noise_measured(self, plan: Plan) -> Steps[Self]:
        size, (centre,) = self.centre.layout.size, restacked([self.centre])
        # Rounded residuals never all change, and one that does is enough.
        varying = np.r_[self.variation[:size] > 0, np.zeros(len(self.values) - size, bool)]
        varying[size + np.argmax(np.abs(self.jacobian[size:]) @ self.scale)] = True
        noise = 0 * self.noise
        if self.may_jitter:
            line = jitter(plan, centre, self.scale)
            noise = self.grouped((yield from filtered(line, restacked)))
        is_seen = noise > NOISY * self.magnitude
        jitters = bool(is_seen.any() and is_seen[self.variation > 0].all())
        if not jitters:
            faint = NOISY * (np.abs(self.values) + np.abs(self.jacobian) @ np.abs(centre.x))
            lines = measure_noise(plan, centre, self.scale, 0 * faint, varying, faint)
            noise = self.grouped((yield from filtered(lines, restacked)))
        noise = np.maximum(noise, (plan.noise or 0.0) * self.grouped(self.values))
        level = noise / np.maximum(self.magnitude, TINY)
        return replace(self, noise_level=level, is_central=False, may_jitter=jitters)

    def _second_differences(self, found: Differences) -> Measurements:
        central, steps = np.flatnonzero(found.order == 2), np.diag(found.offset)
        first, second = np.r_[central, found.pairs[:, 0]], np.r_[central, found.pairs[:, 1]]
        values = np.vstack([found.second.T[central], found.mixed.T])
        values *= (found.offset[first] * found.offset[second])[:, None]
        where = np.broadcast_to(self.centre.x, (len(first), len(steps)))
        error = np.full(len(first), SIGNIFICANT * self.relative_noise)
        return self._significant(Measurements(steps[first], steps[second], values, where, error))

    def _significant(self, found: Measurements) -> Measurements:
        """Rounding errors that passed for curvature would wall off the floor of a narrow valley."""
        shows = np.outer(found.error, self.variation) < self.grouped(found.values.T).T
        size = self.centre.layout.size
        found.values[:, :size] *= shows[:, :size]
        found.values[:, size:] *= shows[:, size:]
        return found

    def secant(self, other: Self) -> Measurements:
        n, step = len(self.scale), other.centre.x - self.centre.x
        change = (other.jacobian - self.jacobian).T
        change *= self.scale[:, None]
        steps, halfway = (
            np.broadcast_to(each, (n, n)) for each in (step, self.centre.x + step / 2)
        )
        # Each error is a share of its own variation, over its own scales.
        louder = other.variation[-1] / max(self.variation[-1], TINY) * self.scale / other.scale
        error = self.error + louder * other.error
        return self._significant(Measurements(steps, np.diag(self.scale), change, halfway, error))

    def departures(self, evaluations: Sequence[Evaluation]) -> Measurements:
        """How far these depart from the tangent tells the curvature a third of the way to them."""
        x = self.centre.x
        steps = np.reshape([each.x - x for each in evaluations], (-1, len(x)))
        values = steps @ self.jacobian.T
        for row, each in zip(values, evaluations, strict=True):
            row[:] = 2 * (stacked(each) - self.values - row)
        error = 2 * (self.relative_noise + np.abs(steps / self.scale) @ self.error)
        return self._significant(Measurements(steps, steps, values, x + steps / 3, error))


def first_linearization(
    plan: Plan, first: Model, neighbours: Neighbours
) -> Steps[tuple[Linearization, Measurements]]:
    """The model of the loss has asked for the points that this needs."""
    centre = first.centre
    # Noise may have faked the first differences, and so the scales that came from them.
    scaling = Scaling.first(plan, centre.x) if hides_slopes(first) else first.scaling
    known = Linearization.blank(centre, scaling)
    if known.takes_jac(centre):
        known, second = known.given(centre), known.departures([])
    else:
        stencil = neighbours.preferred(known.stencil(plan, centre.x, 1), least=1)
        known, second = yield from known.measured(centre, stencil)
    # A start of zero says nothing of the unit, but a variable that dwarfs all other terms does.
    reach = DWARFING * known.magnitude[-1] / np.maximum(known.slopes[-1], TINY)
    least = np.minimum(scaling.least, np.where(reach > 0, reach, np.inf))
    known = replace(known, scaling=replace(scaling, least=least))
    return (yield from known.in_noise(plan, centre)) if first.is_noisy else (known, second)

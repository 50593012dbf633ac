"""The caller's `scale`, as a change of variables around a method.

The method works on u, and everything above it sees the caller's x. A method takes the magnitude of
its start for the first scale, so each u starts at the scale s that it is meant to have:

    x = x0 + (u - s)       for a number s
    x = x0 exp(u - s)      for "log"

The control may also choose x = u^2, for a variable whose slope is infinite at a bound of zero.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from parmin.problem.arrays import EPSILON, TINY, Array, Mask
from parmin.problem.box import Box
from parmin.problem.evaluation import Evaluation
from parmin.problem.method import Method
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps
from parmin.problem.results import Iterate, Verdict
from parmin.problem.scales import LOG, Scale
from parmin.solver.parts.translation import Image, Translation, translated

LOG_SCALE = math.log(1e3)
"""A large change in a logarithm. People ask for one where a variable spans several decades."""


def with_scales(method: Method, scales: Sequence[Scale]) -> Method:
    """There is one scale for each variable that is not fixed."""
    if not any(scales):
        return method
    return replace(method, steps=partial(_solve, method.steps, scales))


@dataclass(frozen=True, eq=False)
class ChangeOfVariables(Translation):
    start: Array
    box: Box
    """Both are the caller's."""
    inner_start: Array
    is_log: Mask
    is_root: Mask

    @classmethod
    def of(cls, scales: Sequence[Scale], start: Array, box: Box) -> Self:
        first, is_log = start.copy(), np.array([scale == LOG for scale in scales], bool)
        for index, scale in enumerate(scales):
            lower, upper = box.lower[index], box.upper[index]
            if scale == LOG:
                first[index] = min(LOG_SCALE, math.log(upper) - math.log(max(lower, TINY)))
            elif scale:
                first[index] = min(scale, upper - lower)
        return cls(start, box, first, is_log, np.zeros_like(is_log))

    def with_roots(self, is_root: Mask) -> Self:
        first = np.where(is_root, np.sqrt(np.abs(self.start)), self.inner_start)
        return replace(self, inner_start=first, is_root=is_root)

    @cached_property
    def inner_box(self) -> Box:
        """A bound that differs from the start does so in u too, by however little."""
        lower, upper = self.inner(self.box.lower), self.inner(self.box.upper)
        below, above = (np.nextafter(self.inner_start, end) for end in (-np.inf, np.inf))
        return Box(
            np.where(self.box.lower < self.start, np.minimum(lower, below), lower),
            np.where(self.box.upper > self.start, np.maximum(upper, above), upper),
        )

    def inner_plan(self, plan: Plan) -> Plan:
        # A message that quotes a derivative must say by what.
        forms = np.select([self.is_log, self.is_root], ["ln({})", "sqrt({})"], "{}")
        names = (form.format(plan.name(k)) for k, form in enumerate(forms.tolist()))
        earlier = [self.inner_evaluation(self.inner(each.x), each) for each in plan.earlier]
        logarithms = tuple(np.flatnonzero(self.is_log | plan.is_log).tolist())
        inner = replace(super().inner_plan(plan), logarithms=logarithms)
        return replace(inner, start=self.inner_start, names=tuple(names), earlier=earlier)

    def inner(self, x: Array) -> Array:
        moved = x - self.start
        moved[self.is_log] = np.log(np.maximum(x[self.is_log], TINY)) - np.log(
            self.start[self.is_log]
        )
        u = np.where(self._is_kept, x, self.inner_start + moved)
        return np.where(self.is_root, np.sqrt(np.abs(x)), u)

    def outer(self, u: Array) -> Array:
        """The start and the bounds come back exactly."""
        x, walls = self.start + (moved := u - self.inner_start), self.inner_box
        with np.errstate(over="ignore"):
            x[self.is_log] = self.start[self.is_log] * np.exp(moved[self.is_log])
        x = np.select([self.is_root, self._is_kept], [u * u, u], x)
        x = np.where(u <= walls.lower, self.box.lower, x)
        return self.box.clip(np.where(u >= walls.upper, self.box.upper, x))

    @cached_property
    def _is_kept(self) -> Mask:
        return (self.inner_start == self.start) & ~self.is_log

    def inner_evaluation(self, u: Array, given: Evaluation) -> Evaluation:
        """By the chain rule."""
        rate, turn = self._rate(given.x), self._turn(given.x)
        gradients = {output: rate * each for output, each in given.gradients.items()}
        hessians = {
            output: each * np.outer(rate, rate) + np.diag(turn * gradients.get(output, 0))
            for output, each in given.hessians.items()
            if output in gradients or not turn.any()
        }
        changed: dict[str, Any] = {"x": u, "gradients": gradients, "hessians": hessians}
        if given.residual_jacobian is not None:
            changed["residual_jacobian"] = rate * given.residual_jacobian
        return Image.of(given, **changed)

    def outer_iterate(self, iterate: Iterate) -> Iterate:
        evaluation, assessment = self.outer_evaluation(iterate.evaluation), iterate.assessment
        if assessment:
            multipliers = assessment.bound_multipliers / self._rate(evaluation.x)
            assessment = replace(assessment, bound_multipliers=multipliers)
        return replace(iterate, evaluation=evaluation, assessment=assessment)

    def outer_verdict(self, verdict: Verdict) -> Verdict:
        iterate = verdict.iterate and self.outer_iterate(verdict.iterate)
        gradient = hessian = None
        if iterate and verdict.gradient is not None:
            rate, turn = self._rate(iterate.evaluation.x), self._turn(iterate.evaluation.x)
            gradient = verdict.gradient / rate
            if verdict.hessian is not None:
                own = verdict.hessian - np.diag(turn * verdict.gradient)
                hessian = own / rate / rate[:, np.newaxis]
        sensitivity = None
        if iterate and verdict.sensitivity:
            sensitivity = verdict.sensitivity.changed(self.outer, self._rate(iterate.evaluation.x))
        return replace(
            verdict, iterate=iterate, gradient=gradient, hessian=hessian, sensitivity=sensitivity
        )

    def _rate(self, x: Array) -> Array:
        """The derivative of x by u. That of a square is taken a rounding error away from zero."""
        of_square = 2 * np.sqrt(np.maximum(x, EPSILON * np.abs(self.start)))
        return np.select([self.is_log, self.is_root], [x, of_square], 1.0)

    def _turn(self, x: Array) -> Array:
        """The second derivative of x by u, over the first."""
        turn = self.is_log.astype(float)
        turn[self.is_root] = 2 / self._rate(x)[self.is_root]
        return turn


def _solve(
    steps: Callable[[Plan], Steps[Verdict]], scales: Sequence[Scale], plan: Plan
) -> Steps[Verdict]:
    change = ChangeOfVariables.of(scales, plan.start, plan.box)
    inner = change.inner_plan(plan)
    return change.outer_verdict((yield from translated(partial(steps, inner), change)))

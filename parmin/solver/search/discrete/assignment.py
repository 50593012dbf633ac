"""Solving for the continuous variables while the discrete ones are held."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from parmin.problem.arrays import Array, Mask
from parmin.problem.box import Box
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Key, Point, Steps
from parmin.problem.results import Iterate, Status, Verdict
from parmin.solver.control.history import withhold
from parmin.solver.control.solve import Solver
from parmin.solver.parts.projection import projected
from parmin.solver.parts.translation import Image, Translation, translated
from parmin.solver.search.discrete.lattice import Lattice
from parmin.solver.search.discrete.ledger import Evidence, Ledger
from parmin.solver.search.discrete.model import LatticeModel

FIRST_REPEAT = 1000
"""Samples with lower numbers may have had a part in choosing a point."""


@dataclass(frozen=True, eq=False)
class Restriction(Translation):
    """The method's variables are the continuous ones."""

    x: Array
    free: Mask
    box: Box
    rounding: Array
    """Violations up to these are hidden from the method, which could not mend them."""

    @classmethod
    def at(cls, model: LatticeModel, x: Array) -> Self:
        return cls(x, model.lattice.is_continuous, model.lattice.box, model.rounding)

    @cached_property
    def inner_box(self) -> Box:
        return Box(self.box.lower[self.free], self.box.upper[self.free])

    def inner_plan(self, plan: Plan) -> Plan:
        names = tuple(map(plan.name, np.flatnonzero(self.free).tolist()))
        logarithms = tuple(np.flatnonzero(plan.is_log[self.free]).tolist())
        inner = replace(super().inner_plan(plan), names=names, logarithms=logarithms)
        return replace(inner, start=plan.start[self.free], earlier=())

    def outer(self, u: Array) -> Array:
        return self._spread(u, self.x)

    def inner_evaluation(self, u: Array, given: Evaluation) -> Evaluation:
        if not given.ok:
            return Image.of(given, x=u)
        free, violations, jacobian = self.free, given.violations, given.residual_jacobian
        return Image.of(
            given,
            x=u,
            values=np.where((violations > 0) & (violations <= self.rounding), 0.0, given.values),
            gradients={output: each[free] for output, each in given.gradients.items()},
            hessians={output: each[np.ix_(free, free)] for output, each in given.hessians.items()},
            residual_jacobian=None if jacobian is None else jacobian[:, free],
        )

    def outer_iterate(self, iterate: Iterate) -> Iterate:
        if assessment := iterate.assessment:
            assessment = replace(
                assessment,
                bound_multipliers=self._spread(assessment.bound_multipliers, 0.0),
                allowance=np.maximum(assessment.allowance, self.rounding),
            )
        evaluation = self.outer_evaluation(iterate.evaluation)
        # A method's lower bound would hold for this assignment alone.
        return replace(iterate, evaluation=evaluation, assessment=assessment, lower_bound=None)

    def outer_verdict(self, verdict: Verdict) -> Verdict:
        iterate = verdict.iterate and self.outer_iterate(verdict.iterate)
        gradient = None if verdict.gradient is None else self._spread(verdict.gradient, np.nan)
        sensitivity = verdict.sensitivity and verdict.sensitivity.among(self.free)
        return replace(
            verdict, iterate=iterate, gradient=gradient, hessian=None, sensitivity=sensitivity
        )

    def _spread(self, inner: Array, others: Array | float) -> Array:
        full = np.full(len(self.x), others)
        full[self.free] = inner
        return full


@dataclass(frozen=True, eq=False)
class Relaxation(Restriction):
    """Some discrete variables are the method's too, and are rounded on their way to the model. That
    does no harm where one step changes the outputs by less than their random error.
    """

    lattice: Lattice
    _numbers: dict[Key, int] = field(default_factory=dict)

    def outer(self, u: Array) -> Array:
        return self.lattice.nearest(super().outer(u))

    def outer_point(self, point: Point) -> Point:
        """Points that round to one get samples of their own."""
        repeat = self._numbers.setdefault(point.key, FIRST_REPEAT + len(self._numbers))
        return replace(point, x=self.outer(point.x), repeat=repeat)


@dataclass(frozen=True, eq=False)
class Outcome:
    verdict: Verdict
    """The method's, about the continuous variables."""
    iterate: Iterate
    """The point of the verdict or, if that names none, the best that the method reached."""

    @property
    def x(self) -> Array:
        return self.iterate.evaluation.x

    def rank(self, model: LatticeModel) -> tuple[float, float]:
        return _rank(model, self.iterate)


def solve_assignment(
    ledger: Ledger,
    solve: Solver,
    plan: Plan,
    model: LatticeModel,
    x: Array,
    reported: bool,
    relaxed: Mask | None = None,
) -> Steps[Outcome]:
    """From x. The method's iterates are `reported`, or else kept out of the history."""
    held = Restriction.at(model, x)
    if relaxed is not None:
        held = Relaxation(x, held.free | relaxed, held.box, held.rounding, model.lattice)
    history = ledger.history.part(ledger.history.record if reported else withhold)
    solving = partial(solve, held.inner_plan(plan), x[held.free], history)
    verdict = held.outer_verdict((yield from translated(solving, held)))
    iterate = verdict.iterate or (history.best and held.outer_iterate(history.best))
    outcome = Outcome(verdict, iterate or Iterate((yield from ledger.evaluate([x]))[0]))
    if failure := outcome.iterate.evaluation.failure:
        ledger.close(outcome.x, Evidence.of(failure))
    elif outcome.iterate.fun_error is not None and not held.free.any():
        # The mean replaces the sample, which may have been a lucky one.
        ledger.evaluations[x.tobytes()] = outcome.iterate.evaluation
    elif held.free.any():
        is_settled = verdict.status in (Status.SOLVED, Status.INFEASIBLE)
        ledger.close(outcome.x, Evidence.SOLVE if is_settled else Evidence.ATTEMPT)
    return outcome


def admissible(plan: Plan, model: LatticeModel, x: Array) -> Array:
    """With the continuous variables moved to where the `keep_feasible` constraints hold."""
    held = Restriction.at(model, x)
    if not held.free.any():
        return x
    return held.outer(projected(held.inner_plan(plan), x[held.free], model.scale[held.free]))


def _rank(model: LatticeModel, iterate: Iterate) -> tuple[float, float]:
    point, assessment = iterate.evaluation, iterate.assessment
    if not point.ok:
        return np.inf, np.inf
    return 0.0 if assessment and assessment.feasible else model.violation(point.values), point.fun

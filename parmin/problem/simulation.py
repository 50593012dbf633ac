"""The user's objective and constraints as one callable. This is what workers receive."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from parmin.problem.arrays import Array, Mask, as_shape
from parmin.problem.cases import NO_CASES, Cases
from parmin.problem.constraints import Constraint, Rows, as_matrix
from parmin.problem.errors import InputError
from parmin.problem.evaluation import Block, Cause, Evaluation, EvaluationError, Failure, Layout
from parmin.problem.loss import Loss
from parmin.problem.nesting import put_together, taken_apart
from parmin.problem.objective import OBJECTIVE
from parmin.problem.outputs import Interpreted, Outputs
from parmin.problem.readings import with_real_residuals
from parmin.problem.returned import (
    KEYS,
    NO_RESIDUALS,
    Returned,
    named_objectives,
    output_name,
    rows_of,
    rows_of_front,
    summed,
)

VARIABLE_LIMIT = 10_000
OUTPUT_LIMIT = 100_000
"""Values from one evaluation. The methods hold dense matrices of outputs by variables."""
RESIDUAL_LIMIT = 2_000_000


class _NotFiniteError(Exception):
    """Unlike an `EvaluationError`, it is no mistake even at the start."""


@dataclass(frozen=True, eq=False)
class Simulation:
    fun: Callable[..., Any]
    args: tuple[Any, ...]
    jac: Callable[..., Any] | Literal[True] | None
    hess: Callable[..., Any] | None
    constraints: tuple[Constraint, ...]
    start: Array
    """All the variables at the start, which supplies the values of the fixed ones."""
    free: Mask
    hessp: Callable[..., Any] | None = None
    loss: Loss = Loss.SQUARES
    steady_outputs: tuple[str, ...] = ()
    """Those of a job that must keep their length, since a shorter list has lost a value."""
    cases: Cases = NO_CASES
    is_front: bool = False
    """`fun` gives several objectives."""

    def __post_init__(self) -> None:
        if len(self.start) > VARIABLE_LIMIT:
            raise InputError(
                f"there are {len(self.start):,} variables, and the limit is {VARIABLE_LIMIT:,}; "
                "describe the design by fewer parameters"
            )
        if not self.cases.is_summed and (self.jac or self.hess or self.hessp):
            raise InputError(
                "combine cannot work with jac or hess, since its own derivatives are not known; "
                "leave them out to have them estimated, or let the cases be summed"
            )
        if self.is_front and (self.jac or self.hess or self.hessp):
            raise InputError(
                "a front cannot use jac or hess, since it is traced on a model of the values "
                "alone; leave them out"
            )
        if self.is_front and self.loss is not Loss.SQUARES:
            raise InputError(NO_RESIDUALS)

    def __call__(self, x: Array, derivatives: bool = False, case: int | None = None) -> Evaluation:
        """Evaluate at the free variables x. What goes wrong comes back as a failure.

        The evaluation of one `case` has only named outputs, which are for `joined`.
        """
        if case is not None:
            return self._guarded(x, partial(self._evaluate_case, x, derivatives, case))
        return self.screen(x) or self._guarded(x, partial(self._evaluate, x, derivatives))

    def joined(self, x: Array, parts: Mapping[int, Evaluation], derivatives: bool) -> Evaluation:
        """A point's evaluation, from those of all its cases, or of some of which one has failed."""
        for case, part in sorted(parts.items()):
            if part.failure:
                return Evaluation.failed(x, self.cases.blamed(case, part.failure))
        outputs = [parts[case].outputs for case in range(len(self.cases))]
        return self._guarded(x, partial(self._join, x, outputs, derivatives))

    def _guarded(self, x: Array, evaluate: Callable[[], Evaluation]) -> Evaluation:
        try:
            return evaluate()
        except _NotFiniteError as error:
            return Evaluation.failed(x, Failure(Cause.NOT_FINITE, str(error)))
        except EvaluationError as error:
            failure = Failure(error.cause, error.reason, error.details)
            if np.array_equal(self.expand(x), self.start):
                # Here it is a mistake in the set-up, which ends the run as an exception does.
                failure = Failure(Cause.EXCEPTION, error.reason, error=error.at_start())
            return Evaluation.failed(x, replace(failure, from_outside=error.cause is Cause.LOST))
        except Exception as error:
            return Evaluation.failed(x, Failure.from_exception(error))

    def recalled(self, x: Array, returned: Any, constrained: Iterable[Array]) -> Evaluation:
        """From what `fun` and each constraint's function once gave, at all the variables x."""
        rows = self._sorted(returned)
        return replace(self._assembled(x[self.free], returned, rows, constrained, 0), x=x)

    def expand(self, x: Array) -> Array:
        """All the variables, in a new array."""
        full = self.start.copy()
        full[self.free] = x
        return full

    def screen(self, x: Array) -> Evaluation | None:
        """The failure at x if a `keep_feasible` constraint does not hold there."""
        for constraint in self.kept:
            try:
                holds = all(constraint.margins(self.expand(x)) >= 0)
            except Exception as error:
                return Evaluation.failed(x, Failure.from_exception(error))
            if not holds:
                reason = f"{constraint.name} is marked keep_feasible and does not hold"
                return Evaluation.failed(x, Failure(Cause.BARRED, reason))
        return None

    def margins(self, x: Array) -> Array:
        """The values of the `keep_feasible` constraints, which must not be negative."""
        try:
            return np.concatenate([constraint.margins(self.expand(x)) for constraint in self.kept])
        except Exception:  # `screen` reports it, if the point is ever asked for.
            return np.full(1, np.nan)

    @property
    def kept(self) -> list[Constraint]:
        return [constraint for constraint in self.constraints if constraint.keep_feasible.any()]

    def _evaluate(self, x: Array, derivatives: bool) -> Evaluation:
        full = self.expand(x)
        returned, gradient, hessian = self._call_fun(full, derivatives, self.args)
        rows = self._sorted(returned, gradient, hessian)
        return self._constrained(x, returned, rows, derivatives)

    def _evaluate_case(self, x: Array, derivatives: bool, case: int) -> Evaluation:
        full, args = self.expand(x), (self.cases.values[case], *self.args)
        returned, gradient, hessian = self._call_fun(full, derivatives, args)
        # In a sum a NaN is sure to spoil the point, so no other case need run.
        if self.cases.is_summed:
            own = self._sorted(returned, gradient, hessian)
            for rows in (own.fun, *own.ineq, *own.eq, *own.residuals):
                require_finite(rows.name, rows.values)
        return Evaluation(x, np.empty(0), outputs=taken_apart(returned, gradient, hessian))

    def _join(self, x: Array, parts: list[Outputs], derivatives: bool) -> Evaluation:
        full, results = self.expand(x), [put_together(each) for each in parts]
        if not self.cases.combine:
            own = [self._sorted(*each) for each in results]
            return self._constrained(x, None, summed(self.cases.names, own), derivatives)
        combined = self.cases.combine(full.copy(), [each[0] for each in results])
        returned, _ = with_real_residuals(combined)
        rows = self._sorted(returned, source="combine")
        evaluation = self._constrained(x, returned, rows, derivatives)
        for case, outputs in enumerate(parts if evaluation.failure else ()):
            if evaluation.failure and not all(np.isfinite(v).all() for v in outputs.given.values()):
                return replace(evaluation, failure=self.cases.blamed(case, evaluation.failure))
        return evaluation

    def _sorted(
        self, returned: Any, gradient: Any = None, hessian: Array | None = None, source: str = "fun"
    ) -> Returned:
        if self.is_front:
            return rows_of_front(returned, source)
        return rows_of(returned, gradient, hessian, len(self.start), source)

    def _constrained(
        self, x: Array, returned: Any, rows: Returned, derivatives: bool
    ) -> Evaluation:
        full = self.expand(x)
        order = derivatives * (2 if self.hess or self.hessp else 1)
        # One at a time, since a constraint's `jac` may rest on the last call of its `fun`.
        values = (constraint.values(full) for constraint in self.constraints)
        return self._assembled(x, returned, rows, values, order)

    def _assembled(
        self, x: Array, returned: Any, own: Returned, constrained: Iterable[Array], order: int
    ) -> Evaluation:
        full, inequalities, equalities = self.expand(x), own.ineq, own.eq
        given = named_objectives(own) | {
            output_name(kind, rows.name): rows.values
            for kind in KEYS[1:]
            for rows in getattr(own, kind)
        }
        objective, residuals = self._objective(own)
        for constraint, raw in zip(self.constraints, constrained, strict=True):
            given[constraint.output] = raw
            more_inequalities, more_equalities = constraint.rows(full, raw, order)
            inequalities += more_inequalities
            equalities += more_equalities

        layout = Layout(
            _blocks(inequalities),
            _blocks(equalities),
            _blocks(own.residuals),
            self.loss,
            own.objectives,
        )
        if layout.size > OUTPUT_LIMIT:
            raise InputError(
                f"the objective and constraints have {layout.size:,} values, and the limit is "
                f"{OUTPUT_LIMIT:,}; constrain fewer, such as the largest of each group"
            )
        outputs = [objective, *inequalities, *equalities]
        values = np.concatenate([rows.values for rows in outputs])
        named = returned.outputs if isinstance(returned, Interpreted) else Outputs(given)
        if not (np.isfinite(values).all() and np.isfinite(own.fun.values).all()):
            reason = _not_finite(own, layout, values).replace(" is nan", " is NaN")
            return replace(Evaluation.failed(x, Failure(Cause.NOT_FINITE, reason)), outputs=named)
        gradients = self._by_output(outputs, [rows.gradients for rows in outputs])
        hessians = self._by_output(outputs, [rows.hessians for rows in outputs])
        evaluation = Evaluation(x, values, layout, None, gradients, hessians, named)
        if residuals is None:
            return replace(evaluation, objectives=own.fun.values) if own.objectives else evaluation
        known = residuals.gradients is not None and OBJECTIVE in gradients
        return replace(
            evaluation,
            residuals=residuals.values,
            addend=float(own.fun.values[0]),
            residual_jacobian=np.asarray(residuals.gradients)[:, self.free] if known else None,
        )

    def _objective(self, own: Returned) -> tuple[Rows, Rows | None]:
        """With the loss added, and the residuals in one piece."""
        if not own.residuals:
            if self.loss is not Loss.SQUARES:
                raise InputError(
                    f"loss={self.loss.value!r} needs residuals: let fun return {{'residuals': r}}"
                )
            return own.fun._replace(values=own.fun.values[:1]), None
        values = np.concatenate([rows.values for rows in own.residuals])
        if not 0 < len(values) <= RESIDUAL_LIMIT:
            raise InputError(
                f"there are {len(values):,} residuals, and there must be from 1 to "
                f"{RESIDUAL_LIMIT:,}; average neighbouring readings if there are more"
            )
        parts = [rows.gradients for rows in own.residuals if rows.gradients is not None]
        jacobian = gradient = None
        with np.errstate(all="ignore"):
            if len(parts) == len(own.residuals) and own.fun.gradients is not None:
                jacobian = np.concatenate(parts)
                gradient = own.fun.gradients + self.loss.slopes(values) @ jacobian
            total = own.fun.values + self.loss.of(values)
        return own.fun._replace(values=total, gradients=gradient), Rows("", values, jacobian)

    def _call_fun(
        self, x: Array, derivatives: bool, args: tuple[Any, ...]
    ) -> tuple[Any, Any, Array | None]:
        returned, gradient, hessian = self.fun(x.copy(), *args), None, None
        if self.jac is True:
            if not (isinstance(returned, tuple | list) and len(returned) == 2):
                raise InputError("with jac=True, fun must return a pair: (value, gradient)")
            returned, gradient = returned
        elif derivatives and self.jac:
            gradient = self.jac(x.copy(), *args)
        if derivatives and self.hess:
            hessian = as_matrix(self.hess(x.copy(), *args), len(x), "hess")[np.newaxis]
        elif derivatives and self.hessp:
            products = (self.hessp(x.copy(), axis, *args) for axis in np.eye(len(x)))
            hessian = np.array([[as_shape(each, x.shape, "hessp") for each in products]])
        return *with_real_residuals(returned, gradient), hessian

    def _by_output(self, outputs: list[Rows], given: list[Array | None]) -> dict[int, Array]:
        """Derivatives in the free variables. One that is not finite is left to differences."""
        found, first = {}, 0
        for rows, block in zip(outputs, given, strict=True):
            for index, full in enumerate(() if block is None else block, start=first):
                derivative = full[np.ix_(*[self.free] * full.ndim)]
                if np.isfinite(derivative).all():
                    found[index] = derivative
            first += len(rows.values)
        return found


def require_finite(name: str, values: Array) -> None:
    """Fails the evaluation as a NaN does, which is how a model says "not here"."""
    for index in np.flatnonzero(~np.isfinite(values))[:1]:
        entry, value = name + f"[{index}]" * (values.size > 1), values.flat[index]
        raise _NotFiniteError(f"{entry} is {'NaN' if np.isnan(value) else value}")


def _not_finite(own: Returned, layout: Layout, values: Array) -> str:
    for name, value in zip(own.objectives, own.fun.values, strict=False):
        if not np.isfinite(value):
            return f"{name} is {value}"
    for rows in own.residuals:
        if not (finite := np.isfinite(rows.values)).all():
            index = int(np.argmin(finite))
            return f"{rows.name}[{index}] is {rows.values[index]}"
    index = int(np.argmin(np.isfinite(values)))
    return f"{layout.names[index]} is {values[index]}"


def _blocks(outputs: list[Rows]) -> tuple[Block, ...]:
    return tuple(Block(rows.name, len(rows.values)) for rows in outputs if len(rows.values))

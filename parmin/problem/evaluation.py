"""What one run of the user's simulation gave: its raw outputs, or why there are none."""

import traceback
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple, Self

import cloudpickle
import numpy as np

from parmin.problem.arrays import Array, Mask
from parmin.problem.errors import InputError
from parmin.problem.loss import Loss
from parmin.problem.outputs import NO_OUTPUTS, Outputs


class Block(NamedTuple):
    """Consecutive constraint values that share a name."""

    name: str
    size: int


@dataclass(frozen=True)
class Layout:
    """The outputs form one vector: the objective, the inequalities g >= 0, the equalities h = 0."""

    ineq_blocks: tuple[Block, ...] = ()
    eq_blocks: tuple[Block, ...] = ()
    residual_blocks: tuple[Block, ...] = ()
    """Residuals are not in that vector, since there may be very many. Their loss is."""
    loss: Loss = Loss.SQUARES
    objectives: tuple[str, ...] = ()
    """Those of a front, by name. Only the first is in that vector."""

    @property
    def ineq(self) -> slice:
        return slice(1, 1 + sum(block.size for block in self.ineq_blocks))

    @property
    def eq(self) -> slice:
        return slice(self.ineq.stop, self.ineq.stop + sum(block.size for block in self.eq_blocks))

    @property
    def size(self) -> int:
        return int(self.eq.stop)

    @cached_property
    def is_ineq(self) -> Mask:
        return (np.arange(self.size) > 0) & ~self.is_eq

    @cached_property
    def is_eq(self) -> Mask:
        return np.arange(self.size) >= int(self.eq.start)

    @cached_property
    def names(self) -> list[str]:
        return ["the objective"] + [
            name if size == 1 else f"{name}[{index}]"
            for name, size in self.ineq_blocks + self.eq_blocks
            for index in range(size)
        ]

    def violations(self, values: Array) -> Array:
        """How far each output is from holding, along the last axis; zero for the objective."""
        return np.where(self.is_eq, np.abs(values), self.is_ineq * np.maximum(-values, 0.0))


class Cause(StrEnum):
    NOT_FINITE = "not finite"
    EXCEPTION = "exception"
    LOST = "lost"
    """The worker died or left, or a signal from outside ended its program."""
    BARRED = "barred"
    """A `keep_feasible` constraint does not hold, so the simulation was not run."""
    TIMEOUT = "timeout"
    PROGRAM = "program"
    """An external program failed, or its output could not be read."""


class EvaluationError(Exception):
    """A model raises this to fail with a cause and a plain reason, in place of a traceback."""

    def __init__(self, cause: Cause, reason: str, details: str = "") -> None:
        super().__init__(cause, reason, details)
        self.cause, self.reason, self.details = cause, reason, details

    def __str__(self) -> str:
        return f"{self.reason}\n{self.details}".rstrip()

    def at_start(self) -> InputError:
        return InputError(f"the evaluation of the start failed: {self}")


@dataclass(frozen=True)
class Failure:
    cause: Cause
    reason: str
    traceback: str = ""
    error: Exception | None = field(default=None, compare=False)
    """A copy of the exception, if it can travel between processes."""
    from_outside: bool = False
    """A signal from outside ended it. That says nothing of the point, so it is never replayed."""

    @classmethod
    def from_exception(cls, error: Exception) -> Self:
        try:
            # The copy also lets go of the frames, which may hold a whole simulation's memory.
            copy = cloudpickle.loads(cloudpickle.dumps(error))
        except Exception:
            copy = None
        text = "".join(traceback.format_exception(error))
        return cls(Cause.EXCEPTION, f"{type(error).__name__}: {error}", text, copy)

    def as_exception(self) -> Exception:
        error = RuntimeError(self.reason) if self.error is None else self.error
        if self.traceback:
            error.add_note(f"\nRaised in an evaluation:\n{self.traceback}")
        return error


@dataclass(frozen=True, eq=False)
class Evaluation:
    x: Array
    """The variables that are not fixed by their bounds, shape (n,)."""
    values: Array
    """The raw outputs in the order of `layout`, shape (m,). After a failure, a single NaN."""
    layout: Layout = Layout()
    failure: Failure | None = None
    gradients: dict[int, Array] = field(default_factory=dict)
    """The caller's first derivatives, by output, for the outputs that have them."""
    hessians: dict[int, Array] = field(default_factory=dict)
    """The caller's second derivatives, likewise."""
    outputs: Outputs = NO_OUTPUTS
    """For the journal alone. A method does not get them."""
    residuals: Array | None = None
    """If there are any, the objective is their loss plus the `addend`."""
    addend: float = 0.0
    residual_jacobian: Array | None = None
    """The caller's, shape (residuals, n). The objective then has a gradient too."""
    objectives: Array | None = None
    """Those of a front. The first is also the objective among the `values`."""

    @classmethod
    def failed(cls, x: Array, failure: Failure) -> Self:
        return cls(x, np.full(1, np.nan), failure=failure)

    @property
    def ok(self) -> bool:
        return self.failure is None

    @property
    def has_gradients(self) -> bool:
        """Whether the caller gave the derivatives of every output."""
        return len(self.gradients) == len(self.values)

    @property
    def jacobian(self) -> Array:
        return np.array([self.gradients[output] for output in range(len(self.values))])

    @property
    def fun(self) -> float:
        return float(self.values[0])

    @property
    def every_value(self) -> Array:
        """The `values`, and then any further objectives."""
        return self.values if self.objectives is None else np.r_[self.values, self.objectives[1:]]

    @property
    def violations(self) -> Array:
        return self.layout.violations(self.values)

    @property
    def maxcv(self) -> float:
        return float(self.violations.max())

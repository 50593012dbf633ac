"""What a method says along the way and at the end."""

from dataclasses import dataclass
from enum import IntEnum

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.fields import Fields
from parmin.problem.sensitivity import Sensitivity


class Status(IntEnum):
    """Why a run ended. Only `SOLVED` and `TARGET` are a success."""

    SOLVED = 0
    """Feasibility and optimality were checked at x."""
    BUDGET = 1
    """A limit on rounds, evaluations, time or iterations was reached."""
    STALLED = 2
    """No further progress could be made, at a point that fails the check."""
    INFEASIBLE = 3
    """The constraints do not hold at x, and no point nearby violates them less."""
    UNBOUNDED = 4
    """The objective keeps falling."""
    FAILED = 5
    """The simulation gave no usable outputs."""
    INTERRUPTED = 6
    """The callback or a signal ended the run."""
    TARGET = 7
    """x is feasible, and its objective is as good as the caller asked for."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """How far an evaluated point is from meeting the first-order conditions."""

    optimality: float
    """Their relative error, which does not depend on units. Compare it with `tol`."""
    multipliers: Array
    """One for each output, and zero for the objective, shape (m,)."""
    bound_multipliers: Array
    """Positive on a lower bound and negative on an upper bound, shape (n,)."""
    allowance: Array
    """The violation of each constraint that counts as feasible, after the change in the objective
    that counts as none, shape (m,)."""
    feasible: bool


@dataclass(frozen=True, eq=False)
class Iterate:
    """The start of a method, or the end of one of its iterations."""

    evaluation: Evaluation
    assessment: Assessment | None = None
    parameter: float | None = None
    """The penalty, barrier weight or level that produced the point."""
    lower_bound: float | None = None
    iterations_left: int | None = None
    interior: bool = False
    """The method promises a point that violates no inequality, however little."""
    method: str | None = None
    """What reached the point, such as "bundle" or "sumt with chazan-miranker" after a fallback."""
    start: int | None = None
    """Which of several starts it belongs to, from 0."""
    leads: bool = True
    """Whether it beats the iterates of all starts so far. Only then is it part of the history."""
    noise: float = 0.0
    """The standard deviation of the objective's error there, if it is large enough to matter."""
    fun_error: float | None = None
    """If that error is random, the values are estimates, and this is the objective's standard
    error."""
    minimum: int | None = None
    """If its start has ended here: which of the run's distinct minima that has reached, from 0."""
    checked: bool = False
    """Whether that minimum has passed the check at this point."""


@dataclass(frozen=True, eq=False)
class Verdict:
    status: Status
    message: str
    iterate: Iterate | None = None
    """The point that the verdict is about. None stands for the best one evaluated."""
    gradient: Array | None = None
    """Of the objective there, if it was measured, shape (n,)."""
    hessian: Array | None = None
    """Of the objective there, if all of it was measured, shape (n, n)."""
    sensitivity: Sensitivity | None = None
    """At a point that was checked."""


@dataclass(frozen=True, eq=False)
class Record(Fields):
    """An entry of a result's `history`."""

    x: Array
    fun: float
    maxcv: float
    nrounds: int
    parameter: float | None
    method: str | None = None
    minimum: int | None = None
    checked: bool = False
    """Both are as in an `Iterate`."""

"""What a run tells its observers. Events are emitted on the head only."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from scipy.optimize import OptimizeResult

from parmin.problem.evaluation import Evaluation
from parmin.problem.front import FrontRecord
from parmin.problem.problem import Problem
from parmin.problem.results import Record


@dataclass(frozen=True, eq=False)
class Started:
    problem: Problem
    method: str
    workers: str
    """The back end's description."""
    n_workers: int


@dataclass(frozen=True, eq=False)
class Resumed:
    """The journal holds evaluations. Replaying them emits every event but `Evaluated`."""

    directory: Path
    evaluations: int
    diverged: bool
    """The replay has been given up, and the method begins anew at the best point."""
    history: Sequence[Record] = ()
    """The iterations before the last such restart, which are not replayed."""


@dataclass(frozen=True, eq=False)
class Reused:
    """The run knows so many evaluations that it has not paid for."""

    source: str
    evaluations: int
    cases: int = 0
    """Single ones, also of points that lack others and so are no evaluation."""


@dataclass(frozen=True, eq=False)
class Evaluated:
    """One simulation was run, and its result has reached the head."""

    evaluation: Evaluation
    worker: str
    started: float
    """Seconds since the epoch."""
    duration: float


@dataclass(frozen=True, eq=False)
class Progressed:
    """The state of the run, whenever tasks go out or one comes back."""

    best: Evaluation | None
    nfev: int
    nfailed: int
    nrounds: int
    busy: int
    """Workers that have a task of this run."""


@dataclass(frozen=True, eq=False)
class Iterated:
    """A record was added to the history. The start is iteration 0."""

    iteration: int
    record: Record
    optimality: float | None
    iterations_left: int | None


@dataclass(frozen=True, eq=False)
class Advanced:
    """One of several starts, which count from 0, has a new iterate."""

    start: int
    record: Record


@dataclass(frozen=True, eq=False)
class Traced:
    """The front so far has changed. A run that traces one has no iterations."""

    record: FrontRecord


@dataclass(frozen=True, eq=False)
class Finished:
    """Always the last event."""

    result: OptimizeResult | None
    """None if the run ended with an exception."""


Event: TypeAlias = (
    Started | Resumed | Reused | Evaluated | Progressed | Iterated | Advanced | Traced | Finished
)
Observer: TypeAlias = Callable[[Event], None]

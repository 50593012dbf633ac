"""The kinds of record in a journal, and how each is read. docs/journal.md gives the format."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parmin.coordinator.journal.packing import all_unpacked, unpacked
from parmin.coordinator.journal.residuals import with_residuals
from parmin.coordinator.journal.subject import Subject
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Cause, Evaluation, Failure, Layout
from parmin.problem.front import FrontRecord
from parmin.problem.outputs import NO_OUTPUTS, Outputs
from parmin.problem.results import Record


@dataclass(eq=False)
class Sitting:
    """One process's share of a run, from its start to its end or its death."""

    problem: Subject
    settings: dict[str, Any]
    method: str
    workers: str
    n_workers: int
    parmin: str
    host: str
    pid: int
    started: float
    ended: float | None = None
    result: dict[str, Any] | None = None
    """The fields of the result, as plain data, less `history`, `failures` and `hess_inv`."""
    error: str | None = None


@dataclass(eq=False, slots=True)
class Entry:
    evaluation: Evaluation
    """Its x has all the variables, and its derivatives only those that are not fixed."""
    worker: str
    started: float
    duration: float
    nrounds: int
    """The rounds that were over when its task went out."""
    request: int
    """Which of the method's requests it answers, counted from the start or the last restart."""
    sitting: Sitting
    number: int
    """By which `Answers` name it."""
    repeat: int = 0
    """Which of the samples that a method takes at one point it is."""
    retracted: bool = False
    """It failed through no fault of its point, so a resumed run tries the point again."""
    case: str | None = None
    """If it is of one case alone. It then has named outputs, and no values."""
    is_reused: bool = False
    """Another run has paid for this case."""


@dataclass(frozen=True, eq=False)
class Answers:
    """What a request went on with, when it did not wait for all its points."""

    request: int
    numbers: list[int]
    """Of the evaluations that it asked for, and that came while it waited."""
    late: list[int]
    """Of those that earlier requests had gone on without, and that came meanwhile."""
    nrounds: int
    restarts: int
    """How many restarts came before."""
    parts: list[int]
    """Which of the requests that were merged in it went on."""


@dataclass(frozen=True, eq=False)
class Iteration:
    record: Record
    optimality: float | None
    allowance: Array | None
    """The violation of each output that counts as feasible, where the method has measured it."""
    time: float


@dataclass(frozen=True, eq=False)
class Restart:
    """The method began anew at x, with everything earlier in the cache."""

    x: Array
    nrounds: int
    entries: int
    iterations: int
    """How many entries and iterations came before."""


@dataclass(frozen=True)
class Reuse:
    """The run took in the evaluations of a run directory or a table, and began at their best."""

    path: str
    relative: str
    """To the run directory, with which it may have been moved."""
    is_proven: bool
    """Whether digests showed that the model is the same."""


@dataclass(frozen=True)
class DataFile:
    """A file that an evaluation read."""

    path: str
    relative: str
    """To the run directory, with which it may have been moved."""
    digest: str | None
    """None if it changed during a sitting."""


def parse_state(record: Mapping[str, Any], sitting: Sitting) -> Record:
    fun, maxcv = (math.nan if record[name] is None else record[name] for name in ("fun", "maxcv"))
    method = str(record.get("method") or sitting.method)
    x, ending = unpacked(record["x"]), (record.get("minimum"), bool(record.get("checked")))
    return Record(x, fun, maxcv, record["nrounds"], record["parameter"], method, *ending)


def parse_iteration(record: Mapping[str, Any], sitting: Sitting) -> Iteration:
    allowance = None if record["allowance"] is None else unpacked(record["allowance"])
    return Iteration(parse_state(record, sitting), record["optimality"], allowance, record["time"])


def parse_front(record: Mapping[str, Any]) -> FrontRecord:
    x, fun, checked = unpacked(record["x"]), unpacked(record["fun"]), record["checked"]
    if not len(x) == len(fun) == len(checked):
        raise ValueError("the designs do not fit their objectives")
    return FrontRecord(x, fun, int(record["nrounds"]), np.array(checked, bool))


def _arrays(given: Mapping[str, Any] | None) -> dict[int, Array]:
    return {int(output): each for output, each in all_unpacked(given).items()}


def parse_entry(
    record: Mapping[str, Any], sitting: Sitting, layout: Layout | None, number: int
) -> Entry:
    repeat = int(record.get("repeat", 0))
    timing = str(record["worker"]), float(record["started"]), float(record["duration"])
    place = int(record["nrounds"]), int(record["request"]), sitting
    retracted = bool(record.get("retracted"))
    entry = Entry(
        parse_evaluation(record, sitting, layout), *timing, *place, number, repeat, retracted
    )
    if record["type"] == "case":
        entry.case, entry.is_reused = str(record["case"]), bool(record.get("reused"))
        if entry.case not in sitting.problem.cases:
            raise ValueError("the problem has no such case")
    return entry


def parse_evaluation(
    record: Mapping[str, Any], sitting: Sitting, layout: Layout | None
) -> Evaluation:
    x, outputs = unpacked(record["x"]), NO_OUTPUTS
    if x.shape != sitting.problem.start.shape:
        raise ValueError("the point does not fit the problem")
    if "outputs" in record or "derived" in record:
        outputs = Outputs(all_unpacked(record.get("outputs")), all_unpacked(record.get("derived")))
    if given := record.get("failure"):
        failure = Failure(Cause(given["cause"]), str(given["reason"]), str(given["details"]))
        return replace(Evaluation.failed(x, failure), outputs=outputs)
    if record["type"] == "case":
        return Evaluation(x, np.empty(0), outputs=replace(outputs, form=list(record["form"])))
    if not layout:
        raise ValueError("values come before their layout")
    gradients, hessians = _arrays(record.get("gradients")), _arrays(record.get("hessians"))
    values = unpacked(record["values"])
    evaluation = Evaluation(x, values, layout, None, gradients, hessians, outputs)
    if layout.objectives:
        objectives = unpacked(record["objectives"]).reshape(len(layout.objectives))
        return replace(evaluation, objectives=objectives)
    return with_residuals(evaluation, record)

"""What runs on a worker: one evaluation, or a whole search."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parmin.backends.protocol import leave_note
from parmin.coordinator.cache import Cache, fingerprint
from parmin.coordinator.evaluator import Evaluator, Timed
from parmin.coordinator.target import Target
from parmin.problem.arrays import Array
from parmin.problem.box import Box
from parmin.problem.evaluation import Evaluation
from parmin.problem.requests import Evaluate, Point, Search, Strand

FAILURES_IN_A_ROW = 8
"""After so many, a search goes back to the head, which can tell whether anything still works."""


@dataclass(eq=False)
class Work:
    """What a task did."""

    evaluations: list[Timed] = field(default_factory=list)
    finished: bool = False
    """Whether a search ran to its end, and so has a result."""
    result: Any = None
    paused: bool = False
    """The same errand is to go on from here."""


@dataclass(frozen=True, eq=False)
class Errand:
    """A search, with the part of the gateway's authority that it needs on a worker."""

    search: Search[Any]
    known: Sequence[tuple[Evaluation, int]]
    """Answers to the requests that it has already made on the head, each with its repeat."""
    taken: NDArray[np.uint64]
    """Fingerprints of points that the head has, or that another task is about to evaluate."""
    evaluations: float
    done: Sequence[Timed] = ()
    """What this errand has spent of them before a pause, a crash or a resumption."""
    seconds: float = 0.0
    """The time after which it pauses, so that its evaluations reach the head."""
    target: Target | None = None


def evaluate_point(evaluator: Evaluator, point: Point) -> Work:
    return Work([evaluator(point)])


def run_search(evaluator: Evaluator, errand: Errand) -> Work:
    deadline, begun = time.monotonic() + errand.seconds, False

    def evaluate(point: Point) -> Timed | None:
        nonlocal begun
        if begun and time.monotonic() > deadline:
            return None
        begun = True
        leave_note(point)
        leave_note(timed := evaluator(point))
        return timed

    return pursue(errand, evaluator, evaluate)


def pursue(errand: Errand, evaluator: Evaluator, source: Callable[[Point], Timed | None]) -> Work:
    """Drive a search until it ends, meets the target, runs out of budget, or wants a point that
    may be paid for elsewhere. The head takes over from there, by replaying it on these evaluations.

    It pauses where `source` gives nothing.
    """
    cache, work, strand = Cache(), Work(), Strand(errand.search.begin())
    for evaluation, repeat in errand.known:
        cache.add(evaluation, repeat)
    done = {timed.point.key: timed for timed in errand.done}
    spent = failures = 0
    while isinstance(strand.request, Evaluate):
        points = [confined(point, evaluator.box) for point in strand.request.points]
        for point in points:
            if point in cache:
                continue
            if barred := evaluator.simulation.screen(point.x):
                cache.add(barred, point.repeat)
                continue
            if spent + 1 > errand.evaluations or failures >= FAILURES_IN_A_ROW:
                return work
            is_taken = fingerprint(point.x, point.repeat) in errand.taken
            if is_taken or _is_corner(point.x, evaluator.box):
                return work
            if not (timed := done.get(point.key)):
                if not (timed := source(point)):
                    return Work(work.evaluations, paused=True)
                work.evaluations.append(timed)
            spent, failures = spent + 1, 0 if timed.evaluation.ok else failures + 1
            cache.add(timed.evaluation, point.repeat)
            if errand.target and errand.target.is_met(timed.evaluation):
                return work
        strand.reply([cache[point] for point in points])
    work.finished, work.result = True, strand.result
    return work


def confined(point: Point, box: Box) -> Point:
    """No simulation is called outside the bounds, whatever a method's rounding."""
    if not np.isfinite(point.x).all():
        raise FloatingPointError(f"parmin's method asked for the point {point.x}; please report it")
    return replace(point, x=box.clip(point.x))


def _is_corner(x: Array, box: Box) -> bool:
    """Corners are where searches that run apart can meet on exactly the same point."""
    return bool(np.all((x == box.lower) | (x == box.upper)))

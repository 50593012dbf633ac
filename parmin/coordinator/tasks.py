"""What runs on a worker: one evaluation, or a whole search."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parmin.coordinator.cache import Cache, fingerprint
from parmin.problem.arrays import Array
from parmin.problem.box import Box
from parmin.problem.evaluation import Evaluation
from parmin.problem.problem import Problem
from parmin.problem.requests import Evaluate, Point, Search, Strand


@dataclass(frozen=True, eq=False)
class Timed:
    evaluation: Evaluation
    started: float
    duration: float


@dataclass(eq=False)
class Work:
    """What a task did."""

    evaluations: list[Timed] = field(default_factory=list)
    finished: bool = False
    """Whether a search ran to its end, and so has a result."""
    result: Any = None


@dataclass(frozen=True, eq=False)
class Errand:
    """A search, with the part of the gateway's authority that it needs on a worker."""

    search: Search[Any]
    known: Sequence[Evaluation]
    """Answers to the requests that it has already made on the head."""
    taken: NDArray[np.uint64]
    """Fingerprints of points that the head has, or that another task is about to evaluate."""
    evaluations: float
    seconds: float


def evaluate_point(problem: Problem, point: Point) -> Work:
    return Work([_timed(problem, point)])


def run_search(problem: Problem, errand: Errand) -> Work:
    """Drive a search until it ends, runs out of budget, or wants a point that may be paid for
    elsewhere. The head takes over from there, by replaying the search on these evaluations.
    """
    deadline = time.monotonic() + errand.seconds
    cache, work, strand = Cache(), Work(), Strand(errand.search.begin())
    for evaluation in errand.known:
        cache.add(evaluation)
    while isinstance(strand.request, Evaluate):
        points = [confined(point, problem.box) for point in strand.request.points]
        for point in points:
            if point.x in cache:
                continue
            if barred := problem.simulation.screen(point.x):
                cache.add(barred)
                continue
            spent = len(work.evaluations) + 1 > errand.evaluations or time.monotonic() > deadline
            if spent or fingerprint(point.x) in errand.taken or _is_corner(point.x, problem.box):
                return work
            work.evaluations.append(_timed(problem, point))
            cache.add(work.evaluations[-1].evaluation)
        strand.reply([cache[point.x] for point in points])
    work.finished, work.result = True, strand.result
    return work


def confined(point: Point, box: Box) -> Point:
    """No simulation is called outside the bounds, whatever a method's rounding."""
    if not np.isfinite(point.x).all():
        raise FloatingPointError(f"parmin's method asked for the point {point.x}; please report it")
    return Point(box.clip(point.x), point.derivatives)


def _timed(problem: Problem, point: Point) -> Timed:
    started, clock = time.time(), time.perf_counter()
    evaluation = problem.simulation(point.x, point.derivatives)
    return Timed(evaluation, started, time.perf_counter() - clock)


def _is_corner(x: Array, box: Box) -> bool:
    """Corners are where searches that run apart can meet on exactly the same point."""
    return bool(np.all((x == box.lower) | (x == box.upper)))

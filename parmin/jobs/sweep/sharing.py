"""What one solve of a sweep takes over from the journal of another."""

from itertools import groupby
from pathlib import Path

import numpy as np

from parmin.coordinator.reuse.earlier import Earlier
from parmin.coordinator.reuse.past_run import PastRun
from parmin.problem.arrays import Array
from parmin.problem.errors import InputError
from parmin.problem.evaluation import Evaluation
from parmin.problem.problem import Problem
from parmin.solver.parts.scaling import first_scales

ITERATIONS_KEPT = 20
"""A solve that follows another gets the points of about so many iterations, the nearest first.
Each journal has a copy of them, and so would else grow with the number of values.
"""


def handed_over(source: Path, problem: Problem, start: Array | None) -> Earlier:
    """For a solve from `start`, which has all the variables, or else from the problem's own."""
    free = problem.simulation.free
    x = problem.start if start is None else start[free]
    if not (past := _of_same_model(source, problem)):
        return Earlier(source, [], x, is_proven=True)
    # A journal has them in the order of their arrival, on which nothing may depend.
    found = sorted(past.evaluations(), key=lambda each: (each.x.tolist(), not each.ok))
    evaluations = [next(alike) for _, alike in groupby(found, lambda each: each.x.tolist())]
    cases = past.cases
    if start is not None:
        points = [*(each.x for each in evaluations), *(each.evaluation.x for each in cases)]
        kept = _nearest(points, x, problem)
        evaluations = [each for each in evaluations if each.x.tobytes() in kept]
        cases = [each for each in cases if each.evaluation.x.tobytes() in kept]
    return Earlier(source, evaluations, x, past.is_proven, cases=cases)


def known_at(x: Array, source: Path, problem: Problem) -> Evaluation | None:
    """What the problem gives at x, which has all the variables, if the source tells."""
    free = problem.simulation.free
    if not np.array_equal(problem.simulation.expand(problem.box.clip(x[free])), x):
        return None
    past = _of_same_model(source, problem)
    found = past.evaluations() if past else ()
    return next((each for each in found if each.ok and np.array_equal(each.x, x)), None)


def _nearest(points: list[Array], x: Array, problem: Problem) -> set[bytes]:
    distinct = np.unique(np.reshape(points, (-1, len(problem.simulation.start))), axis=0)
    offsets = (distinct[:, problem.simulation.free] - x) / first_scales(x, problem.box)
    order = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")
    return {each.tobytes() for each in distinct[order[: ITERATIONS_KEPT * (2 * len(x) + 4)]]}


def _of_same_model(source: Path, problem: Problem) -> PastRun | None:
    try:
        past = PastRun(source, problem)
    except InputError:
        return None
    return None if past.doubt else past

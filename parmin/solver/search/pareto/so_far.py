"""The front of a run that was cut short, and the slopes of designs that were not checked."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from parmin.problem.arrays import TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.front import Design, Front
from parmin.solver.search.pareto.ranges import Ranges, scatter
from parmin.solver.search.pareto.spacing import breaks, spread


def front_among(evaluations: Iterable[Evaluation], latest: Front, points: int) -> Front:
    """The search has not seen the evaluations that came after its `latest` front."""
    allowance = 0.0 if latest.allowance is None else latest.allowance
    feasible = (each for each in evaluations if each.ok and np.all(each.violations <= allowance))
    designs = [*latest.designs, *map(Design, feasible)]
    if not designs:
        return latest
    fun = np.array([each.evaluation.objectives for each in designs])
    ranges = Ranges.of(fun, scatter(fun))
    front = ranges.front(fun)
    shares, is_checked = ranges.shares(fun), np.array([designs[k].is_checked for k in front])
    chosen = front[spread(shares[front], points, is_checked)]
    chosen = chosen[np.argsort(fun[chosen, 0], kind="stable")]
    gaps = breaks(shares[chosen], shares[front])
    return replace(latest, designs=tuple(designs[k] for k in chosen), gaps=gaps)


def slopes_of(front: Front, fun: Array) -> Array:
    """Of the last objective by each other one. Where the check has left none, by the neighbours."""
    count, m = fun.shape
    span = np.maximum(np.ptp(fun, axis=0), TINY) if count else np.ones(m)
    pieces = np.searchsorted(front.gaps, np.arange(count))
    normals = np.full((count, m), np.nan)
    for row, design in enumerate(front.designs if count > 1 else ()):
        if design.normal is not None:
            normals[row] = design.normal
        elif len(piece := fun[pieces == pieces[row]] / span) >= m:
            nearest = piece[np.argsort(cdist(fun[[row]] / span, piece)[0])[: 3 * (m - 1)]]
            normals[row] = np.abs(np.linalg.svd(nearest - nearest.mean(axis=0))[2][-1]) / span
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes: Array = -normals[:, :-1] / normals[:, -1:]
    return slopes

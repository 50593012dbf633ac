"""Moving all the variables at once, by mixed-integer steps in a trust region.

It follows Exler and Schittkowski's MISQP, but tries many steps in a round. It only has to come near
a good assignment cheaply, and proves nothing.
"""

from collections.abc import Sequence
from functools import partial
from itertools import chain, zip_longest

import numpy as np
from toolz import unique

from parmin.problem.arrays import TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE, with_objective
from parmin.problem.requests import Steps, both
from parmin.problem.results import Iterate
from parmin.strategy.discrete.assignment import admissible
from parmin.strategy.discrete.branch_and_bound import best_assignments
from parmin.strategy.discrete.differences import MOST_PAIRS, SPACING, Stencil, completed, model_at
from parmin.strategy.discrete.lattice import Assignment
from parmin.strategy.discrete.ledger import Ledger
from parmin.strategy.discrete.model import LatticeModel
from parmin.strategy.discrete.relaxation import Prospect, adjusted

FIRST_RADIUS, LARGEST_RADIUS = 0.5, 100.0
RADII = (1.0, 0.25, 4.0, 100.0)
"""Rival steps have these multiples of the radius."""
MULTIPLES = (2.0, 0.5, 5.0, 20.0)
"""Of the model's own step, which is far too short on a curve such as 1 / x."""
FEWEST_TRIALS, MOST_TRIALS = 4, 32
NODES = 100
"""For each radius. A good step will do, since the next model will be better."""
SAFETY = 2.0
"""A violation costs this many times its multiplier."""


def descend(ledger: Ledger, model: LatticeModel) -> Steps[LatticeModel]:
    """Ends when the model prefers the assignment that it has, or its shortest steps fail."""
    lattice, radius, weights = ledger.lattice, FIRST_RADIUS, 0 * model.units
    visited = {lattice.assignment(model.x)}
    while not lattice.has_run_off(model.x):
        # Until all the cross terms are known, they get as many evaluations as the axes.
        model = yield from completed(ledger, model, min(len(model.samples), model.unknown))
        trials = _trials(ledger, model, radius)
        weights = _weights(model, trials, weights)
        tried = yield from _tried(ledger, model, trials)
        rivals = [*tried, *model.samples] if tried or not lattice.is_continuous.any() else []
        best = min([model.centre, *rivals], key=partial(_merit, model, weights))
        if lattice.assignment(best.x) != lattice.assignment(model.x):
            yield Iterate(best)
            length = model.length(best.x)
            radius = min(2 * length, LARGEST_RADIUS) if best in tried else max(length, radius / 8)
            model = yield from model_at(ledger, best.x, model, _spacing(length))
            if lattice.assignment(model.x) in visited:
                break
            visited.add(lattice.assignment(model.x))
        elif trials and not _is_least(model, radius * min(RADII)):
            radius = min(radius * min(RADII), *(model.length(each.x) for each in trials)) / 2
            model = yield from model_at(ledger, model.x, model, _spacing(radius))
        elif model.unknown and model.doubtful <= MOST_PAIRS:
            model, radius = (yield from completed(ledger, model)), max(radius, FIRST_RADIUS)
        else:
            break
    return model


def _trials(ledger: Ledger, model: LatticeModel, radius: float) -> list[Prospect]:
    """None unless another assignment promises more than the one at the centre."""
    staying = adjusted(model, model.region(radius), model.x)
    count = min(FEWEST_TRIALS + ledger.plan.spare(FEWEST_TRIALS), MOST_TRIALS)
    trials = proposals(ledger, model, [radius * each for each in RADII], count, NODES)
    own = ledger.lattice.assignment(model.x)
    others = (each for each in trials if ledger.lattice.assignment(each.x) != own)
    return trials if any(each.rank < staying.rank for each in others) else []


def _tried(ledger: Ledger, model: LatticeModel, trials: list[Prospect]) -> Steps[list[Evaluation]]:
    """With workers to spare, multiples of the first step go along, and so does its stencil."""
    if not trials:
        return []
    plan, lattice, first = ledger.plan, ledger.lattice, trials[0].x
    step = lattice.step(model.x, first)
    ray = [lattice.nearest(lattice.moved(model.x, t * step)) for t in MULTIPLES]
    points = [each.x for each in trials]
    points = [*points[:FEWEST_TRIALS], *ray, *points[FEWEST_TRIALS:]]
    points = [admissible(plan, model, x) for x in {x.tobytes(): x for x in points}.values()]
    points = [x for x in points if x.tobytes() not in ledger.evaluations] or points
    room = FEWEST_TRIALS + plan.spare(FEWEST_TRIALS)
    ahead = Stencil(ledger, points[0], _spacing(model.length(points[0])), model).points
    ahead = ahead if len(ahead) + 1.5 * FEWEST_TRIALS <= room else []
    tried, _ = yield from both(ledger.evaluate(points[: room - len(ahead)]), ledger.sample(ahead))
    return tried


def _spacing(length: float) -> float:
    """Differences must be finer than the steps that they are to guide."""
    return min(SPACING, length / 4)


def proposals(
    ledger: Ledger, model: LatticeModel, radii: Sequence[float], count: int, nodes: int
) -> list[Prospect]:
    """The model's best open assignments within each radius, in turns."""
    regions = {(r.lower.tobytes(), r.upper.tobytes()): r for r in map(model.region, radii)}
    lists = [
        best_assignments(model, each, count, ledger.closed, nodes) for each in regions.values()
    ]
    in_turns = filter(None, chain.from_iterable(zip_longest(*lists)))
    return list(unique(in_turns, key=partial(_place, model)))[:count]


def _place(model: LatticeModel, prospect: Prospect) -> tuple[Assignment, bytes]:
    """Several radii often lead to one point, but for rounding."""
    step = model.lattice.step(model.x, prospect.x) / model.scale
    return model.lattice.assignment(prospect.x), np.round(step, 6).tobytes()


def _is_least(model: LatticeModel, radius: float) -> bool:
    region, least = model.region(radius), model.region(0.0)
    return all(
        model.lattice.assignment(one) == model.lattice.assignment(other)
        for one, other in ((region.lower, least.lower), (region.upper, least.upper))
    )


def _weights(model: LatticeModel, promising: Sequence[Prospect], weights: Array) -> Array:
    """Of the violations: above the multipliers, and enough for the first step to promise a gain."""
    even = with_objective(0.0, model.units[OBJECTIVE] / model.units)
    weights = np.maximum(weights, 1e-2 * even)
    if not promising:
        return weights
    first = promising[0]
    weights = np.maximum(weights, SAFETY * np.abs(first.multipliers))
    values = model.predict(first.x)[0]
    cure = model.centre.violations - model.centre.layout.violations(values)
    shortfall = SAFETY * (values[OBJECTIVE] - model.centre.fun) - cure @ weights
    if shortfall > 0 and cure @ even > TINY:
        weights = weights + even * shortfall / (cure @ even)
    return weights


def _merit(model: LatticeModel, weights: Array, point: Evaluation) -> tuple[float, float]:
    """An exact penalty function, after the violations that no continuous variable can mend."""
    if not point.ok:
        return np.inf, np.inf
    mendable = np.abs(model.jacobian[:, model.lattice.is_continuous]).sum(axis=1) > 0
    return model.violation(point.values * ~mendable), point.fun + (
        weights * mendable
    ) @ point.violations

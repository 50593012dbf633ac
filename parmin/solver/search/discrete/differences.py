"""Measuring the model. Two points on each axis give the slopes and the diagonal of the Hessians,
and one for each pair of variables gives a cross term. Pairs are many, so they take turns.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from parmin.problem.arrays import TINY, Array, Indices, Mask
from parmin.problem.box import Box
from parmin.problem.evaluation import Cause, Evaluation
from parmin.problem.loss import Loss
from parmin.problem.objective import OBJECTIVE
from parmin.problem.requests import Steps, both, merge
from parmin.solver.parts.stacking import stacked
from parmin.solver.search.discrete.lattice import changed
from parmin.solver.search.discrete.ledger import Ledger
from parmin.solver.search.discrete.model import LatticeModel

SPACING = 1e-2
"""In scales, for continuous variables and fine steps. It is long, so that it stands noise."""
FINEST_SPACING = 1e-4
"""Below this, rounding would spoil the curvature in a continuous variable."""
WIDEST_SPACING, RESOLVED = 0.25, 100
"""Under noise the spacing grows up to this, until a bend is so many times the noise."""
FORESEEN = 1e-2
"""If the slopes at a new centre were predicted to this share, the cross terms are still good."""
LONG = 0.1
"""In scales. A shorter move changes the slopes too little to bear out a cross term."""
MOST_PAIRS = 1800
"""The cross terms that are measured at once: all of them, up to 60 variables."""


def spacing_for(length: float) -> float:
    """Differences must be finer than the steps that they are to guide."""
    return min(SPACING, length / 4)


def model_at(
    ledger: Ledger, x: Array, old: LatticeModel | None, spacing: float = SPACING
) -> Steps[LatticeModel]:
    """At a point that has been evaluated. Cross terms that are not measured come from `old`."""
    stencil = Stencil(ledger, x, spacing, old)
    (centre,), _ = yield from both(ledger.evaluate([x]), ledger.sample(stencil.points))
    blank = LatticeModel.blank(ledger.lattice, centre)
    model = yield from _with_axes(ledger, blank, stencil.axes)
    if old:
        model = replace(model, cross=old.cross, ages=_aged(old, model))
    return (yield from _with_pairs(ledger, model, stencil.pairs))


def model_in_noise(
    ledger: Ledger, x: Array, old: LatticeModel, noise: float
) -> Steps[LatticeModel]:
    """With differences that are long enough for this noise in the objective. Noise that has passed
    for curvature asks for too little, so they may be lengthened more than once.
    """
    model = old
    while True:
        needed = np.sqrt(RESOLVED * noise / (model.changes[OBJECTIVE] + TINY))
        needed = np.minimum(needed, WIDEST_SPACING) * model.lattice.is_continuous
        if np.any(needed > 2 * np.maximum(ledger.blur, SPACING)):
            ledger.blur = np.maximum(ledger.blur, needed)
            model = yield from model_at(ledger, x, None)
        elif model is old:
            model = yield from model_at(ledger, x, old)
        else:
            return model


def completed(ledger: Ledger, model: LatticeModel, count: int = MOST_PAIRS) -> Steps[LatticeModel]:
    """With up to about so many cross terms measured anew, of those that are in doubt."""
    count = min(count + ledger.plan.spare(count), model.doubtful)
    return _with_pairs(ledger, model, _oldest(model.ages, count))


def remeasured(
    ledger: Ledger, model: LatticeModel, x: Array, among: Mask
) -> Steps[LatticeModel | None]:
    """At x, with only some axes measured and the rest predicted. None if that fails."""
    axes = [
        axis * bool(wanted) for axis, wanted in zip(_axes(ledger, x, SPACING), among, strict=True)
    ]
    (centre,), _ = yield from both(ledger.evaluate([x]), ledger.sample(_first_two(axes)))
    if not centre.ok:
        return None
    model = replace(model, centre=centre, jacobian=model.predict(x)[1])
    model = yield from _with_axes(ledger, model, axes)
    return model if all(len(axis) == 2 for axis in compress(model.axes, among)) else None


class Stencil:
    """The points of a model's first request. Pairs fill the round, whether needed or not."""

    def __init__(self, ledger: Ledger, x: Array, spacing: float, old: LatticeModel | None) -> None:
        self.axes = _axes(ledger, x, spacing)
        points = _first_two(self.axes)
        ages = old.ages if old else np.full((len(x), len(x)), np.inf)
        # The first model shares its rounds with the start, and with a repeat of that.
        self.pairs = _oldest(ages, ledger.plan.spare(len(points) + 2 * (old is None)))
        firsts = np.array([axis[0][k] if axis else x[k] for k, axis in enumerate(self.axes)])
        self.points = [*points, *_corners(x, firsts, self.pairs)]


def _axes(ledger: Ledger, x: Array, spacing: float) -> list[list[Array]]:
    """For each variable, up to four other points on its axis: near before far, up before down."""
    lattice, finest = ledger.lattice, max(spacing, FINEST_SPACING)
    spacings = np.where(lattice.is_continuous, np.maximum(finest, ledger.blur), spacing)
    boxes = [lattice.within(x, k * spacings * lattice.scale(x), positions=k) for k in (1, 2)]
    ends = np.array([end for box in boxes for end in (box.upper, box.lower)])
    # A point that is all but x itself, on a bound beside it, would give only rounding errors.
    least = np.where(lattice.is_continuous, spacings * lattice.scale(x) / 4, 0.0)
    return [
        [changed(x, k, value) for value in dict.fromkeys(values) if abs(value - x[k]) > least[k]]
        for k, values in enumerate(ends.T)
    ]


def _first_two(axes: list[list[Array]]) -> list[Array]:
    return [point for axis in axes for point in axis[:2]]


def _with_axes(ledger: Ledger, model: LatticeModel, axes: list[list[Array]]) -> Steps[LatticeModel]:
    """A parabola along each axis. Where one of its first two points fails, the others stand in."""
    lattice, centre, x = ledger.lattice, model.centre, model.x
    tried = yield from merge(_along(ledger, axis) for axis in axes)
    worked = [[each for each in axis if each.ok][:2] for axis in tried]
    jacobian, diagonal, size = model.jacobian.copy(), model.diagonal.copy(), len(centre.values)
    values = _outputs(centre)
    residuals, columns = values[size:], np.zeros((len(values) - size, len(x)))
    for k, axis in enumerate(worked):
        if axis:
            steps = [lattice.step(x, each.x)[k] for each in axis]
            slope, bend = parabola(steps, [_outputs(each) - values for each in axis])
            jacobian[:, k], diagonal[:, k], columns[:, k] = slope[:size], bend[:size], slope[size:]
    jacobian[OBJECTIVE] += 2 * residuals @ columns
    model = replace(model, normal=2 * columns.T @ columns if len(residuals) else None)
    lower, upper = (
        np.where([_is_wall(axis, k, x, sign) for k, axis in enumerate(tried)], x, bounds)
        for sign, bounds in ((-1, lattice.box.lower), (1, lattice.box.upper))
    )
    return replace(model, jacobian=jacobian, diagonal=diagonal, axes=worked, box=Box(lower, upper))


def _outputs(point: Evaluation) -> Array:
    """A sum of squares is modelled by its residuals. They follow the addend and the constraints."""
    is_squares = point.residuals is not None and point.layout.loss is Loss.SQUARES
    return stacked(point) if is_squares else point.values


def parabola(steps: list[float], changes: list[Array]) -> tuple[Array, Array]:
    """The first and second derivatives, from two steps. One step gives a line."""
    slopes = [change / step for change, step in zip(changes, steps, strict=True)]
    bend = 2 * (slopes[0] - slopes[1]) / (steps[0] - steps[1]) if len(steps) == 2 else 0 * slopes[0]
    return slopes[0] - bend * steps[0] / 2, bend


def _along(ledger: Ledger, axis: list[Array]) -> Steps[list[Evaluation]]:
    near = yield from ledger.sample(axis[:2])
    return near if all(each.ok for each in near) else near + (yield from ledger.sample(axis[2:]))


def _is_wall(axis: list[Evaluation], k: int, x: Array, sign: int) -> bool:
    """Whether one side fails. A `keep_feasible` constraint is no wall, for it is modelled."""
    side = [each.failure for each in axis if sign * (each.x[k] - x[k]) > 0]
    return bool(side) and all(each and each.cause is not Cause.BARRED for each in side)


def _aged(old: LatticeModel, new: LatticeModel) -> Array:
    """The change in the slopes tests the cross terms of the variables that have moved."""
    moved, base = old.x != new.x, old.predict(new.x)[0]
    if not moved.any():
        return old.ages
    for each in new.samples:
        error = old.predict(each.x)[0] - base - (each.values - new.centre.values)
        expected = new.units * new.length(each.x) * np.clip(old.length(new.x), LONG, 1.0)
        if np.any(np.abs(error) > FORESEEN * expected):
            return old.ages + 1
    is_long = np.abs(old.lattice.step(old.x, new.x)) > LONG * old.scale
    return np.where(is_long | is_long[:, None], 0.0, old.ages)


def _oldest(ages: Array, count: int) -> Indices:
    """With nothing else to go by, neighbouring variables are the likeliest to interact."""
    rows, columns = np.triu_indices(len(ages), 1)
    order = np.lexsort((columns - rows, -ages[rows, columns]))
    return np.column_stack([rows, columns])[order[:count]]


def _with_pairs(ledger: Ledger, model: LatticeModel, pairs: Indices) -> Steps[LatticeModel]:
    sides = [axis[0] if axis else model.centre for axis in model.axes]
    firsts = np.array([side.x[k] for k, side in enumerate(sides)])
    steps, cross, ages = ledger.lattice.step(model.x, firsts), model.cross.copy(), model.ages.copy()
    ages[*pairs.T] = 0
    pairs = pairs[steps[pairs].all(axis=1)]
    corners = yield from ledger.sample(_corners(model.x, firsts, pairs))
    for (i, j), corner in zip(pairs, corners, strict=True):
        if corner.ok:
            mixed = _outputs(corner) - _outputs(sides[i]) - _outputs(sides[j])
            mixed += _outputs(model.centre)
            cross[:, i, j] = cross[:, j, i] = mixed[: len(cross)] / (steps[i] * steps[j])
    return replace(model, cross=cross, ages=ages)


def _corners(x: Array, values: Array, pairs: Indices) -> list[Array]:
    return [changed(changed(x, i, values[i]), j, values[j]) for i, j in pairs]

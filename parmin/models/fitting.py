"""The model at a new point, from the differences there and what the old model knew."""

from dataclasses import replace

import numpy as np

from parmin.models.learning import learned
from parmin.models.model import PLAUSIBLE, SIGNIFICANT, Model
from parmin.models.readings import Reading, triangle
from parmin.models.sizes import resized
from parmin.models.steadying import steadied
from parmin.models.stencil import Differences
from parmin.problem.arrays import EPSILON, TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan

UNCHANGED = 1e-6
"""Slopes that differ by less than this share of their output's magnitude are the same."""


def fitted(plan: Plan, old: Model, centre: Evaluation, found: Differences) -> Model:
    old, step = replace(old, curvature=old.curvature.unamended), centre.x - old.x
    new = _with_slopes(old, centre, found)
    resolved = np.abs(found.second) > SIGNIFICANT * np.outer(
        new.noise_with(found.second), found.second_gain
    )
    second = found.second * resolved
    readings = []
    if step.any():
        new, secant = _secant(old, new, found, second)
        readings.append(secant)
    new, entries = _entries(new, found, second)
    if len(centre.hessians) < len(centre.values) and len(found.pairs) < max(_all_pairs(step), 1):
        new = learned(_relaxed(new, found, second), readings + entries, step)
        if not centre.hessians:
            new = steadied(new, old, plan.box)
    else:
        new = _assigned(new, entries)
    return resized(plan, _with_given_hessians(new), found)


def _all_pairs(x: Array) -> int:
    return len(x) * (len(x) - 1) // 2


def _with_slopes(old: Model, centre: Evaluation, found: Differences) -> Model:
    step, measured, one_sided = centre.x - old.x, found.order > 0, found.order == 1
    limit = 2 * PLAUSIBLE * old.steepest[:, None] / old.size**2
    bias = np.clip(old.curvature.diagonal, -limit, limit) * one_sided * found.offset / 2
    bias += old.curvature.times(found.where)
    jacobian = np.where(measured, found.slope - bias, old.predict(step)[1])
    new = replace(old, centre=centre, jacobian=jacobian)
    noise = new.noise_with(np.where(found.order == 2, found.second, old.curvature.diagonal))
    error = np.outer(noise, found.gain) + np.abs(bias) / 2
    if not old.experience.surveys:
        # No curvature is known yet, so a one-sided slope may be off by any that is plausible.
        error += np.outer(new.variation, one_sided * np.abs(found.offset) / old.size**2)
    error = np.where(measured, error, np.inf if step.any() else old.error)
    for output, gradient in centre.gradients.items():
        jacobian[output], error[output] = gradient, EPSILON * np.abs(gradient)
    experience = replace(old.experience, surveys=old.experience.surveys + 1)
    steepest = np.maximum(old.steepest, np.abs(jacobian * old.size).max(axis=1, initial=0.0))
    return replace(new, jacobian=jacobian, error=error, experience=experience, steepest=steepest)


def _secant(old: Model, new: Model, found: Differences, second: Array) -> tuple[Model, Reading]:
    """The change of the slopes over the step, and what it shows of drift and of linearity."""
    step, size, experience = new.x - old.x, old.size, new.experience
    change, error = new.jacobian - old.jacobian, new.error + old.error
    length, compared = np.linalg.norm(step / size), ~(old.unmeasured | new.unmeasured)

    same = np.all(np.abs(change) * size <= UNCHANGED * new.magnitude[:, None], axis=0)
    counted = np.where(same & (experience.steady >= 0), experience.steady + 1, -1)
    steady = np.where(compared & (length > 1e-3), counted, experience.steady)

    # The trapezoidal rule misses by a twelfth of the third derivative along the step.
    miss = np.abs((new.jacobian + old.jacobian) @ step / 2 - (new.values - old.values))
    doubt = 2 * new.noise + (new.known_error + old.known_error) @ np.abs(step)
    cubic = 12 * miss * (miss > SIGNIFICANT * doubt) * compared[step != 0].all()
    drift = np.maximum(cubic / max(length**3, TINY), experience.drift / 2)

    twice = (found.order == 2) & (np.diag(experience.probed) == max(old.experience.surveys, 1))
    if len(old.curvature.matrices) == len(second):
        moved = (second - old.curvature.diagonal) * twice
        drift = np.maximum(drift, np.abs(moved * size**2).max(axis=1) / max(length, TINY))
        # A secant has the mean curvature over the step; its diagonal is known at both ends.
        change += moved * step / 2
    secant = Reading.of_secant(step, change, error, (old.x + new.x) / 2)
    return replace(new, experience=replace(experience, drift=drift, steady=steady)), secant


def _entries(model: Model, found: Differences, second: Array) -> tuple[Model, list[Reading]]:
    central, (first, other) = np.flatnonzero(found.order == 2), found.pairs.T
    if not len(central):
        return model, []
    a, b = np.abs(found.offset[first]), np.abs(found.offset[other])
    error = np.outer(model.noise, np.r_[found.second_gain[central], 4 / (a * b)])
    # A mixed difference is one-sided, and so is off by a share of the curvature beside it.
    beside = np.abs(second[:, first]) * a / b + np.abs(second[:, other]) * b / a
    truncation = beside * np.maximum(a / model.size[first], b / model.size[other])
    resolved = np.abs(found.mixed) > SIGNIFICANT * (error[:, len(central) :] + truncation / 10)
    rows, columns = np.r_[central, first], np.r_[central, other]
    values = np.hstack([second[:, central], found.mixed * resolved])
    model = replace(model, experience=model.experience.with_probes(rows, columns, values))
    return model, [Reading.of_entries(rows, columns, values, error, model.x)]


def _relaxed(model: Model, found: Differences, second: Array) -> Model:
    """Where a diagonal entry has fallen, its row has probably fallen with it."""
    curvature = model.curvature
    now, before = (
        curvature.by_matrix(second, model.weights),
        np.einsum("kii->ki", curvature.matrices),
    )
    comparable = (found.order == 2) & (now * before > 0)
    ratio = np.divide(now, before, out=np.ones_like(now), where=comparable)
    factor = np.sqrt(np.clip(ratio, 1e-4, 1.0))
    matrices = curvature.matrices * factor[:, :, None] * factor[:, None, :]
    return replace(model, curvature=replace(curvature, matrices=matrices))


def _assigned(model: Model, entries: list[Reading]) -> Model:
    """With every entry measured, there is nothing to infer."""
    if not entries:
        return model
    curvature, (reading,) = model.curvature, entries
    values = curvature.by_matrix(reading.values, model.weights) @ reading.functionals
    matrices = values[:, triangle(len(model.x))[2]]
    experience = replace(model.experience, readings=(reading,))
    return replace(model, curvature=replace(curvature, matrices=matrices), experience=experience)


def _with_given_hessians(model: Model) -> Model:
    curvature, given = model.curvature, model.centre.hessians
    if len(given) == curvature.outputs:
        matrices = np.array([given[output] for output in range(len(given))])
    elif given and len(curvature.matrices) == curvature.outputs:
        matrices = np.array([given.get(k, matrix) for k, matrix in enumerate(curvature.matrices)])
    else:
        return model
    return replace(model, curvature=replace(curvature, matrices=matrices))

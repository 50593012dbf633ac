"""The minimum of a merit function over a model of the outputs. It costs no evaluation."""

import numpy as np

from parmin.models.merit import Merit
from parmin.models.model import Model
from parmin.models.quadratic_program import solve_quadratic_program
from parmin.problem.arrays import TINY, Array
from parmin.problem.box import Box

ITERATIONS = 40
ENOUGH = 1e-6
"""Newton's method on the model ends once an iteration adds this little to the gain."""
FLATTEST = 1e-13
"""Eigenvalues are raised to this share of the largest, so that a factorization exists."""


def merit_derivatives(
    merit: Merit, model: Model, step: Array, smear: float = 0.0
) -> tuple[Array, Array]:
    """The merit's gradient and Hessian at x + step in units of `size`, by the chain rule."""
    values, jacobian = model.predict(step)
    weights, jacobian = merit.slope(values), jacobian * model.size
    bending = model.curvature.combined(weights) * np.outer(model.size, model.size)
    return weights @ jacobian, bending + merit.stiffness(values, jacobian, smear)


def model_step(merit: Merit, model: Model, box: Box, radius: float) -> tuple[Array, float]:
    """The step to the model's least merit within the bounds and the radius, and its gain."""
    reach = radius * model.size
    region = Box(np.maximum(box.lower - model.x, -reach), np.minimum(box.upper - model.x, reach))
    step, start = np.zeros(len(reach)), merit.at(model.values)
    least = start
    for _ in range(ITERATIONS):
        before = least
        for direction in _directions(merit, model, step, region, radius):
            values, jacobian = model.predict(step)
            bend = model.curvature.times(direction) @ direction / 2
            curve = np.array([values, jacobian @ direction, bend])
            t = merit.minimize_along(curve, 0.0, region.reach(step, direction))
            step = region.move(step, direction, t)
            least = merit.at(curve[0] + t * curve[1] + t**2 * curve[2])
            if before - least > ENOUGH * (start - least):
                break
        else:
            break
    return step, start - least


def _directions(merit: Merit, model: Model, step: Array, region: Box, radius: float) -> list[Array]:
    """Newton's direction within the region, then any direction of negative curvature."""
    gradient, hessian = merit_derivatives(merit, model, step)
    lower, upper = (region.lower - step) / model.size, (region.upper - step) / model.size
    free = ~(((lower >= 0) & (gradient > 0)) | ((upper <= 0) & (gradient < 0)))
    if not free.any():
        return []
    gradient, lower, upper = gradient[free], lower[free], upper[free]
    # Equilibrating first keeps a stiff variable from drowning the eigenvalues of the others.
    floor = max(1e-3 * np.abs(gradient).max() / radius, TINY)
    scale = np.sqrt(np.abs(np.diag(hessian))[free] + floor)
    eigenvalues, vectors = np.linalg.eigh(hessian[np.ix_(free, free)] / np.outer(scale, scale))
    raised = np.maximum(np.abs(eigenvalues), FLATTEST * max(1, np.abs(eigenvalues).max()))
    convex = (vectors * raised) @ vectors.T * np.outer(scale, scale)
    convex += 1e-3 * floor * np.eye(len(scale))

    newton = solve_quadratic_program(convex, gradient, lower, upper)
    found = [newton.x] if newton else []
    found.append(np.clip(-gradient / np.diag(convex), lower, upper))
    if eigenvalues[0] < -1e-8:
        downhill = vectors[:, 0] / scale
        downhill *= np.copysign(radius / np.abs(downhill).max(), -gradient @ downhill)
        found += [np.clip(sign * downhill, lower, upper) for sign in (1, -1)]
    directions = np.zeros((len(found), len(step)))
    directions[:, free] = np.array(found) * model.size[free]
    return [direction for direction in directions if model.length(direction) > 1e-17]

"""Limited-memory BFGS in place of fitted Hessians that have gone astray.

Among many variables the observations determine little of a Hessian. The fit finds a sparse one all
the same, but in a dense one it leaves false curvature that no step tests and no secant corrects.
The sign of it is a Lagrangian that is not convex, although the last step found it so.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parmin.problem.arrays import TINY, Array, unit_rows
from parmin.problem.box import Box
from parmin.solver.parts.algebra.convexity import is_positive_definite
from parmin.solver.parts.algebra.tangent_space import tangent_basis
from parmin.solver.parts.noise import SIGNIFICANT
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.quadratic.observations import Secant

MANY = 8
"""With more variables than this, a Hessian changes before its entries have all been observed."""
MEMORY = 60
"""The secants that are kept."""
HARMLESS = 0.1
"""Negative curvature up to this share of BFGS's own is that of a flat direction, rightly fitted."""
PRIOR = 2
"""The scale that the start suggests counts for as much as this many secants."""
OVERFITTING = 0.15
"""Fitting a scale to the secants raises their mean log cosine this much even if it was right."""
SWEEPS = 3
"""Of equilibration. More would fit the scale to the accidents of a few secants."""


def with_lbfgs_fallback(model: Model, old: Model, box: Box) -> Model:
    """The model with the secant from `old` noted, and with BFGS curvature if it needs that."""
    if len(model.x) <= MANY:
        return model
    weights, step = model.weights, model.x - old.x
    change = weights @ (model.jacobian - old.jacobian)
    error = np.abs(weights) @ (model.known_error + old.known_error)
    # BFGS cannot learn that the Lagrangian is flat or concave, and would crawl where it is.
    if step @ change <= SIGNIFICANT * np.linalg.norm(step * error):
        return model
    secants = (*model.history.secants, Secant(step, change))[-MEMORY:]
    model = replace(model, history=replace(model.history, secants=secants))
    # Sizes that follow x would spread the eigenvalues of a problem that the start scales well.
    steady = bfgs(secants, aligning_scale(secants, model.scaling.least))
    fitted = model.hessians.combined(weights)
    if _is_convex(fitted + HARMLESS * steady, model, box):
        return model
    return replace(model, hessians=replace(model.hessians, correction=steady - fitted))


def bfgs(secants: Sequence[Secant], scale: Array) -> Array:
    """The secants' updates, oldest first, of the multiple of the identity that suits the last."""
    scaled = [(step / scale, change * scale) for step, change in secants]
    s, y = scaled[-1]
    hessian = np.eye(len(scale)) * (y @ y) / (s @ y)
    for s, y in scaled:
        expected = hessian @ s
        hessian += np.outer(y, y / (s @ y)) - np.outer(expected, expected / (s @ expected))
    return hessian / np.outer(scale, scale)


def aligning_scale(secants: Sequence[Secant], guess: Array) -> Array:
    """Units in which the gradient changes nearly along each step, as it does under the identity."""
    steps, changes = np.transpose(secants, (1, 0, 2))
    prior = PRIOR / len(guess)

    def alignment(scale: Array) -> float:
        cosines = np.sum(unit_rows(steps / scale) * unit_rows(changes * scale), axis=1)
        return float(np.mean(np.log(np.maximum(cosines, TINY))))

    scale = guess
    for _ in range(SWEEPS):
        moved = np.sum(unit_rows(steps / scale) ** 2, axis=0)
        changed = np.sum(unit_rows(changes * scale) ** 2, axis=0)
        # This ratio of squares goes as the inverse fourth power of the scale.
        scale = scale * ((moved + prior) / (changed + prior)) ** 0.25
    return scale if alignment(scale) > alignment(guess) + OVERFITTING else guess


def _is_convex(hessian: Array, model: Model, box: Box) -> bool:
    """Along the directions that keep the active constraints and bounds."""
    free = ~box.blocks(model.x, model.weights @ model.jacobian)
    tangents = tangent_basis((model.jacobian * model.scale)[model.active], free)
    tangents *= model.scale[:, None]
    return is_positive_definite(tangents.T @ hessian @ tangents)

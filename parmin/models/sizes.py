"""How large a change in each variable is large. This is what frees parmin from units."""

import numpy as np

from parmin.models.model import Model
from parmin.problem.arrays import TINY, Array
from parmin.problem.box import Box

SMALLEST = 1e-4
"""Sizes shrink to this share of the first, so that a minimum at the origin can be reached."""
LARGEST = 1e12
FAINT = 1e-3
"""A variable that moves no output by this share of its magnitude is being moved too little."""


def first_sizes(start: Array, box: Box) -> Array:
    """The start's own magnitude. At zero, the nearest bound that is not, or failing that 1."""
    bounds = np.abs([box.lower, box.upper])
    nearest = np.where(bounds > 0, bounds, np.inf).min(axis=0)
    # Beyond this a bound is a stand-in for infinity more often than a hint of scale.
    guess = np.where(nearest <= 1e4, nearest, 1.0)
    return np.minimum(np.where(start != 0, np.abs(start), guess), box.upper - box.lower)


def adapted_sizes(model: Model, first: Array, box: Box) -> Array:
    """Sizes for the model's centre, given that the start may have been far too large or small."""
    x, diagonal = np.abs(model.x), np.abs(model.curvature.diagonal)
    # Over this distance, curvature alone changes an output by the size of its terms at x.
    terms = np.abs(model.values) + (np.abs(model.jacobian) * x + diagonal * x**2).max(axis=1)
    bending = np.sqrt(terms[:, None] / np.maximum(diagonal, TINY))
    natural = np.where(diagonal > 0, bending, np.inf).min(axis=0)
    size = np.clip(natural, SMALLEST * first, first)
    # Shrinking by degrees keeps one odd estimate of curvature from ruining the differences.
    size = np.maximum(size, model.size / 4)

    influence = (model.sensitivity / np.maximum(model.magnitude, TINY)[:, None]).max(axis=0)
    needed = model.size * np.sqrt(FAINT / np.maximum(influence, TINY))
    unresolved = (influence < FAINT) & (influence > 0) & (natural > model.size)
    size = np.where(unresolved, np.minimum(needed, np.minimum(natural, LARGEST * first)), size)
    return np.minimum(np.maximum(size, x), box.upper - box.lower)

"""The directions that keep the active constraints and bounds, to first order."""

import math

import numpy as np

from parmin.problem.arrays import Array, Mask, unit_rows

DEPENDENT = 1e-6
"""Unit normals with a singular value below this count as dependent."""


def tangent_basis(normals: Array, free: Mask) -> Array:
    """Orthonormal columns that move only the `free` variables."""
    normals = unit_rows(normals)[:, free]
    _, singular, rows = np.linalg.svd(normals)
    basis = np.zeros((len(free), int(free.sum()) - np.count_nonzero(singular > DEPENDENT)))
    basis[free] = rows[len(rows) - basis.shape[1] :].T
    return basis


def lone_directions(normals: Array, lone: Mask, free: Mask) -> Array:
    """For each `lone` variable, a unit step in it with what the `free` ones must add to keep the
    constraints. It is zero if they cannot.
    """
    normals = unit_rows(normals)
    directions = np.eye(len(lone))[:, lone]
    directions[free] = np.linalg.lstsq(normals[:, free], -normals[:, lone], rcond=DEPENDENT)[0]
    return directions * (np.linalg.norm(normals @ directions, axis=0) < math.sqrt(DEPENDENT))

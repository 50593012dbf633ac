"""Which directions of a fit its data determine, and why a variable may have no error."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import null_space

from parmin.problem.arrays import TINY, Array, Indices, Mask, unit_rows
from parmin.problem.words import listed

RESOLVED = 3
"""A singular value must be this many times the Jacobian's error to be more than zero."""
INVOLVED = 1e-4
"""A variable is part of a combination if its share of that direction is above this."""
AS_GOOD = 0.5
"""A variable with this much of the largest share serves as well to fix a combination."""
BLURRED = 3e-3
"""Many a sound fit has singular values that an error of this share hides."""
NAMED = 4
"""Variables in a reason."""


@dataclass(frozen=True, eq=False)
class Determination:
    root: Array
    """`root @ root.T` is the inverse of J'J in the directions that are resolved, shape (n, rank).
    So the columns of `J @ root` are orthonormal."""
    lost: Array
    """The other directions, orthonormal in units of each variable's effect, with exact zeros for
    the variables that have no part in them."""
    is_blind: Mask
    """The variables that were free, and have no measurable effect."""
    is_blurred: bool = False
    """Noise in the Jacobian is so large that it may be why a direction is lost."""

    @classmethod
    def of(cls, jacobian: Array, error: Array, normals: Array, free: Mask) -> Self:
        """From the Jacobian and the norm of each column's `error`. The `free` variables move only
        at right angles to the `normals` of the active constraints.
        """
        n, norms = len(error), np.linalg.norm(jacobian, axis=0)
        is_blind = free & (norms <= RESOLVED * error) & ~normals.any(axis=0)
        if not len(kept := np.flatnonzero(free & ~is_blind)):
            return cls(np.zeros((n, 0)), np.zeros((n, 0)), is_blind)

        units = np.where(norms > 0, norms, norms.max() + TINY)[kept]
        basis = np.eye(len(kept))
        if len(normals):
            basis = null_space(unit_rows(normals[:, kept] / units), rcond=1e-7)
        triangle = np.linalg.qr(jacobian[:, kept] / units, mode="r") @ basis
        _, found, right = np.linalg.svd(triangle)
        singular, directions = np.pad(found, (0, len(right) - len(found))), basis @ right.T
        doubt = np.sqrt((error[kept] / units) ** 2 @ directions**2)
        resolved = singular > RESOLVED * doubt

        root, lost = np.zeros((n, resolved.sum())), np.zeros((n, (~resolved).sum()))
        root[kept] = directions[:, resolved] / singular[resolved] / units[:, np.newaxis]
        # An error in the Jacobian tilts a null direction towards those that are weakly determined.
        tilt = np.abs(root[kept]).sum(axis=1) * units * doubt[~resolved].max(initial=0)
        shares = np.linalg.norm(directions[:, ~resolved], axis=1)
        involved = shares > np.clip(RESOLVED * tilt, INVOLVED, 0.1)
        lost[kept[involved]] = directions[involved][:, ~resolved]
        return cls(root, lost, is_blind, bool(np.any(doubt[~resolved] > BLURRED)))

    @property
    def rank(self) -> int:
        return int(self.root.shape[1])

    def reasons(self, names: Sequence[str]) -> dict[int, str]:
        """For each variable that is not determined."""
        blind = np.flatnonzero(self.is_blind).tolist()
        reasons = dict.fromkeys(blind, "has no measurable effect on the fit")
        is_spare = self._to_fix()
        for k in np.flatnonzero(self.lost.any(axis=1)).tolist():
            together = np.abs(self.lost @ self.lost[k]) > INVOLVED**2
            partners = _listed(names, np.flatnonzero(together & (np.arange(len(names)) != k)))
            reasons[k] = f"the data determine it only together with {partners or 'others'}"
            reasons[k] += ", as far as the model's noise shows" * self.is_blurred
            if spare := _listed(names, np.flatnonzero(together & is_spare)):
                reasons[k] += f"; fix {spare}"
        return reasons

    def _to_fix(self) -> Mask:
        """As few variables as leave the others determined, by Gram-Schmidt with pivoting.

        The last of those that serve about as well is taken, lest rounding decide among them.
        """
        rows, chosen = self.lost, np.zeros(len(self.lost), bool)
        for _ in range(rows.shape[1]):
            shares = np.linalg.norm(rows, axis=1)
            k = np.flatnonzero(shares >= AS_GOOD * shares.max())[-1]
            chosen[k], direction = True, rows[k] / max(shares[k], TINY)
            rows = rows - np.outer(rows @ direction, direction)
        return chosen


def _listed(names: Sequence[str], variables: Indices) -> str:
    return listed([names[k] for k in variables], NAMED)

"""A Hessian for every output.

Keeping them apart, and not one for the Lagrangian, lets a single model serve any multipliers and
any merit function. Each also tends to have low rank or few entries, and so is learned quickly.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from parmin.problem.arrays import Array

DENSE_ENTRIES = 2_000_000
"""Beyond 16 MB of Hessians, updating them in full would cost the head more than it gains."""
MEMORY = 30
"""The secant updates that a compact curvature retains."""
LEAST_COSINE = 0.05
"""A rank-one update is the residual over this cosine, so below it a rank-two update is used."""


class Curvature(ABC):
    """m symmetric n-by-n matrices. Updates return a new object."""

    @staticmethod
    def zero(m: int, n: int) -> "Curvature":
        if m * n * n <= DENSE_ENTRIES:
            return Dense(np.zeros((m, n, n)))
        return Compact(np.zeros((m, n)), np.zeros((0, m, n)), np.zeros((0, m, n)))

    @property
    @abstractmethod
    def diagonal(self) -> Array:
        """Shape (m, n)."""

    @abstractmethod
    def times(self, vector: Array) -> Array:
        """Each matrix times the vector, shape (m, n)."""

    @abstractmethod
    def combined(self, weights: Array) -> Array:
        """The weighted sum of the matrices, shape (n, n)."""

    @abstractmethod
    def with_diagonal(self, diagonal: Array) -> Self: ...

    @abstractmethod
    def plus_symmetric(self, left: Array, right: Array) -> Self:
        """Add a b' + b a' to each matrix, with a and b its rows of the arguments."""

    @abstractmethod
    def dense(self) -> "Dense": ...

    def with_secant(self, step: Array, residual: Array, size: Array) -> Self:
        """Raise each matrix times `step` by its row of `residual`.

        The symmetric rank-one update keeps what earlier steps taught about a quadratic. Where it
        is ill-conditioned, Powell's symmetric Broyden update takes its place.
        """
        if not residual.any():
            return self
        along = residual @ step
        lengths = np.linalg.norm(residual * size, axis=1) * np.linalg.norm(step / size)
        rank_one = np.abs(along) > LEAST_COSINE * lengths
        right = np.where(rank_one[:, None], residual, step / size**2)
        right /= (right @ step)[:, None]
        return self.plus_symmetric(residual - along[:, None] / 2 * right, right)


@dataclass(frozen=True, eq=False)
class Dense(Curvature):
    matrices: Array

    @property
    def diagonal(self) -> Array:
        return np.diagonal(self.matrices, axis1=1, axis2=2)

    def times(self, vector: Array) -> Array:
        return self.matrices @ vector

    def combined(self, weights: Array) -> Array:
        return np.tensordot(weights, self.matrices, axes=1)

    def with_diagonal(self, diagonal: Array) -> Self:
        matrices, index = self.matrices.copy(), np.arange(diagonal.shape[1])
        matrices[:, index, index] = diagonal
        return replace(self, matrices=matrices)

    def plus_symmetric(self, left: Array, right: Array) -> Self:
        outer = left[:, :, None] * right[:, None, :]
        return replace(self, matrices=self.matrices + (outer + outer.transpose(0, 2, 1)))

    def dense(self) -> Self:
        return self


@dataclass(frozen=True, eq=False)
class Compact(Curvature):
    """A diagonal plus the latest symmetric updates, whose factors have shape (updates, m, n)."""

    base: Array
    left: Array
    right: Array

    @cached_property
    def diagonal(self) -> Array:
        diagonal: Array = self.base + 2 * np.einsum("pki,pki->ki", self.left, self.right)
        return diagonal

    def times(self, vector: Array) -> Array:
        product: Array = np.einsum("pki,pk->ki", self.left, self.right @ vector)
        product += np.einsum("pki,pk->ki", self.right, self.left @ vector)
        return product + self.base * vector

    def combined(self, weights: Array) -> Array:
        used, n = np.flatnonzero(weights), self.base.shape[1]
        left = (self.left[:, used] * weights[used, None]).reshape(-1, n)
        outer = left.T @ self.right[:, used].reshape(-1, n)
        combined: Array = np.diag(weights @ self.base) + outer + outer.T
        return combined

    def with_diagonal(self, diagonal: Array) -> Self:
        return replace(self, base=self.base + diagonal - self.diagonal)

    def plus_symmetric(self, left: Array, right: Array) -> Self:
        if len(self.left) == MEMORY:
            # Later updates correct earlier ones, so they cannot be dropped one at a time.
            restarted = Compact(self.diagonal, self.left[:0], self.right[:0])
            return replace(self, **vars(restarted.plus_symmetric(left, right)))
        lefts, rights = np.concatenate([self.left, [left]]), np.concatenate([self.right, [right]])
        return replace(self, left=lefts, right=rights)

    def dense(self) -> Dense:
        return Dense(np.array([self.combined(weights) for weights in np.eye(len(self.base))]))

"""The objective's derivatives at the answer, in the fields that SciPy has for them."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from parmin.problem.arrays import Array, Mask
from parmin.problem.results import Verdict


class InverseHessian(np.ndarray[Any, np.dtype[np.float64]]):
    """An array, as from SciPy's BFGS, that also answers as the operator of its L-BFGS-B does."""

    def todense(self) -> Array:
        return np.array(self)

    def matvec(self, vector: Array) -> Array:
        return np.asarray(self) @ vector

    __call__ = matvec

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from it is a plain array."""
        plain = np.asarray(array)
        return plain[()] if return_scalar else plain


def gradient_at(verdict: Verdict, free: Mask) -> Array:
    """NaN where it was not measured, as for a fixed variable."""
    measured, full = verdict.gradient, np.full(len(free), np.nan)
    if measured is None and verdict.iterate:
        measured = verdict.iterate.evaluation.gradients.get(0)
    if measured is not None:
        full[free] = measured
    return full


def inverse_hessian_at(verdict: Verdict, free: Mask) -> InverseHessian:
    """People take standard errors from it, so it is NaN unless it is measured and positive.

    A fixed variable has no error, and so a row of zeros.
    """
    inverse = np.broadcast_to(np.nan, (len(free), len(free)))
    if verdict.hessian is not None:
        with suppress(LinAlgError, ValueError):
            block = cho_solve(cho_factor(verdict.hessian), np.eye(len(verdict.hessian)))
            inverse = np.zeros(inverse.shape)
            inverse[np.ix_(free, free)] = (block + block.T) / 2
    return inverse.view(InverseHessian)

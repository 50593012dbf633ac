"""Residuals that come masked or complex, as the real numbers that are fitted.

A masked residual is left out. Complex ones count twice: first all the real parts of an array, and
then all the imaginary ones. The rows of the caller's Jacobian follow suit.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from parmin.problem.arrays import dense
from parmin.problem.errors import InputError

RESIDUALS = "residuals"


def with_real_residuals(returned: Any, gradient: Any = None) -> tuple[Any, Any]:
    """What `fun` and `jac` returned. Anything else that is amiss is left for others to refuse."""
    if not isinstance(returned, Mapping) or (given := returned.get(RESIDUALS)) is None:
        return returned, gradient
    is_named = isinstance(given, Mapping)
    named = given if is_named else {RESIDUALS: given}
    blocks = {name: _array(each) for name, each in named.items()}
    if not any(np.ma.is_masked(each) or np.iscomplexobj(each) for each in blocks.values()):
        return returned, gradient

    real = {name: _real_rows(each, np.ma.getdata(each).ravel()) for name, each in blocks.items()}
    returned = {**returned, RESIDUALS: real if is_named else real[RESIDUALS]}
    slopes = gradient if isinstance(gradient, Mapping) else {RESIDUALS: gradient}
    if slopes.get(RESIDUALS) is None:
        return returned, gradient
    return returned, {**slopes, RESIDUALS: _real_jacobians(blocks, slopes[RESIDUALS])}


def _array(given: Any) -> Any:
    if isinstance(given, np.ndarray):
        return given
    try:
        return np.ma.asarray(given)
    except (TypeError, ValueError):
        return np.array(None)


def _real_rows(residuals: Any, rows: Any) -> Any:
    """`rows` has one for each of the residuals."""
    kept = rows[~np.ma.getmaskarray(residuals).ravel()]
    return np.concatenate([kept.real, kept.imag]) if np.iscomplexobj(residuals) else kept


def _real_jacobians(blocks: Mapping[Any, Any], given: Any) -> dict[Any, Any]:
    """From one for each name, or one for all."""

    def matrix(jacobian: Any, count: int) -> Any:
        rows = np.asarray(dense(jacobian))
        if not count or rows.size % count or (rows.ndim == 2 and len(rows) != count):
            raise InputError(
                f"the derivative of the residuals has shape {rows.shape}, but must have a row for "
                f"each of the {count:,}, masked or not"
            )
        return rows.reshape(count, -1)

    if not isinstance(given, Mapping):
        ends = np.cumsum([each.size for each in blocks.values()])
        given = dict(zip(blocks, np.split(matrix(given, ends[-1]), ends[:-1]), strict=True))
    return {
        name: _real_rows(each, matrix(given[name], each.size))
        for name, each in blocks.items()
        if each.size and given.get(name) is not None
    }

"""Array types, and the one conversion from what users pass to them."""

import reprlib
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from parmin.problem.errors import InputError

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]

EPSILON = float(np.finfo(float).eps)
ROUNDING = 1e-14
"""The relative error of a number that a few operations have made."""
TINY = 1e-150
"""Stands in for a zero divisor. Its square does not underflow."""


def dense(value: Any) -> Any:
    """A sparse matrix as an array, and anything else as it is."""
    return value.toarray() if hasattr(value, "toarray") else value


def as_array(value: Any, name: str) -> Array:
    """A new array of floats. NumPy alone would take None for NaN and "1" for 1."""
    if isinstance(value, float) or (type(value) is np.ndarray and value.dtype.kind == "f"):
        return np.array(value, dtype=float)
    try:
        array: Any = np.ma.asarray(dense(value))
        boxed_numbers = array.dtype == object and all(hasattr(v, "__float__") for v in array.flat)
        if array.dtype.kind in "biuf" or boxed_numbers:
            return np.array(array.astype(float).filled(np.nan))
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must consist of real numbers, but is {reprlib.repr(value)}")


def as_margins(value: Any, name: str) -> Array:
    """The values of a constraint. False would pass for 0, at which every constraint holds."""
    if _has_truth_value(value):
        raise InputError(
            f"{name} is True or False, which does not tell how near the limit is; return the "
            "margin instead, such as `a - b` for `a >= b`"
        )
    return as_array(value, name).ravel()


def _has_truth_value(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_truth_value, value))
    return isinstance(value, bool) or getattr(getattr(value, "dtype", None), "kind", "") == "b"


def as_vector(value: object, name: str) -> Array:
    """A flat array from a number, a sequence, a row or a column."""
    array = as_array(value, name)
    if sum(length > 1 for length in array.shape) > 1:
        raise InputError(f"{name} must be a vector, but has shape {array.shape}; flatten it")
    return array.ravel()


def as_shape(value: object, shape: tuple[int, ...], name: str) -> Array:
    """An array of the given shape, give or take axes of length one."""
    array = as_array(value, name)
    if array.squeeze().shape != tuple(length for length in shape if length != 1):
        wanted = f"have shape {shape}" if shape else "be a single number"
        raise InputError(f"{name} must {wanted}, but has shape {array.shape}")
    return array.reshape(shape)


def one_for_each(given: object, n: int, name: str, forms: str) -> Sequence[object]:
    """From one entry for all n variables, or a sequence with one for each."""
    entries = given.tolist() if isinstance(given, np.ndarray) else given
    if isinstance(entries, str) or not isinstance(entries, Sequence):
        return [entries] * n
    if len(entries) != n:
        raise InputError(
            f"{name} has {len(entries)} entries, but x0 has {n}; give one for each variable, "
            f"with {forms}"
        )
    return entries


def unit_rows(rows: Array) -> Array:
    lengths: Array = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.maximum(lengths, TINY)

"""An array as the journal holds it: legible if it is short, and compact if it is long."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from parmin.problem.arrays import Array

LONGEST_LIST = 100
SINGLE, DOUBLE = "<f4", "<f8"


def packed(array: Array) -> Any:
    """Without loss, also of numbers that JSON does not have."""
    if array.size <= LONGEST_LIST and np.isfinite(array).all():
        return array.tolist()
    with np.errstate(all="ignore"):
        is_single = np.array_equal(array.astype(SINGLE), array, equal_nan=True)
    dtype = SINGLE if is_single else DOUBLE
    text = base64.b64encode(array.astype(dtype).tobytes()).decode()
    return {"dtype": dtype, "shape": list(array.shape), "base64": text}


def unpacked(given: Any) -> Array:
    if not isinstance(given, dict):
        return np.array(given, float)
    if given["dtype"] not in (SINGLE, DOUBLE):
        raise ValueError("the numbers are of no known type")
    data = base64.b64decode(given["base64"], validate=True)
    return np.frombuffer(data, given["dtype"]).astype(float).reshape(given["shape"])


def all_packed(arrays: Mapping[Any, Array]) -> dict[Any, Any]:
    return {name: packed(array) for name, array in arrays.items()}


def all_unpacked(given: Mapping[str, Any] | None) -> dict[str, Array]:
    return {name: unpacked(each) for name, each in given.items()} if given else {}

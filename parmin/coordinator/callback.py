"""The user's callback, in each of the forms that SciPy calls."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from parmin.coordinator.budget import Stop
from parmin.problem.constraints import takes
from parmin.problem.results import Status


@dataclass(frozen=True)
class WithState:
    """A callback that is to get `(x, state)` even if it could do with `x` alone."""

    callback: Callable[..., Any]

    def __call__(self, x: Any, state: OptimizeResult) -> Any:
        return self.callback(x, state)


def call_back(callback: Callable[..., Any], state: OptimizeResult) -> None:
    """Its parameters decide what it is passed. Raises `Stop` if it asks for the end."""
    names = set()
    with suppress(ValueError):  # Some built-in functions have no signature.
        names = set(inspect.signature(callback).parameters)
    try:
        if names == {"intermediate_result"}:
            callback(intermediate_result=state)
        elif takes(callback, 2) and not takes(callback, 1):
            answer = callback(state.x.copy(), state)
            if isinstance(answer, bool | np.bool_) and answer:
                raise Stop(Status.INTERRUPTED, "`callback` returned True.")
        else:
            callback(state.x)
    except StopIteration:
        raise Stop(Status.INTERRUPTED, "`callback` raised `StopIteration`.") from None

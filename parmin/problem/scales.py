"""What the caller says of the variables' scales."""

import reprlib
from collections.abc import Sequence
from typing import Final, Literal, TypeAlias

import numpy as np

from parmin.problem.arrays import Array, one_for_each
from parmin.problem.box import Box
from parmin.problem.errors import InputError

LOG: Final = "log"

Scale: TypeAlias = float | Literal["log"] | None
"""A change that is large for the variable, or that its ratios count, or nothing."""

NUMBERS = int, float, np.integer, np.floating
LARGEST = 1e50
"""The fourth power of a scale must not overflow."""
FINEST = 1e-12
"""The least scale beside the start. A hundredth of it still spans dozens of floats."""


def parse_scales(given: object, start: Array, box: Box, names: Sequence[str]) -> tuple[Scale, ...]:
    entries = one_for_each(given, len(start), "scale", "None for those that need none")
    return tuple(
        parse_scale(f"the scale of {names[index]}", *each)
        for index, each in enumerate(zip(entries, start, box.lower, box.upper, strict=True))
    )


def parse_scale(name: str, given: object, start: float, lower: float, upper: float) -> Scale:
    """A fixed variable has no use for one."""
    if given is None:
        return None
    if isinstance(given, str) and given == LOG:
        if lower <= 0 and lower < upper:
            raise InputError(
                f'{name} is "log", which needs a lower bound above 0, not {lower:g}; give the '
                "least value that matters, such as 1e-12"
            )
        return LOG if lower < upper else None
    if isinstance(given, bool) or not (isinstance(given, NUMBERS) and 0 < given < LARGEST):
        raise InputError(
            f'{name} must be "log" or a change that is large for the variable, as a number '
            f"between 0 and {LARGEST:g}, not {reprlib.repr(given)}"
        )
    if float(given) < FINEST * abs(start) and lower < upper:
        raise InputError(
            f"{name}, {float(given):g}, is lost in the rounding of its start, {start:g}; let the "
            "variable be the difference from that start"
        )
    return float(given) if lower < upper else None

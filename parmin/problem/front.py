"""A trade-off between objectives: the designs of which none is better than another in all."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parmin.problem.arrays import TINY, Array, Mask, as_shape, as_vector
from parmin.problem.errors import InputError, require_count
from parmin.problem.evaluation import Evaluation
from parmin.problem.fields import Fields
from parmin.problem.outputs import entry_names

POINTS = 20
MOST_POINTS = 500
LEAST_BULGE = 0.02
"""Of the range. A front that bulges less is straight, or hollow, and has no knee."""


@dataclass(frozen=True, eq=False)
class Design:
    """A feasible point of a front, with what the check has measured there."""

    evaluation: Evaluation
    is_checked: bool = False
    normal: Array | None = None
    """The weights of the objectives, in their own units, whose sum is level along the front."""
    active: Mask | None = None
    """Which of the evaluation's values are constraints that hold it back."""


@dataclass(frozen=True, eq=False)
class Front:
    """What a search has to show so far."""

    designs: tuple[Design, ...] = ()
    """In rising order of the first objective."""
    allowance: Array | None = None
    """The violation of each of an evaluation's values that counts as feasible."""
    precision: float = np.nan
    """The share of the range by which a checked design may miss a local front."""
    gaps: tuple[int, ...] = ()
    """With two objectives, the designs after which the front breaks off."""


@dataclass(frozen=True, eq=False)
class FrontRecord(Fields):
    """An entry of a front's `history`. Each array has a row for each design."""

    x: Array
    fun: Array
    nrounds: int
    checked: Mask


def require_points(points: Any) -> None:
    require_count("points", points, least=2)
    if points > MOST_POINTS:
        raise InputError(f"points is {points:,}, and the limit is {MOST_POINTS:,}; ask for fewer")


def parse_objectives(given: Any, source: str) -> tuple[tuple[str, ...], Array]:
    """Their names and values, from a list or a mapping."""
    if isinstance(given, Mapping):
        names = [str(name) for name in given]
        values = np.array([as_shape(v, (), f"the objective {k!r}") for k, v in given.items()])
    else:
        values = as_vector(given, "the objectives")
        names = entry_names("fun", len(values))
    if len(values) not in (2, 3):
        remedy = "use parmin.minimize for one" if len(values) < 2 else "put limits on the others"
        raise InputError(
            f"a front needs two or three objectives, as in {{'fun': [mass, sag]}}, but {source} "
            f"returned {len(values)}; {remedy}"
        )
    return tuple(names), values


def nondominated(fun: Array) -> Mask:
    """The rows that no other is as low as in all two or three columns. Of equal rows, the first."""
    is_kept, order = np.full(len(fun), False), np.lexsort(fun.T[::-1])
    # Kung's sweep (1975). Of the rows so far, these are the steps that the last two columns make.
    rising: list[float] = []
    falling: list[float] = []
    for row, (second, last) in zip(order.tolist(), fun[order][:, [1, -1]].tolist(), strict=True):
        start = end = bisect_right(rising, second)
        if start and falling[start - 1] <= last:
            continue
        while end < len(falling) and falling[end] >= last:
            end += 1
        rising[start:end], falling[start:end], is_kept[row] = [second], [last], True
    return is_kept


def knee(fun: Array) -> int | None:
    """The row that bulges furthest beyond the front's ends, in the objectives' ranges."""
    if len(fun) <= fun.shape[1]:
        return None
    shares = (fun - fun.min(axis=0)) / np.maximum(np.ptp(fun, axis=0), TINY)
    sums = shares.sum(axis=1)
    best = int(sums.argmin())
    return best if sums[best] < sums[shares.argmin(axis=0)].min() - LEAST_BULGE else None

"""The options that every method has, and how a mapping becomes a method's own."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Self

from parmin.problem.errors import InputError, require_choice, require_count, require_flag


@dataclass(frozen=True, kw_only=True)
class Options:
    accelerate: bool = True
    """False gives the paper's plain iteration."""
    maxiter: int = 1000
    """The most iterations, as counted by `nit`."""

    def __post_init__(self) -> None:
        require_flag("accelerate", self.accelerate)
        require_count("maxiter", self.maxiter, least=0)

    @classmethod
    def parse(cls, given: Mapping[str, Any] | None) -> Self:
        if not isinstance(given, Mapping | None):
            raise InputError(f"options must map names to values, but is {given!r}")
        for name in given or {}:
            require_choice("option", name, (field.name for field in fields(cls)))
        chosen = dict(given or {})
        if (maxiter := chosen.pop("maxiter", None)) is not None:
            chosen["maxiter"] = as_limit("maxiter", maxiter)
        return cls(**chosen)


def as_limit(name: str, value: Any) -> int:
    """A count, which SciPy's users also write as 1e3 or as infinity."""
    if isinstance(value, Real) and not isinstance(value, Integral):
        if float(value) == math.inf:
            return sys.maxsize
        value = math.floor(value) if float(value) >= 0 else value
    require_count(name, value, least=0)
    return int(value)

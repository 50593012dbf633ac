"""The options that every method has, and how a mapping becomes a method's own."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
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
        require_count("maxiter", self.maxiter)

    @classmethod
    def parse(cls, given: Mapping[str, Any] | None) -> Self:
        if not isinstance(given, Mapping | None):
            raise InputError(f"options must map names to values, but is {given!r}")
        for name in given or {}:
            require_choice("option", name, (field.name for field in fields(cls)))
        return cls(**(given or {}))

"""The methods. Each is a generator that runs on the head."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from parmin.inner import MINIMIZERS
from parmin.outer.direct import direct
from parmin.outer.multipliers import MultipliersOptions, multipliers
from parmin.outer.start import from_start
from parmin.problem.errors import InputError, require_choice
from parmin.problem.method import Method
from parmin.problem.options import Options
from parmin.problem.requests import Steps
from parmin.problem.results import Verdict


@dataclass(frozen=True)
class Entry:
    loop: Callable[..., Steps[Verdict]]
    """Called with a referee, the inner minimizer's class and the options."""
    options: type[Options]
    inners: tuple[str, ...]
    """The inner minimizers that it works with, the fastest first."""


METHODS = {
    "auto": Entry(multipliers, MultipliersOptions, ("quasi-newton", "chazan-miranker")),
    "chazan-miranker": Entry(direct, Options, ("chazan-miranker",)),
    "multipliers": Entry(multipliers, MultipliersOptions, ("quasi-newton", "chazan-miranker")),
}


def choose_method(
    name: str | None, inner: str | None, given: Mapping[str, Any] | None, grain: str, starts: int
) -> Method:
    name = "auto" if name is None else name.lower() if isinstance(name, str) else name
    require_choice("method", name, METHODS)
    entry = METHODS[name]
    inner = entry.inners[0] if inner is None else inner
    require_choice("inner minimizer", inner, MINIMIZERS)
    if inner not in entry.inners:
        raise InputError(f"method {name!r} has no use for inner={inner!r}; leave it out")
    options = entry.options.parse(given)
    loop = partial(entry.loop, inner=MINIMIZERS[inner], options=options)
    return Method(name, partial(from_start, loop))

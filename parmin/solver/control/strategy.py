"""From the caller's `method` and `inner` to what runs first, and the table of what takes over."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Self

from parmin.problem.errors import InputError, require_choice
from parmin.problem.evaluation import Evaluation
from parmin.problem.options import Options
from parmin.solver.methods.method import Trouble
from parmin.solver.methods.table import METHODS, MINIMIZERS, Constructor, Entry

STURDIEST = "chazan-miranker"
"""The inner minimizer that needs no smoothness, and so takes over when another stalls."""

FOR_RESIDUALS, FOR_KINKS, FOR_NOISE = "gauss-newton", "bundle", "response-surface"
FOR_EDGES = "edge-following"


class HandOvers(NamedTuple):
    first: str
    next: dict[tuple[str, Trouble], str]

    def handled(self, method: str) -> set[Trouble]:
        return {trouble for name, trouble in self.next if name == method}


@dataclass(frozen=True)
class Strategy:
    name: str
    """As `result.method` gives it: a method, perhaps "with" an inner minimizer."""
    inner: str | None
    options: Options
    fallbacks: tuple[str, ...]
    """Each takes over if the one before it stalls."""

    @classmethod
    def of(
        cls, method: str | None, inner: str | None, given: Mapping[str, Any] | None, grain: str
    ) -> Self:
        name = "auto" if method is None else method.lower() if isinstance(method, str) else method
        kind, named_inner = _parts(name) if isinstance(name, str) else (name, None)
        require_choice("method", kind, ["auto", *METHODS])
        if named_inner and inner not in (None, named_inner):
            raise InputError(f"method {name!r} names another minimizer than inner={inner!r}")
        if (inner := named_inner or inner) is not None:
            require_choice("inner minimizer", inner, MINIMIZERS)

        # There is no edge to follow until another method has met one.
        is_automatic = kind in ("auto", FOR_EDGES)
        if is_automatic:
            # An inner minimizer or a coarse grain asks for a method that has subproblems.
            has_subproblems = inner or grain in ("line-search", "subproblem")
            name = kind = "multipliers" if has_subproblems else "sqp"
        entry = METHODS[kind]
        if inner and inner not in entry.inners:
            raise InputError(
                f"method {kind!r} has no subproblems for inner={inner!r} to solve; leave `inner` "
                'out, or use method="multipliers"'
            )
        options = entry.options.parse(given)
        if inner:
            return cls(name, inner, options, ())

        inner = next(iter(entry.inners), None)
        if inner and grain == "line-search":
            inner = STURDIEST
        if inner and inner != STURDIEST:
            fallbacks = [FOR_KINKS] * options.accelerate + [f"{kind} with {STURDIEST}"]
        elif kind == STURDIEST:
            fallbacks = [FOR_KINKS] * options.accelerate
        else:
            fallbacks = [FOR_KINKS, f"multipliers with {STURDIEST}"] * is_automatic
        return cls(name, inner, options, tuple(fallbacks))

    @property
    def entry(self) -> Entry:
        return METHODS[_parts(self.name)[0]]

    def hand_overs(self, start: Evaluation) -> HandOvers:
        """The first evaluation shows whether there are residuals."""
        self._require_suitable(start)
        if not len(start.x):
            return HandOvers(self.name if self.entry.inners else "sqp", {})
        chain = [self.name, *self.fallbacks]
        if start.residuals is not None and self.name not in (FOR_RESIDUALS, FOR_NOISE):
            # Any other method sees only the loss. It goes first only if it was asked for, and can.
            goes_first = self.name != "sqp" and start.layout.loss.is_smooth
            chain.insert(len(chain) if goes_first else 0, FOR_RESIDUALS)

        table = {(name, Trouble.STALLED): successor for name, successor in pairwise(chain)}
        table |= {(name, Trouble.NOISY_END): FOR_NOISE for name in chain if name != FOR_NOISE}
        table |= {(name, Trouble.EDGE): FOR_EDGES for name in chain if name != FOR_NOISE}
        if FOR_KINKS in self.fallbacks:
            earlier = chain[: chain.index(FOR_KINKS)]
            table |= {(name, Trouble.KINK): FOR_KINKS for name in earlier}
        if FOR_KINKS in self.fallbacks and self.name != STURDIEST:
            table[self.name, Trouble.NOISY_SLOPES] = FOR_NOISE
        return HandOvers(chain[0], table)

    def constructor(self, name: str) -> Constructor:
        kind, inner = _parts(name)
        entry = METHODS[kind]
        options = self.options if entry is self.entry else entry.options()
        return entry.constructor(self.inner if name == self.name else inner, options)

    def _require_suitable(self, start: Evaluation) -> None:
        if len(start.values) > 1 and not self.entry.takes_constraints:
            raise InputError(
                "this method takes bounds only, but the problem has constraints; use "
                'method="multipliers" with inner="chazan-miranker"'
            )
        if self.name == FOR_RESIDUALS and start.residuals is None:
            raise InputError(
                f'method {FOR_RESIDUALS!r} needs residuals; return {{"residuals": ...}} from the '
                "function, or leave `method` out"
            )


def _parts(name: str) -> tuple[str, str | None]:
    kind, _, inner = name.partition(" with ")
    return kind, inner or None

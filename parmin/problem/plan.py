"""Everything a method may base its choice of points on, apart from their values."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from parmin.problem.arrays import Array, Mask
from parmin.problem.box import Box
from parmin.problem.evaluation import Evaluation
from parmin.problem.requests import CoarseGrain, Delegate, Search, Steps, T, merge

GRAINS = ("auto", "evaluation", "line-search", "subproblem")

STAND_INS = 3
SLIGHTLY = 1e-3
"""A step that falls short by this share gains as much, and tests a minimum as well."""


@dataclass(frozen=True, eq=False)
class Plan:
    start: Array
    box: Box
    n_workers: int
    grain: str = "auto"
    seed: int = 0
    tol: float = 1e-6
    noise: float | None = None
    """The relative error of the outputs, if the caller knows it."""
    is_random: bool = False
    """A search has seen one point give two answers."""
    differentiable: bool = False
    """The caller gave `jac`, so differences may turn out to be needless."""
    margins: Callable[[Array], Array] | None = None
    """The `keep_feasible` constraints, which are cheap, as values that must not be negative."""
    is_cautious: bool = False
    """Long steps have led onto a plateau."""
    names: tuple[str, ...] = ()
    """Of the variables, for messages."""
    logarithms: tuple[int, ...] = ()
    """The variables that stand for the logarithms of the caller's."""
    earlier: Sequence[Evaluation] = ()
    """What other runs have evaluated. Only the start of a method is given them."""
    asynchronous: bool = False
    """Requests may go on without points that are late, so it pays to name stand-ins."""
    share: Callable[[], int] | None = None
    """The workers that are this plan's now, if others hand theirs over as they end."""

    @property
    def is_log(self) -> Mask:
        return np.isin(np.arange(len(self.start)), self.logarithms)

    def name(self, variable: int) -> str:
        return self.names[variable] if self.names else f"x[{variable}]"

    def random(self, stream: int = 0) -> np.random.Generator:
        """A new generator that depends on the seed and `stream` alone, so that a replay agrees."""
        return np.random.default_rng([self.seed, stream])

    def rounds(self, evaluations: int) -> int:
        return math.ceil(evaluations / self.n_workers)

    def spare(self, evaluations: int) -> int:
        """The workers left idle in the last round of so many evaluations."""
        return int(-evaluations % self.n_workers)

    def short_of(self, x: Array, origin: Array) -> list[Array]:
        """Points to stand in for x, each slightly nearer the origin. What is on a bound stays."""
        if not self.asynchronous:
            return []
        back = (origin - x) * ((self.box.lower < x) & (x < self.box.upper))
        return [x + k * SLIGHTLY * back for k in range(1, STAND_INS + 1)]

    def delegates(self, count: int, grain: CoarseGrain) -> bool:
        """Whether `count` searches go out as tasks.

        Merging keeps more workers busy, unless the searches are many and of much the same
        length. Line searches are, and subproblems are not. Only the head can go on without a late
        point, so an asynchronous run keeps its searches there.
        """
        if self.asynchronous:
            return False
        crowded = grain == "line-search" and 1 < self.n_workers <= count
        return self.grain == grain or (self.grain == "auto" and crowded)

    def split(self, count: int) -> Self:
        """The plan for each of `count` generators that are merged."""
        return replace(self, n_workers=max(1, self.n_workers // count), share=None)

    def renewed(self) -> Self:
        """For a method's next iteration, with any workers that have been handed over."""
        return replace(self, n_workers=self.share()) if self.share else self

    def for_searches(self, count: int, grain: CoarseGrain) -> Self:
        """The plan for each of `count` searches that are given to `run_all`."""
        if self.delegates(count, grain):
            return replace(self, n_workers=1, grain="evaluation")
        return self.split(count)

    def run_all(
        self, searches: Sequence[Callable[[], Steps[T]]], grain: CoarseGrain
    ) -> Steps[list[T]]:
        if self.delegates(len(searches), grain):
            results: list[T] = yield Delegate([Search(begin, grain) for begin in searches])
            return results
        return (yield from merge(begin() for begin in searches))

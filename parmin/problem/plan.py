"""Everything a method may base its choice of points on, apart from their values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.box import Box
from parmin.problem.requests import CoarseGrain, Delegate, Search, Steps, T, merge

GRAINS = ("auto", "evaluation", "line-search", "subproblem")


@dataclass(frozen=True, eq=False)
class Plan:
    start: Array
    box: Box
    n_workers: int
    grain: str = "auto"
    seed: int = 0
    tol: float = 1e-6
    differentiable: bool = False
    """The caller gave `jac`, so differences may turn out to be needless."""

    def random(self) -> np.random.Generator:
        """A new generator that depends on the seed alone, so that a replay agrees."""
        return np.random.default_rng(self.seed)

    def rounds(self, evaluations: int) -> int:
        return math.ceil(evaluations / self.n_workers)

    def spare(self, evaluations: int) -> int:
        """The workers left idle in the last round of so many evaluations."""
        return int(-evaluations % self.n_workers)

    def delegates(self, count: int, grain: CoarseGrain) -> bool:
        """Whether `count` searches go out as tasks. With workers to spare, merging uses more."""
        return self.grain == grain or (self.grain == "auto" and 1 < self.n_workers <= count)

    def share(self, count: int, grain: CoarseGrain) -> Self:
        """The plan for each of `count` searches that run at once."""
        workers = 1 if self.delegates(count, grain) else max(1, self.n_workers // count)
        return replace(self, n_workers=workers)

    def run_all(self, searches: Sequence[Search[T]], grain: CoarseGrain) -> Steps[list[T]]:
        if self.delegates(len(searches), grain):
            results: list[T] = yield Delegate(searches, grain)
            return results
        return (yield from merge(search() for search in searches))

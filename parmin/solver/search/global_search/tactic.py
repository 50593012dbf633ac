"""What the tactics of a search have in common."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from parmin.problem.arrays import Array, Indices
from parmin.problem.requests import Steps, evaluate
from parmin.solver.search.global_search.survey import Survey
from parmin.solver.search.minima import Minima


class Launch(NamedTuple):
    """A solve that a tactic asks for."""

    x: Array
    stride: float
    """The length of its first step, as a share of each variable's range."""
    persists: bool = False


class Tactic(ABC):
    def __init__(self, survey: Survey, minima: Minima, random: np.random.Generator) -> None:
        self.survey, self.minima, self.random = survey, minima, random
        self.n, self.width = len(survey.domain.widths), survey.domain.plan.n_workers
        self.spent, self.credit = 0, 0.0

    @property
    def promise(self) -> float:
        return 1.0

    @property
    def turn(self) -> float:
        return (self.spent + self.n + 1) / (self.promise * (1 + self.credit))

    @abstractmethod
    def next_move(self) -> Launch | Steps[None] | None:
        """A solve, or points of its own. None if it has to wait."""

    def look_at(self, places: Array, is_scattered: bool = False) -> Steps[Indices]:
        found = yield from evaluate(map(self.survey.domain.point, places))
        return self.survey.add(found, is_scattered, is_spent=True)


def folded(places: Array) -> Array:
    """Reflected into the unit cube."""
    return 1 - np.abs(1 - np.abs(places) % 2)

"""A tactic says where to look and where to start solves. The search decides when it has a turn."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from parmin.problem.arrays import Array, Indices
from parmin.solver.search.global_search.survey import Origin, Survey
from parmin.solver.search.minima import Minima, Minimum

SHORTEST_STRIDE, LONGEST_STRIDE = 0.01, 0.2
"""The longest passes over small ripples, and seldom leaves a wide basin."""


@dataclass(frozen=True, eq=False)
class Look:
    """Evaluate these points. The reply is the survey's rows of those that worked."""

    points: Sequence[Array]
    origin: Origin


@dataclass(frozen=True, eq=False)
class Launch:
    """Start a solve. The tactic does not wait for it."""

    x: Array
    stride: float
    """The length of its first step, as a share of each variable's range."""
    fun: float = np.inf
    """At x, if that is known to be feasible."""
    resumes: Minimum | None = None
    """Where a solve was dropped. This one goes on from there, although it cannot win."""


Moves: TypeAlias = Generator[Look | Launch | None, Any, None]
"""None passes the turn."""


class Tactic(ABC):
    def __init__(self, survey: Survey, minima: Minima, random: np.random.Generator) -> None:
        self.survey, self.minima, self.random = survey, minima, random
        self.n, self.width = len(survey.domain.widths), survey.domain.plan.n_workers
        self.promise = 1.0
        """Its claim on the workers, by its own account."""
        self.running = 0
        """Its solves that have not ended."""

    @abstractmethod
    def moves(self) -> Moves:
        """They never end."""

    def look(self, places: Array, origin: Origin) -> Generator[Look, Any, Indices]:
        """At places in the unit cube. Those outside it are reflected in."""
        rows: Indices = yield Look(list(map(self.survey.domain.point, folded(places))), origin)
        return rows

    def launch(self, row: int, stride: float | None = None) -> Launch:
        """A point that is lower than those around it has its minimum between them, so by default
        the first step goes no further.
        """
        self.survey.is_spent[row] = True
        stride = min(max(stride or self.survey.spacing(row), SHORTEST_STRIDE), LONGEST_STRIDE)
        return Launch(self.survey.x[row], stride, self.survey.feasible_fun(row))


def folded(places: Array) -> Array:
    """Reflected into the unit cube."""
    return 1 - np.abs(1 - np.abs(places) % 2)

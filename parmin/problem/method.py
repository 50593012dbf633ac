"""A method, as the coordinator sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from parmin.problem.arrays import Array
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps
from parmin.problem.results import Verdict

Solver: TypeAlias = Callable[[Plan, Array], Steps[Verdict]]
"""A local solve from one start."""


@dataclass(frozen=True)
class Method:
    name: str
    steps: Callable[[Plan], Steps[Verdict]]
    """Yields an `Iterate` for the start and after each iteration, between its evaluations."""

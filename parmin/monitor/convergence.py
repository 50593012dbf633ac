"""What is plotted of a history, whatever draws it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from parmin.problem.problem import Labels
from parmin.problem.results import Record

_LEVEL_METHODS = "centers", "morrison"
"""Their parameter is a value of the objective. That of the others is a weight."""


@dataclass(frozen=True)
class Curve:
    title: str
    points: list[tuple[int, float]]
    """Rounds, and the value after them."""
    is_logarithmic: bool = False


def objective_curve(history: Sequence[Record], labels: Labels) -> Curve:
    known = [each for each in history if math.isfinite(each.fun)]
    return Curve(labels.objective, [(each.nrounds, labels.shown(each.fun)) for each in known])


def violation_curve(history: Sequence[Record]) -> Curve:
    known = [(each.nrounds, each.maxcv) for each in history if math.isfinite(each.maxcv)]
    return Curve("violation", known, is_logarithmic=any(maxcv > 0 for _, maxcv in known))


def parameter_curve(history: Sequence[Record], labels: Labels, method: str) -> Curve:
    given = [(each.nrounds, each.parameter) for each in history]
    known = [(n, value) for n, value in given if value is not None and math.isfinite(value)]
    if method.startswith(_LEVEL_METHODS):
        return Curve("level", [(n, labels.shown(value)) for n, value in known])
    return Curve("outer parameter", known, is_logarithmic=any(value > 0 for _, value in known))

"""What is plotted of a history, whatever draws it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from parmin.monitor.axis import Axis
from parmin.problem.problem import Labels
from parmin.problem.results import Record

_LEVEL_METHODS = "centers", "morrison"
"""Their parameter is a value of the objective. That of the others is a weight."""

MOST_STARTS = 6
"""No more can be told apart in one chart, or read in one line."""


@dataclass(frozen=True)
class Curve:
    title: str
    points: list[tuple[int, float]]
    """Rounds, and the value after them."""
    is_logarithmic: bool = False
    others: tuple["Curve", ...] = ()
    """Drawn on the same axes, each with its title in a legend."""
    goal: float | None = None
    """The value on which the lines close in, unless that is the last."""

    @property
    def lines(self) -> list["Curve"]:
        return [each for each in (self, *self.others) if each.points]

    @property
    def axis(self) -> Axis:
        values = [value for each in self.lines for _, value in each.points]
        if self.is_logarithmic:
            return Axis.logarithmic(values)
        return Axis.of_course(values, values[-1] if self.goal is None else self.goal)


def objective_curve(history: Sequence[Record], labels: Labels) -> Curve:
    known = [each for each in history if math.isfinite(each.fun)]
    return Curve(labels.objective, [(each.nrounds, labels.shown(each.fun)) for each in known])


def violation_curve(history: Sequence[Record]) -> Curve:
    known = [(each.nrounds, each.maxcv) for each in history if math.isfinite(each.maxcv)]
    return Curve("violation", known, is_logarithmic=any(maxcv > 0 for _, maxcv in known))


def iterate_curves(history: Sequence[Record], labels: Labels) -> list[Curve]:
    return [
        replace(objective_curve(history, labels), title=f"{labels.objective} of the iterate"),
        replace(violation_curve(history), title="violation of the iterate"),
    ]


def shown_starts(iterates: Mapping[int, Sequence[Record]]) -> dict[str, Sequence[Record]]:
    """By caption. Of many starts, those that have moved last, since they are still at work."""
    latest = sorted(iterates, key=lambda start: (-iterates[start][-1].nrounds, start))
    return {f"start {start + 1}": iterates[start] for start in sorted(latest[:MOST_STARTS])}


def start_curves(iterates: Mapping[int, Sequence[Record]], labels: Labels) -> list[Curve]:
    """One chart of all the starts' objectives, and one of their violations."""
    starts = shown_starts(iterates).items()
    values = tuple(replace(objective_curve(each, labels), title=name) for name, each in starts)
    violations = tuple(replace(violation_curve(each), title=name) for name, each in starts)
    is_violated = any(each.is_logarithmic for each in violations)
    ends = [each[-1] for _, each in starts if math.isfinite(each[-1].fun)]
    goal = labels.shown(min(each.fun for each in ends)) if ends else None
    return [
        Curve(f"{labels.objective} of each start", [], others=values, goal=goal),
        Curve("violation of each start", [], is_violated, violations),
    ]


def parameter_curve(history: Sequence[Record], labels: Labels, method: str) -> Curve:
    given = [(each.nrounds, each.parameter) for each in history]
    known = [(n, value) for n, value in given if value is not None and math.isfinite(value)]
    if method.startswith(_LEVEL_METHODS):
        return Curve("level", [(n, labels.shown(value)) for n, value in known])
    return Curve("outer parameter", known, is_logarithmic=any(value > 0 for _, value in known))

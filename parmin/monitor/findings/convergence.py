"""What is plotted of a history, whatever draws it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from parmin.monitor.drawing.chart import Curve
from parmin.monitor.findings.minima import Minima
from parmin.monitor.text import evenly
from parmin.problem.arrays import Array
from parmin.problem.front import FrontRecord
from parmin.problem.problem import Labels
from parmin.problem.results import Record

_LEVEL_METHODS = "centers", "morrison"
"""Their parameter is a value of the objective. That of the others is a weight."""

MOST_STARTS = 6
"""No more can be told apart in one chart, or read in one line."""

SAMPLE = 60
"""Of a front's designs, and of its rounds. A dashboard compares all of those every second."""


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
    """By caption. Of many, none: the minima that they reach say more."""
    if len(iterates) > MOST_STARTS:
        return {}
    return {f"start {start + 1}": iterates[start] for start in sorted(iterates)}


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


def with_minima(best: Curve, minima: Minima) -> Curve:
    """The best value, and each minimum at the round in which it was first reached."""
    reached = sorted((each.nrounds, each.fun) for each in minima.found if each.nrounds is not None)
    if not (minima and reached and best.points):
        return best
    lines = replace(best, title="best"), Curve("minima", reached, is_scattered=True)
    return Curve(best.title, [], others=lines, goal=best.points[-1][1])


def front_curves(history: Sequence[FrontRecord]) -> list[Curve]:
    latest = {each.nrounds: each for each in history}.values()
    found = Curve("found", [(each.nrounds, len(each.fun)) for each in latest])
    checked = Curve("checked", [(each.nrounds, int(each.checked.sum())) for each in latest])
    return [shortfall_curve(history), Curve("designs", [], others=(found, checked))]


def shortfall_curve(history: Sequence[FrontRecord]) -> Curve:
    fronts = {each.nrounds: each.fun for each in history if len(each.fun)}
    last = np.array(evenly(list(fronts[max(fronts)]), SAMPLE) if fronts else [])
    gaps = [(nrounds, _shortfall(fronts[nrounds], last)) for nrounds in evenly([*fronts], SAMPLE)]
    return Curve("gap to the last front, in its ranges", gaps, is_logarithmic=True)


def _shortfall(fun: Array, last: Array) -> float:
    """The additive epsilon indicator: by how much `fun` must improve to match all of `last`."""
    ranges = np.ptp(last, axis=0)
    excess = (fun[:, None] - last) / np.where(ranges > 0, ranges, math.inf)
    return max(float(excess.max(axis=2).min(axis=0).max()), 0.0)


def parameter_curve(history: Sequence[Record], labels: Labels, method: str) -> Curve:
    given = [(each.nrounds, each.parameter) for each in history]
    known = [(n, value) for n, value in given if value is not None and math.isfinite(value)]
    if method.startswith(_LEVEL_METHODS):
        return Curve("level", [(n, labels.shown(value)) for n, value in known])
    return Curve("outer parameter", known, is_logarithmic=any(value > 0 for _, value in known))

"""One point, against its bounds and limits, in the user's terms."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby, zip_longest
from typing import Any, Self

import numpy as np

from parmin.coordinator.journal.limits import requirements
from parmin.coordinator.journal.subject import Subject
from parmin.monitor.text import number
from parmin.problem.arrays import Array
from parmin.problem.cases import split_case
from parmin.problem.evaluation import Block, Evaluation, Layout
from parmin.problem.problem import Labels
from parmin.problem.results import Status

NEAR = 1e-5
"""A value this close to a limit, relative to the limit, is on it."""

RELATIONS = {"lower": ">=", "upper": "<=", "equal": "="}

_FEASIBLE: dict[Status | None, bool] = {
    Status.SOLVED: True,
    Status.TARGET: True,
    Status.INFEASIBLE: False,
}
"""The solver knows the outputs' scales, so its verdict on a small violation stands."""


@dataclass(frozen=True)
class Binding:
    """A bound or a limit at a point."""

    name: str
    value: float
    side: str
    limit: float
    state: str
    slope: float | None
    """The change in the user's objective for each unit that the limit is raised."""

    @property
    def requirement(self) -> str:
        return relation(self.side, self.limit)

    @property
    def margin(self) -> float:
        return abs(self.limit - self.value)

    @property
    def relative_margin(self) -> float:
        return self.margin / abs(self.limit) if self.limit else math.inf

    @property
    def urgency(self) -> tuple[bool, bool, float]:
        return self.state == "violated", self.state == "active", -self.margin

    def row(self, labels: Labels) -> tuple[str, str, str, str, str]:
        return self.name, number(self.value), self.requirement, self.state, self.gain(labels)

    def gain(self, labels: Labels) -> str:
        """What relaxing it would do, if that is known."""
        if not self.slope:
            return "" if self.slope is None else "nothing"
        change = "rises" if labels.maximize else "falls"
        move = "raised" if labels.shown(self.slope) < 0 else "lowered"
        return f"{labels.objective} {change} by {abs(self.slope):.4g} per unit it is {move}"


@dataclass(frozen=True)
class Design:
    x: list[float]
    fun: float
    """In the user's sign."""
    maxcv: float
    limits: list[Binding]
    """The nearer limit of each constrained output."""
    bounds: list[Binding]
    """Those that are active."""
    fun_error: float | None
    """Of a random objective's estimate."""

    @classmethod
    def of(cls, problem: Subject, result: Mapping[str, Any]) -> Self | None:
        """The result's point, without a journal."""
        if math.isnan(result["fun"]):
            return None
        layout = layout_of(result, problem)
        return cls.at(problem, evaluation_in(result, layout), np.zeros(layout.size), result)

    @classmethod
    def at(
        cls,
        problem: Subject,
        point: Evaluation,
        allowance: Array,
        result: Mapping[str, Any] | None = None,
    ) -> Self:
        # Away from a checked minimum, multipliers do not say what a limit costs.
        status = Status(result["status"]) if result else None
        multipliers = result["multipliers"] if result and status is Status.SOLVED else None
        nearest: dict[str, Binding] = {}
        for each in _limits(problem, point, allowance, multipliers, status):
            # Of an output's two limits, the further one says nothing.
            if each.name not in nearest or each.urgency > nearest[each.name].urgency:
                nearest[each.name] = each
        return cls(
            point.x.tolist(),
            problem.labels.shown(point.fun) + 0.0,
            point.maxcv + 0.0,
            list(nearest.values()),
            list(_bounds(problem, point.x, multipliers)),
            result.get("fun_error") if result else None,
        )

    @property
    def bindings(self) -> list[Binding]:
        """The limits and bounds that are active or violated."""
        return [each for each in self.limits if each.state != "inactive"] + self.bounds

    @property
    def inactive(self) -> list[Binding]:
        return [each for each in self.limits if each.state == "inactive"]

    @property
    def is_feasible(self) -> bool:
        return all(each.state != "violated" for each in self.limits)


def relation(side: str, limit: float) -> str:
    return f"{RELATIONS[side]} {number(limit)}"


def layout_of(result: Mapping[str, Any], problem: Subject) -> Layout:
    """From the names of its constraints. A front's equalities pass for inequalities."""
    names = [
        name if split_case(name, problem.cases)[1] else re.sub(r"\[\d+\]$", "", name)
        for name in result["constraints"]
    ]
    split = len(result["multipliers"]["ineq"]) if "multipliers" in result else len(names)
    ineq, eq = (
        tuple(Block(name, len(list(entries))) for name, entries in groupby(part))
        for part in (names[:split], names[split:])
    )
    return Layout(ineq, eq)


def evaluation_in(result: Mapping[str, Any], layout: Layout) -> Evaluation:
    values = np.array([result["fun"], *result["constraints"].values()], float)
    return Evaluation(np.array(result["x"], float), values, layout)


def _limits(
    problem: Subject,
    best: Evaluation,
    allowance: Array,
    multipliers: Mapping[str, Any] | None,
    status: Status | None,
) -> Iterator[Binding]:
    prices = [*multipliers["ineq"], *multipliers["eq"]] if multipliers else None
    violations = best.violations
    for index, each in enumerate(requirements(problem, best.layout), start=1):
        margin, price = float(best.values[index]), prices[index - 1] if prices else None
        near = abs(margin) <= max(allowance[index], NEAR * abs(each.limit))
        if near or violations[index] or price:
            is_excused = _FEASIBLE.get(status, near)
            state = "violated" if violations[index] and not is_excused else "active"
            slope = _slope(problem, each.side, price)
            yield Binding(each.output, each.value(margin), each.side, each.limit, state, slope)
        else:
            yield Binding(each.output, each.value(margin), each.side, each.limit, "inactive", None)


def _bounds(problem: Subject, x: Array, multipliers: Mapping[str, Any] | None) -> Iterator[Binding]:
    for index, allowed in zip_longest(np.flatnonzero(problem.free), problem.discrete):
        name, value = problem.labels.variables[index], float(x[index])
        for side, bound in ("lower", problem.lower[index]), ("upper", problem.upper[index]):
            # A discrete variable has no slope, and so its bound has no price.
            price = multipliers[side][index] if multipliers and not allowed else None
            if price or math.isclose(value, bound, rel_tol=NEAR):
                slope = _slope(problem, side, price)
                yield Binding(name, value, side, float(bound), "active", slope)


def _slope(problem: Subject, side: str, multiplier: float | None) -> float | None:
    if multiplier is None:
        return None
    return problem.labels.shown(-multiplier if side == "upper" else multiplier) + 0.0

"""The best point of a run, against its bounds and limits, in the user's terms."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby, zip_longest
from typing import Any, Self

import numpy as np

from parmin.coordinator.journal.limits import requirements
from parmin.coordinator.journal.reader import Journal, Subject
from parmin.coordinator.journal.replay import Replay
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
        return f"{RELATIONS[self.side]} {number(self.limit)}"

    @property
    def margin(self) -> float:
        return abs(self.limit - self.value)

    @property
    def relative_margin(self) -> float:
        return self.margin / abs(self.limit) if self.limit else math.inf

    @property
    def urgency(self) -> tuple[bool, bool, float]:
        return self.state == "violated", self.state == "active", -self.margin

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
    def best_in(cls, journal: Journal, result: Mapping[str, Any] | None) -> Self | None:
        """The result's point or, for want of one, the best that has been evaluated."""
        if not journal.layout:
            return None
        problem, allowance = journal.sittings[-1].problem, allowance_in(journal)
        if result and result["fun"] is not None:
            return cls.at(problem, _evaluation_in(result, journal.layout), allowance, result)
        best = _latest_estimate(journal) or _replay(journal).best()
        return cls.at(problem, best, allowance) if best else None

    @classmethod
    def of(cls, problem: Subject, result: Mapping[str, Any]) -> Self | None:
        """The result's point, without a journal."""
        if math.isnan(result["fun"]):
            return None
        layout = layout_of(result, problem)
        return cls.at(problem, _evaluation_in(result, layout), np.zeros(layout.size), result)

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


def _evaluation_in(result: Mapping[str, Any], layout: Layout) -> Evaluation:
    values = np.array([result["fun"], *result["constraints"].values()], float)
    return Evaluation(np.array(result["x"], float), values, layout)


def is_random(journal: Journal) -> bool:
    """Whether repeats of a point have differed. The lowest evaluation is then only the luckiest."""
    return bool(np.any(_replay(journal).scatter()))


def _replay(journal: Journal) -> Replay:
    return Replay(journal, np.full(len(journal.sittings[-1].problem.start), True))


def _latest_estimate(journal: Journal) -> Evaluation | None:
    """Of a random model: the method's iterate, with the mean of the samples there."""
    if not (journal.iterations and is_random(journal)):
        return None
    x = journal.iterations[-1].record.x
    evaluations = (entry.evaluation for entry in journal.entries)
    alike = (each for each in evaluations if each.ok and each.layout == journal.layout)
    samples = [each for each in alike if np.array_equal(each.x, x)]
    if not samples:
        return None
    return replace(samples[0], values=np.mean([each.values for each in samples], axis=0))


def allowance_in(journal: Journal) -> Array:
    """The violation of each output that counts as feasible."""
    size = journal.layout.size if journal.layout else 1
    measured = (each.allowance for each in reversed(journal.iterations))
    return next((each for each in measured if each is not None), np.zeros(size))


def is_feasible(evaluation: Evaluation, allowance: Array) -> bool:
    return bool(np.all(evaluation.violations <= allowance))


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

"""The best point of a run, against its bounds and limits, in the user's terms."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, Self

import numpy as np

from parmin.coordinator.journal.limits import requirements
from parmin.coordinator.journal.reader import Journal, Subject
from parmin.coordinator.journal.replay import Replay
from parmin.monitor.text import number
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.problem import Labels
from parmin.problem.results import Status

NEAR = 1e-5
"""A value this close to a limit, relative to the limit, is on it."""

RELATIONS = {"lower": ">=", "upper": "<=", "equal": "="}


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
    bindings: list[Binding]
    """Those that are active or violated."""
    inactive: list[Binding]
    """The nearer limit of each other constrained output."""
    fun_error: float | None
    """Of a random objective's estimate."""

    @classmethod
    def best_in(cls, journal: Journal, result: Mapping[str, Any] | None) -> Self | None:
        """The result's point or, for want of one, the best that has been evaluated."""
        if not journal.layout:
            return None
        problem = journal.sittings[-1].problem
        best: Evaluation | None
        if result and result["fun"] is not None:
            values = np.array([result["fun"], *result["constraints"].values()], float)
            best = Evaluation(np.array(result["x"], float), values, journal.layout)
        elif not (best := _latest_estimate(journal) or _replay(journal).best()):
            return None
        # Away from a checked minimum, multipliers do not say what a limit costs.
        multipliers = (
            result["multipliers"] if result and result["status"] == Status.SOLVED else None
        )
        limits = list(_limits(problem, best, allowance_in(journal), multipliers))
        # Of an output's two limits, the further one says nothing.
        nearest = {each.name: each for each in sorted(limits, key=lambda each: -each.margin)}
        inactive = [each for each in nearest.values() if each.state == "inactive"]
        bindings = [
            *(each for each in limits if each.state != "inactive"),
            *_bounds(problem, best.x, multipliers),
        ]
        error = result.get("fun_error") if result else None
        fun = problem.labels.shown(best.fun) + 0.0
        return cls(best.x.tolist(), fun, best.maxcv + 0.0, bindings, inactive, error)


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
    problem: Subject, best: Evaluation, allowance: Array, multipliers: Mapping[str, Any] | None
) -> Iterator[Binding]:
    prices = [*multipliers["ineq"], *multipliers["eq"]] if multipliers else None
    violations = best.violations
    for index, each in enumerate(requirements(problem, best.layout), start=1):
        margin, price = float(best.values[index]), prices[index - 1] if prices else None
        near = abs(margin) <= max(allowance[index], NEAR * abs(each.limit))
        if near or violations[index] or price:
            state = "violated" if violations[index] and not (near or multipliers) else "active"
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

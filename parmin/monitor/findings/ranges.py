"""Where values lie between a variable's bounds."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from parmin.coordinator.journal.subject import Subject
from parmin.monitor.drawing.axis import Axis
from parmin.monitor.drawing.markup import Content, tag
from parmin.monitor.findings.fit_estimates import Estimates
from parmin.monitor.text import number, section
from parmin.problem.arrays import Array
from parmin.problem.problem import Problem
from parmin.problem.scales import LOG

STEADY = 1e-4
"""A variable that moves by less than this share of its size has not changed."""


@dataclass(frozen=True)
class Range:
    name: str
    lower: float = -math.inf
    upper: float = math.inf
    is_logarithmic: bool = False

    @property
    def is_bounded(self) -> bool:
        return self.lower < self.upper and math.isfinite(self.upper - self.lower)

    @property
    def ends(self) -> tuple[str, str]:
        lower, upper = (number(x) if math.isfinite(x) else "none" for x in (self.lower, self.upper))
        return lower, upper

    def share(self, value: float) -> float:
        """From 0 on the lower bound to 1 on the upper, on the variable's own scale."""
        return Axis.between(self.lower, self.upper, self.is_logarithmic).share(value)

    def place(self, value: float) -> str:
        """In words, if there is anything to say."""
        if self.lower == self.upper:
            return "fixed"
        return {self.lower: "on its lower bound", self.upper: "on its upper bound"}.get(value, "")

    def change(self, values: Array) -> float:
        """How much the values differ, as a share of the range or else of their size."""
        least, greatest = float(values.min()), float(values.max())
        if greatest - least <= STEADY * (size := max(abs(least), abs(greatest))):
            return 0.0
        if self.is_bounded:
            return self.share(greatest) - self.share(least)
        return (greatest - least) / size

    def gauge(self, value: float) -> Content:
        """A dot on a track. Without a range to draw, words."""
        if not self.is_bounded:
            return self.place(value)
        return self._track([self._dot(value, "edge" if self.place(value) else "dot", 5)])

    def comparison(self, values: Sequence[float]) -> Content:
        """A dot in its own colour for each value. Earlier ones are larger, so that none is hid."""
        if not self.is_bounded:
            return self.place(math.nan)
        dots = (self._dot(x, f"dot line{k}", 7 - 0.9 * k) for k, x in enumerate(values))
        return self._track(dots)

    def _dot(self, value: float, style: str, radius: float) -> Content:
        return tag("circle", cx=f"{self.share(value):.1%}", cy=7, r=f"{radius:g}", class_=style)

    def _track(self, dots: Iterable[Content]) -> Content:
        """That of a logarithmic variable has a notch at each power of ten."""
        track = tag("line", x2="100%", y1=7, y2=7, stroke_width=4, class_="rule")
        notches = (
            tag("line", x1=x, x2=x, y1=3, y2=11, class_="zero")
            for x in (f"{self.share(each):.1%}" for each in self._decades())
        )
        return tag("svg", track, *notches, *dots)

    def _decades(self) -> list[float]:
        if not self.is_logarithmic:
            return []
        first, last = math.ceil(math.log10(self.lower)), math.floor(math.log10(self.upper))
        return [10.0**k for k in range(first, last + 1)]


def ranges_of(problem: Subject | Problem) -> list[Range]:
    """One for each variable, the fixed ones too."""
    if isinstance(problem, Problem):
        free, expand = problem.simulation.free, problem.simulation.expand
        lower, upper = expand(problem.box.lower), expand(problem.box.upper)
    else:
        free, lower, upper = problem.free, problem.lower, problem.upper
    scales = dict(zip(np.flatnonzero(free).tolist(), problem.scales, strict=False))
    return [
        Range(name, float(lower[index]), float(upper[index]), scales.get(index) == LOG)
        for index, name in enumerate(problem.labels.variables)
    ]


def variable_rows(
    ranges: Sequence[Range], x: Iterable[float], estimates: Estimates | None = None
) -> list[tuple[str, str, str]]:
    """Each value with its error, or else with the bound that it rests on."""
    errors = (estimates.error(index) if estimates else "" for index in range(len(ranges)))
    return [
        (each.name, number(value), error or each.place(value))
        for each, value, error in zip(ranges, x, errors, strict=True)
    ]


def variables_section(
    ranges: Sequence[Range], x: Iterable[float], estimates: Estimates | None = None
) -> str:
    title = "Variables" + ", with their standard errors" * bool(estimates)
    return section(title, variable_rows(ranges, x, estimates))


def most_changing(ranges: Sequence[Range], points: Array, count: int) -> list[int]:
    """The variables that differ most among the points, shape (k, n), in their own order."""
    if not len(points):
        return []
    changes = np.array([each.change(column) for each, column in zip(ranges, points.T, strict=True)])
    return sorted(int(k) for k in np.argsort(-changes, kind="stable")[:count] if changes[k])

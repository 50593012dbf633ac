"""Where a value lies between its variable's bounds."""

import math
from dataclasses import dataclass

import numpy as np

from parmin.coordinator.journal.reader import Subject
from parmin.monitor.axis import Axis
from parmin.monitor.markup import Content, tag
from parmin.problem.scales import LOG


@dataclass(frozen=True)
class Range:
    name: str
    lower: float
    upper: float
    is_logarithmic: bool = False

    @property
    def is_bounded(self) -> bool:
        return self.lower < self.upper and math.isfinite(self.upper - self.lower)

    def share(self, value: float) -> float:
        """From 0 on the lower bound to 1 on the upper, on the variable's own scale."""
        return Axis.between(self.lower, self.upper, self.is_logarithmic).share(value)

    def place(self, value: float) -> str:
        """In words, if there is anything to say."""
        if self.lower == self.upper:
            return "fixed"
        return {self.lower: "on its lower bound", self.upper: "on its upper bound"}.get(value, "")

    def gauge(self, value: float) -> Content:
        """A dot on a track, which has a notch for each decade of a logarithmic variable."""
        if not self.is_bounded:
            return self.place(value)
        track = tag("line", x2="100%", y1=7, y2=7, stroke_width=4, class_="rule")
        notches = (
            tag("line", x1=x, x2=x, y1=3, y2=11, class_="zero")
            for x in (f"{self.share(each):.1%}" for each in self._decades())
        )
        style = "edge" if self.place(value) else "dot"
        dot = tag("circle", cx=f"{self.share(value):.1%}", cy=7, r=5, class_=style)
        return tag("svg", track, *notches, dot)

    def _decades(self) -> list[float]:
        if not self.is_logarithmic:
            return []
        first, last = math.ceil(math.log10(self.lower)), math.floor(math.log10(self.upper))
        return [10.0**k for k in range(first, last + 1)]


def ranges_of(problem: Subject) -> list[Range]:
    """One for each variable, the fixed ones too."""
    scales = dict(zip(np.flatnonzero(problem.free).tolist(), problem.scales, strict=False))
    columns = zip(problem.labels.variables, problem.lower, problem.upper, strict=True)
    return [
        Range(name, float(lower), float(upper), scales.get(index) == LOG)
        for index, (name, lower, upper) in enumerate(columns)
    ]

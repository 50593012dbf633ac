"""How the variables and the active limits change along a front or a sweep."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Self, TypeAlias
from xml.etree.ElementTree import Element

import numpy as np

from parmin.monitor.drawing.axis import Axis
from parmin.monitor.drawing.chart import Axes, grid
from parmin.monitor.drawing.markup import note, tag
from parmin.monitor.findings.ranges import Range, most_changing
from parmin.monitor.text import counted, number, shortened
from parmin.problem.arrays import Array, Mask

MOST_CHARTS = 24
"""Of variables, and again of limits."""


@dataclass(frozen=True, eq=False)
class Track:
    """One quantity, with an entry for each design. It is NaN where there is none."""

    name: str
    values: Array
    is_held: Mask
    """Whether it rests on a bound or a limit."""
    limits: Array | None = None
    is_logarithmic: bool = False
    surroundings: Sequence[float] = ()
    """Further values that its axis must hold."""
    is_bounded: bool = False

    @classmethod
    def of_variable(cls, variable: Range, values: Array, is_held: Mask, least: float) -> Self:
        """Its axis covers at `least` this share of its bounds."""
        surroundings = []
        if variable.is_bounded and not variable.is_logarithmic:
            middle, reach = np.nanmedian(values), least * (variable.upper - variable.lower)
            low = np.clip(middle - reach / 2, variable.lower, variable.upper - reach)
            # Bounds that are far wider than the values say nothing of what is a small change.
            surroundings = [low, low + reach] * bool(is_held.any() or reach < abs(middle))
        return cls(
            variable.name,
            values,
            is_held,
            None,
            variable.is_logarithmic,
            surroundings,
            variable.is_bounded,
        )

    @classmethod
    def of_limit(cls, name: str, values: Array, is_held: Mask, limits: Array) -> Self:
        """A value that rests on its limit is drawn there, or the axis would magnify the error."""
        return cls(name, np.where(is_held, limits, values), is_held, limits)

    @property
    def axis(self) -> Axis:
        limits = () if self.limits is None else self.limits
        drawn = np.concatenate([self.values, limits, self.surroundings])
        drawn = drawn[np.isfinite(drawn)]
        if self.is_logarithmic:
            return Axis.logarithmic(drawn)
        # Under one limit or between bounds, a value near zero is no reason for logarithms.
        is_plain = len({*limits}) == 1 or self.is_bounded
        return Axis.linear(drawn) if is_plain else Axis.spanning(drawn)


Drawing: TypeAlias = Callable[[Track], Element]


@dataclass(frozen=True, eq=False)
class Abscissa:
    """What the designs are drawn against."""

    caption: str
    axis: Axis
    places: Array
    breaks: Collection[int] = ()
    """The designs that are not joined to the next."""

    def marks(self, axes: Axes, track: Track) -> list[Element]:
        points = np.column_stack([self.places, track.values])
        is_known = np.isfinite(track.values)
        limits = [] if track.limits is None else self.lines(axes, track.limits, "level")
        return [
            *limits,
            *self.lines(axes, track.values),
            axes.dots(points[is_known & ~track.is_held]),
            axes.dots(points[is_known & track.is_held], "edge", 3),
        ]

    def chart(self, track: Track) -> Element:
        axes = Axes(self.axis, track.axis)
        return axes.figure(track.name, self.caption, {"": self.marks(axes, track)})

    def lines(self, axes: Axes, values: Array, style: str = "curve") -> list[Element]:
        pieces: list[list[tuple[float, float]]] = [[]]
        for row, point in enumerate(zip(self.places, values, strict=True)):
            if math.isfinite(point[1]):
                pieces[-1].append(point)
            if row in self.breaks or not math.isfinite(point[1]):
                pieces.append([])
        return [axes.line(piece, style) for piece in pieces if len(piece) > 1]


def variable_charts(
    ranges: Sequence[Range], points: Array, on_bounds: Mask, draw: Drawing, least: float = 0.0
) -> Iterator[Element]:
    """The `points` have a row for each design, which is NaN where there is none.

    An axis covers at `least` this share of the bounds, so that it does not magnify imprecision.
    """
    known = points[np.isfinite(points).all(axis=1)]
    changing = most_changing(ranges, known, len(ranges))
    shown = most_changing(ranges, known, MOST_CHARTS)
    yield grid(
        draw(Track.of_variable(ranges[k], points[:, k], on_bounds[:, k], least)) for k in shown
    )
    if on_bounds[:, shown].any():
        yield note("An orange mark rests on a bound.")
    if rest := len(changing) - len(shown):
        yield note(f"And {counted(rest, 'variable')} with less change, which parmin export lists.")
    if steady := sorted({*range(len(ranges))} - {*changing}):
        values = ", ".join(f"{ranges[k].name} = {number(known[0, k], 5)}" for k in steady)
        yield note(f"The same throughout: {shortened(values, 1000)}")


def limit_charts(tracks: Sequence[Track], draw: Drawing) -> Iterator[Element]:
    if not tracks:
        yield tag("p", "None.")
        return
    busiest = sorted(tracks, key=lambda track: -track.is_held.sum())[:MOST_CHARTS]
    yield grid(draw(track) for track in tracks if track in busiest)
    yield note("An orange mark rests on the limit.")
    if rest := len(tracks) - len(busiest):
        yield note(f"And {counted(rest, 'limit')} that fewer designs rest on.")


def stretches(is_held: Mask) -> str:
    """The rows, as in "0-4, 9"."""
    groups = groupby(enumerate(is_held), key=lambda each: each[1])
    runs = ([row for row, _ in group] for held, group in groups if held)
    return ", ".join(f"{run[0]}" + f"-{run[-1]}" * (len(run) > 1) for run in runs)

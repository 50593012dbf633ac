"""Line charts as SVG, which need neither a script nor a plotting library."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from xml.etree.ElementTree import Element

from parmin.monitor.convergence import Curve
from parmin.monitor.markup import tag

WIDTH, HEIGHT = 320, 190
RIGHT, TOP, BOTTOM = 306, 10, 154
DIGIT_WIDTH = 7

MOST_POINTS = 300
"""About one for each unit of width."""

MOST_DOTS = 50

LARGEST = 1e300
"""Values are drawn no further out, so that the span between two is finite."""


@dataclass(frozen=True)
class Axes:
    """From `first` to `last` across, and from the least of the `heights` to the greatest."""

    ticks: Mapping[float, str]
    heights: Mapping[float, str]
    first: float
    last: float

    def across(self, x: float) -> float:
        share = (_drawable(x) - self.first) / (self.last - self.first)
        return round(self._left + (RIGHT - self._left) * share, 1)

    def down(self, height: float) -> float:
        low, high = min(self.heights), max(self.heights)
        return round(BOTTOM - (BOTTOM - TOP) * (_drawable(height) - low) / (high - low), 1)

    def line(self, points: Iterable[tuple[float, float]]) -> Element:
        places = " ".join(f"{self.across(x)},{self.down(y)}" for x, y in points)
        return tag("polyline", points=places, class_="curve")

    def figure(self, title: str, caption: str, lines: Mapping[str, list[Element]]) -> Element:
        """Each of the `lines` gets a colour and, if it has a name, a place in the legend."""
        left = self._left
        parts = [tag("text", caption, x=(left + RIGHT) / 2, y=HEIGHT - 4, text_anchor="middle")]
        for height, label in self.heights.items():
            parts.append(tag("path", d=f"M{left} {self.down(height)}H{RIGHT}", class_="rule"))
            parts.append(tag("text", label, x=left - 6, y=self.down(height) + 4, text_anchor="end"))
        for tick, label in self.ticks.items():
            x = self.across(tick)
            parts.append(tag("text", label, x=x, y=BOTTOM + 16, text_anchor="middle"))
        parts += (tag("g", *marks, class_=f"line{k}") for k, marks in enumerate(lines.values()))
        legend = [tag("span", name, class_=f"line{k}") for k, name in enumerate(lines) if name]
        drawing = tag("svg", *parts, viewBox=f"0 0 {WIDTH} {HEIGHT}", role="img")
        key = tag("p", *legend, class_="legend") if legend else None
        return tag("figure", tag("figcaption", title), drawing, key)

    @property
    def _left(self) -> int:
        return 10 + DIGIT_WIDTH * max(4, *map(len, self.heights.values()))


def charts(curves: Iterable[Curve], nrounds: int = 0) -> Element:
    """Each reaches to its last point, or to `nrounds` if that is further."""
    return tag("div", *(_chart(each, nrounds) for each in curves if _lines(each)), class_="charts")


def round_step(span: float, count: int) -> float:
    """1, 2 or 5 times a power of ten, that covers the span in at most `count` steps."""
    power = 10.0 ** math.floor(math.log10(span / count))
    return next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power * count >= span)


def linear_ticks(low: float, high: float) -> dict[float, str]:
    """Labels by value, at least two of which enclose the range."""
    low, high = _drawable(low), _drawable(high)
    size = max(abs(low), abs(high))
    step = round_step(max(high - low, 1e-9 * size, 1 / LARGEST) if low < high else size or 1, 4)
    first = math.floor(low / step)
    ticks = [k * step for k in range(first, max(math.ceil(high / step), first + 1) + 1)]
    digits = max(6, math.ceil(math.log10(max(size / step, 1))) + 1)
    return {tick: f"{tick:.{digits}g}" for tick in ticks}


def _drawable(value: float) -> float:
    return min(max(float(value), -LARGEST), LARGEST)


def _lines(curve: Curve) -> list[Curve]:
    """Those that have points, and no more than can be seen."""
    return [
        replace(each, points=[*each.points[:-1:stride], each.points[-1]])
        for each in (curve, *curve.others)
        if (stride := math.ceil(len(each.points) / MOST_POINTS))
    ]


def _chart(curve: Curve, nrounds: int) -> Element:
    lines = _lines(curve)
    rounds, values = zip(*(point for line in lines for point in line.points), strict=True)
    heights, ticks = (_logarithmic if curve.is_logarithmic else _linear)(list(values))
    last = max(*rounds, nrounds, 1)
    steps = {float(tick): str(tick) for tick in range(0, last + 1, math.ceil(round_step(last, 6)))}
    axes, all_points, drawn = Axes(steps, ticks, 0, last), zip(rounds, heights, strict=True), {}
    for line in lines:
        points = list(islice(all_points, len(line.points)))
        dots = [
            tag("circle", cx=axes.across(x), cy=axes.down(y), r=2.3, class_="dot")
            for x, y in (points if len(points) <= MOST_DOTS else ())
        ]
        drawn[line.title if curve.others else ""] = [axes.line(points), *dots]
    return axes.figure(curve.title, "rounds", drawn)


def _linear(values: list[float]) -> tuple[list[float], dict[float, str]]:
    """The height of each value, and labels by height."""
    return values, linear_ticks(min(values), max(values))


def _logarithmic(values: list[float]) -> tuple[list[float], dict[float, str]]:
    """As `_linear`. Zero gets a line of its own, below the others."""
    exponents = [math.log10(value) for value in values if value > 0]
    if not exponents:
        return _linear(values)
    low, high = math.floor(min(exponents)), math.ceil(max(exponents))
    step = max(math.ceil((high - low) / 4), 1)
    ticks = {float(k): f"1e{k}" if k else "1" for k in range(low, max(high, low + 1) + step, step)}
    if len(exponents) < len(values):
        ticks[low - step] = "0"
    return [math.log10(value) if value > 0 else low - step for value in values], ticks

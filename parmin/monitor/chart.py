"""Line charts as SVG, which need neither a script nor a plotting library."""

import math
from collections.abc import Iterable
from dataclasses import replace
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


def charts(curves: Iterable[Curve], nrounds: int = 0) -> Element:
    """Each reaches to its last point, or to `nrounds` if that is further."""
    return tag("div", *(_chart(each, nrounds) for each in curves if _lines(each)), class_="charts")


def round_step(span: float, count: int) -> float:
    """1, 2 or 5 times a power of ten, that covers the span in at most `count` steps."""
    power = 10.0 ** math.floor(math.log10(span / count))
    return next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power * count >= span)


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
    low, high, last = min(ticks), max(ticks), max(*rounds, nrounds, 1)
    left = 10 + DIGIT_WIDTH * max(4, *map(len, ticks.values()))

    def across(nrounds: float) -> float:
        return round(left + (RIGHT - left) * nrounds / last, 1)

    def down(height: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * (height - low) / (high - low), 1)

    parts = [tag("text", "rounds", x=across(last / 2), y=HEIGHT - 4, text_anchor="middle")]
    for height, label in ticks.items():
        parts.append(tag("path", d=f"M{left} {down(height)}H{RIGHT}", class_="rule"))
        parts.append(tag("text", label, x=left - 6, y=down(height) + 4, text_anchor="end"))
    for tick in range(0, last + 1, math.ceil(round_step(last, 6))):
        parts.append(tag("text", str(tick), x=across(tick), y=BOTTOM + 16, text_anchor="middle"))
    all_places, legend = zip(map(across, rounds), map(down, heights), strict=True), []
    for index, line in enumerate(lines):
        places = list(islice(all_places, len(line.points)))
        marks = [tag("polyline", points=" ".join(f"{x},{y}" for x, y in places), class_="curve")]
        if len(places) <= MOST_DOTS:
            marks += [tag("circle", cx=x, cy=y, r=2.3, class_="dot") for x, y in places]
        parts.append(tag("g", *marks, class_=f"line{index}"))
        legend.append(tag("span", line.title, class_=f"line{index}"))
    drawing = tag("svg", *parts, viewBox=f"0 0 {WIDTH} {HEIGHT}", role="img")
    key = tag("p", *legend, class_="legend") if curve.others else None
    return tag("figure", tag("figcaption", curve.title), drawing, key)


def _linear(values: list[float]) -> tuple[list[float], dict[float, str]]:
    """The height of each value, and labels by height, at least two of which enclose them all."""
    values = [min(max(value, -LARGEST), LARGEST) for value in values]
    low, high = min(values), max(values)
    size = max(abs(low), abs(high))
    step = round_step(max(high - low, 1e-9 * size, 1 / LARGEST) if low < high else size or 1, 4)
    first = math.floor(low / step)
    ticks = [k * step for k in range(first, max(math.ceil(high / step), first + 1) + 1)]
    digits = max(6, math.ceil(math.log10(max(size / step, 1))) + 1)
    return values, {tick: f"{tick:.{digits}g}" for tick in ticks}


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

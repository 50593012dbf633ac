"""A fit over its data, and its residuals, as SVG of a size that does not grow with the data."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from parmin.monitor.axis import Axis
from parmin.monitor.chart import Axes, grid
from parmin.monitor.fit import FittedOutput, Misfit
from parmin.monitor.markup import tag
from parmin.problem.arrays import Array, Indices

MOST_DOTS = 150
"""Of more points, neighbours are drawn as one stroke from the least to the greatest, so that no
outlier is lost."""


def fit_charts(misfit: Misfit) -> Element:
    return grid((chart for each in misfit.shown for chart in _charts(each)), "pairs")


def _charts(output: FittedOutput) -> Iterator[Element]:
    x, data = output.positions, output.data
    if data:
        readings = data.readings[data.present]
        model = readings + output.deviations
        bars = data.units * (output.has_sigma and len(x) <= MOST_DOTS)
        axes = _axes(x, np.concatenate([readings - bars, readings + bars, model]))
        lines = {
            "data": _scatter(axes, x, readings, bars),
            "model": [_line(axes, x, model)],
        }
        yield axes.figure(output.name, output.axis, lines)
    axes = _axes(x, np.append(output.residuals, 0.0))
    zero = tag("path", d=f"M{axes.across(x[0])} {axes.down(0)}H{axes.across(x[-1])}", class_="zero")
    title = f"{output.name}: model less data" if data else output.name
    dots = _scatter(axes, x, output.residuals, np.zeros(len(x)))
    yield axes.figure(title + ", in sigmas" * output.has_sigma, output.axis, {"": [zero, *dots]})


def _axes(x: Array, y: Array) -> Axes:
    return Axes(Axis.linear([x.min(), x.max()]), Axis.linear([y.min(), y.max()]))


def _scatter(axes: Axes, x: Array, y: Array, bars: Array) -> list[Element]:
    if len(x) > MOST_DOTS:
        ends = ((x[group].mean(), y[group].min(), y[group].max()) for group in _groups(len(x)))
        return [_strokes(axes, ends, "band")]
    ends = (each for each in zip(x, y - bars, y + bars, strict=True) if each[1] < each[2])
    return [_strokes(axes, ends, "bar"), axes.dots(zip(x, y, strict=True), radius=2)]


def _strokes(axes: Axes, ends: Iterator[tuple[float, float, float]], style: str) -> Element:
    path = (f"M{axes.across(at)} {axes.down(low)}V{axes.down(high)}" for at, low, high in ends)
    return tag("path", d="".join(path), class_=style)


def _line(axes: Axes, x: Array, y: Array) -> Element:
    """Through the least and the greatest of each group of neighbours."""
    extremes = {
        group[pick(y[group])] for group in _groups(len(x)) for pick in (np.argmin, np.argmax)
    }
    return axes.line((x[index], y[index]) for index in sorted(extremes))


def _groups(count: int) -> list[Indices]:
    return np.array_split(np.arange(count), min(count, MOST_DOTS))

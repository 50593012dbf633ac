"""A fit over its data, its residuals and its profiles, as SVG whose size has a limit."""

from collections.abc import Iterator, Sequence
from itertools import islice
from xml.etree.ElementTree import Element

import numpy as np

from parmin.monitor.drawing.axis import Axis
from parmin.monitor.drawing.chart import Axes, grid
from parmin.monitor.drawing.markup import tag
from parmin.monitor.findings.fit import FittedOutput, Misfit
from parmin.monitor.findings.fit_estimates import Estimates, Profile
from parmin.problem.arrays import Array, Indices

MOST_DOTS = 150
"""Of more points, neighbours are drawn as one stroke from the least to the greatest, so that no
outlier is lost."""

MOST_PROFILES = 24
HEADROOM = 1.5
"""A profile is drawn up to this many times its threshold."""
SAMPLES = 81
WIDE = 30
"""A positive variable whose profile spans this ratio gets a logarithmic axis."""


def fit_charts(misfit: Misfit, estimates: Estimates | None) -> Element:
    """With the band of the `estimates`, in which the true curve lies at each place."""
    bands: Sequence[Array | None] = [None] * len(misfit.outputs)
    if estimates and estimates.band is not None:
        bands = np.split(estimates.band, np.cumsum([len(e.residuals) for e in misfit.outputs]))
    label = f"{estimates.level} band" if estimates else ""
    pairs = zip(misfit.shown, bands, strict=False)
    return grid((chart for each, band in pairs for chart in _charts(each, band, label)), "pairs")


def profile_charts(estimates: Estimates) -> Element:
    shown = islice(estimates.profiles.items(), MOST_PROFILES)
    return grid(_profile_chart(name, profile, estimates) for name, profile in shown)


def _charts(output: FittedOutput, band: Array | None, label: str) -> Iterator[Element]:
    x, data = output.positions, output.data
    widths = np.zeros(len(x)) if band is None else band
    if data:
        readings = data.readings[data.present]
        model, half = readings + output.deviations, widths * data.units
        bars = data.units * (output.has_sigma and len(x) <= MOST_DOTS)
        axes = _axes(x, np.r_[readings - bars, readings + bars, model - half, model + half])
        name = "model" if band is None else f"model, with its {label}"
        lines = {
            "data": _scatter(axes, x, readings, bars),
            name: [*_band(axes, x, model, half), _line(axes, x, model)],
        }
        yield axes.figure(output.name, output.axis, lines)
    axes, zeros = _axes(x, np.r_[output.residuals, -widths, widths]), np.zeros(len(x))
    zero = tag("path", d=f"M{axes.across(x[0])} {axes.down(0)}H{axes.across(x[-1])}", class_="zero")
    title = f"{output.name}: model less data" if data else output.name
    lines = {"": [zero, *_scatter(axes, x, output.residuals, zeros)]}
    if area := _band(axes, x, zeros, widths):
        lines[f"the model's {label}"] = area
    yield axes.figure(title + ", in sigmas" * output.has_sigma, output.axis, lines)


def _profile_chart(name: str, profile: Profile, estimates: Estimates) -> Element:
    """The root of the rise is nearly straight, so that is what is interpolated."""
    from scipy.interpolate import PchipInterpolator  # It is slow to import.

    values, first = np.unique(profile.values, return_index=True)
    rises, ceiling = profile.rises[first], HEADROOM * profile.threshold
    is_wide = values[0] > 0 and values[-1] > WIDE * values[0]
    x, y = values, rises
    if len(values) > 1:
        roots = np.sqrt(rises) * np.sign(values - values[np.argmin(rises)])
        inner, outer = (np.log, np.exp) if is_wide else (np.positive, np.positive)
        places = np.union1d(
            np.linspace(inner(values[0]), inner(values[-1]), SAMPLES), inner(values)
        )
        x, y = outer(places), PchipInterpolator(inner(values), roots)(places) ** 2
    x, y = x[y <= ceiling], y[y <= ceiling]

    across = Axis.logarithmic(x) if is_wide else Axis.linear(x)
    axes = Axes(across, Axis.linear([0.0, max(y.max(), profile.threshold)]))
    solved = zip(values[rises <= ceiling], rises[rises <= ceiling], strict=True)
    marks = [axes.level(profile.threshold), axes.line(zip(x, y, strict=True)), axes.dots(solved)]
    ends = estimates.interval(estimates.names.index(name))
    return axes.figure(f"{name}: {ends}", name, {"": marks})


def _band(axes: Axes, x: Array, centre: Array, half: Array) -> list[Element]:
    """Around the least and the greatest of each group of neighbours."""
    if not half.any():
        return []
    low, high = centre - half, centre + half
    outline = [(x[each].mean(), low[each].min(), high[each].max()) for each in _groups(len(x))]
    return [axes.band(*zip(*outline, strict=True))]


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

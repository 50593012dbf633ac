"""A front over the other evaluations, and how its designs change along it."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations
from xml.etree.ElementTree import Element

import numpy as np

from parmin.monitor.drawing.axis import Axis
from parmin.monitor.drawing.chart import LARGE, SMALL, Axes, grid
from parmin.monitor.drawing.markup import note, tag
from parmin.monitor.findings.along import Abscissa, Drawing, Track
from parmin.monitor.findings.front import Front
from parmin.monitor.text import number, printable
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation

SURROUNDINGS = 0.1
"""Of the front's range. Evaluations that lie further out would only make it small."""

SKETCH = 8, 44
"""Lines and characters."""


def front_charts(front: Front, evaluations: Sequence[Evaluation] = ()) -> Element:
    """Three objectives are drawn pair by pair."""
    if not len(front.fun):
        return tag("div")
    feasible, infeasible = _by_feasibility(front, evaluations)
    pairs = list(combinations(range(len(front.objectives)), 2))
    remarks = {
        "Grey dots are other evaluations.": len(feasible),
        "Red ones violate a limit.": len(infeasible),
        "A hollow design has not been checked.": len(pairs) == 1 and not front.checked.all(),
    }
    words = " ".join(remark for remark, applies in remarks.items() if applies)
    charts = (_chart(front, [*pair], feasible, infeasible) for pair in pairs)
    return tag("div", grid(charts, "wide"), note(words) if words else None)


def drawing_along(front: Front) -> Drawing:
    """A curve against the first objective or, over a surface, the shade of each design."""
    if len(front.objectives) == 2:
        return _abscissa(front, Axis.linear(front.fun[:, 0])).chart
    return partial(_map, front)


def sketch(front: Front) -> Iterator[str]:
    """The first two objectives, in characters."""
    lines, width = SKETCH
    across, up = (Axis.between(each.min(), each.max()) for each in front.fun.T[:2])
    rows = [[" "] * width for _ in range(lines)]
    for (x, y), is_checked in zip(front.fun[:, :2], front.checked, strict=True):
        row, column = round((lines - 1) * up.share(y)), round((width - 1) * across.share(x))
        rows[row][column] = "*" if is_checked else "o"
    yield printable(front.objectives[1])
    yield from ("|" + "".join(row).rstrip() for row in reversed(rows))
    yield f"+{'-' * width} {printable(front.objectives[0])}"


def _by_feasibility(front: Front, evaluations: Sequence[Evaluation]) -> tuple[Array, Array]:
    """Their objectives. What violates no more than a design of the front does is feasible."""
    objectives = np.array([each.objectives for each in evaluations], float)
    shown = front.labels.shown_objectives(objectives.reshape(-1, len(front.objectives)))
    violations = np.array([each.maxcv for each in evaluations])
    holds = violations <= violations[np.isin(shown[:, 0], front.fun[:, 0])].max(initial=0.0)
    return shown[holds], shown[~holds]


def _chart(front: Front, pair: list[int], feasible: Array, infeasible: Array) -> Element:
    points, is_curve = front.fun[:, pair], len(front.objectives) == 2
    others = np.concatenate([feasible, infeasible])
    across, up = (_surrounding(front.fun[:, k], others[:, k]) for k in pair)
    axes = Axes(across, up, LARGE if is_curve else SMALL)
    marks = [axes.cloud(infeasible[:, pair], "cloud failed"), axes.cloud(feasible[:, pair])]
    title = front.objectives[pair[1]]
    if is_curve:
        marks += _abscissa(front, across).lines(axes, points[:, 1])
        marks.append(axes.shades(points, front.checked.astype(float), radius=3.5))
    else:
        (third,) = {0, 1, 2} - {*pair}
        marks.append(axes.shades(points, _shares(front.fun[:, third])))
        title += f" (fuller: more {front.objectives[third]})"
    if front.knee is not None:
        marks.append(axes.ring(tuple(points[front.knee]), "knee"))
    return axes.figure(title, front.objectives[pair[0]], {"": marks})


def _surrounding(front: Array, others: Array) -> Axis:
    reach = SURROUNDINGS * np.ptp(front)
    near = others[(front.min() - reach <= others) & (others <= front.max() + reach)]
    return Axis.linear(np.concatenate([front, near]))


def _abscissa(front: Front, axis: Axis) -> Abscissa:
    return Abscissa(front.objectives[0], axis, front.fun[:, 0], front.gaps)


def _map(front: Front, track: Track) -> Element:
    points = front.fun[:, :2]
    axes = Axes(Axis.linear(points[:, 0]), Axis.linear(points[:, 1]))
    shades = axes.shades(points, _shares(track.values, track.is_logarithmic))
    held = axes.dots(points[track.is_held], "edge", 1.8)
    ends = f"{number(track.values.min(), 4)} (hollow) to {number(track.values.max(), 4)}"
    caption = f"{front.objectives[1]} against {front.objectives[0]}"
    return axes.figure(f"{track.name}: {ends}", caption, {"": [shades, held]})


def _shares(values: Array, is_logarithmic: bool = False) -> list[float]:
    return list(map(Axis.between(values.min(), values.max(), is_logarithmic).share, values))

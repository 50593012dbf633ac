"""The part of a report that shows a front."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from parmin.monitor.drawing.chart import charts, grid
from parmin.monitor.drawing.markup import Content, note, table, tag
from parmin.monitor.findings.along import limit_charts, variable_charts
from parmin.monitor.findings.convergence import front_curves
from parmin.monitor.findings.design import NEAR
from parmin.monitor.findings.front import Front
from parmin.monitor.findings.front_charts import drawing_along, front_charts
from parmin.monitor.findings.ranges import most_changing
from parmin.monitor.report.snapshot import Snapshot
from parmin.monitor.text import number

MOST_COLUMNS = 6
"""Of variables."""

MOST_ROWS = 10
"""Of variables at the knee, beside the chart."""

LEAST_SHOWN = 0.1
"""Of a variable's bounds. Designs are only near the front, so a smaller change may be chance."""


def front_part(run: Snapshot, front: Front) -> Iterator[Element]:
    overview = front_charts(front, run.evaluations)
    if front.knee is None:
        yield overview
    elif len(front.objectives) == 2:
        yield grid([overview, _knee(front, front.knee)], "beside")
    else:
        yield from (overview, _knee(front, front.knee))
    yield tag("h2", "Designs")
    captions, *rows = front.rows(MOST_COLUMNS)
    yield table(captions, rows)
    if len(front.ranges) > MOST_COLUMNS:
        yield note("These variables change most. parmin export --table front lists them all.")
    draw = drawing_along(front)
    bounds = run.problem.lower, run.problem.upper
    on_bounds = np.any([np.isclose(front.x, each, rtol=NEAR, atol=0) for each in bounds], axis=0)
    yield tag("h2", "Variables along the front")
    yield from variable_charts(front.ranges, front.x, on_bounds, draw, LEAST_SHOWN)
    yield tag("h2", "Active limits along the front")
    yield from limit_charts([each.track for each in front.active_limits], draw)
    yield tag("h2", "Convergence")
    yield charts(front_curves(run.journal.fronts), run.nrounds)


def _knee(front: Front, row: int) -> Element:
    x, ranges = front.x[row], front.ranges
    fits = len(ranges) <= MOST_ROWS
    shown = range(len(ranges)) if fits else most_changing(ranges, front.x, MOST_ROWS)
    objectives = zip(front.objectives, front.fun[row], strict=True)
    rows: list[tuple[Content, ...]] = [
        (tag("b", name), number(value, 5), "") for name, value in objectives
    ]
    rows += [(ranges[k].name, number(x[k], 5), ranges[k].gauge(x[k])) for k in shown]
    meaning = note("The front bulges most here: beyond it, each further gain costs more.")
    return tag("figure", tag("figcaption", f"The knee, design {row}"), table((), rows), meaning)

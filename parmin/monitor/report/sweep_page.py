"""The report of a sweep: the objective, the variables and the active limits against the value."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from parmin.monitor.drawing.axis import Axis
from parmin.monitor.drawing.chart import LARGE, Axes, grid
from parmin.monitor.drawing.markup import figures, note, state_word, table, tag
from parmin.monitor.findings.along import Abscissa, Track, limit_charts, variable_charts
from parmin.monitor.findings.design import RELATIONS, Binding, Design
from parmin.monitor.report.page import page
from parmin.monitor.report.sweep import Sweep, is_number, state_of, unsolved
from parmin.monitor.text import shortened, value_label


def sweep_html(sweep: Sweep, name: str = "") -> str:
    return page(name or sweep.key, _body(sweep, name))


def _body(sweep: Sweep, name: str) -> Iterator[Element]:
    yield tag("h1", name or f"Sweep of {sweep.key}")
    yield note(f"The best {sweep.objective} for each value of {sweep.key}")
    counts = {"values": len(sweep.values), **Counter(map(state_of, sweep.runs))}
    counts |= {"rounds": sweep.nrounds, "evaluations": sweep.nfev}
    yield figures({caption: f"{count:,}" for caption, count in counts.items()})
    drawn = _in_order(sweep)
    abscissa = _abscissa(drawn)
    if any(sweep.designs):
        yield grid([_objective_chart(drawn, abscissa)], "wide")
    yield tag("h2", "Values")
    captions, *rows = sweep.rows(0)
    yield table(captions, ([value, state_word(state), *rest] for value, state, *rest in rows))
    if reasons := unsolved(sweep):
        yield tag("h2", "Not solved")
        yield table((sweep.key, "why"), reasons)
    if np.isfinite(drawn.points).all(axis=1).any():
        yield tag("h2", "Variables")
        on_bounds = [
            [each.name in _held(design) for each in drawn.ranges] for design in drawn.designs
        ]
        yield from variable_charts(drawn.ranges, drawn.points, np.array(on_bounds), abscissa.chart)
        yield tag("h2", "Active limits")
        yield from limit_charts(_limit_tracks(drawn), abscissa.chart)


def _in_order(sweep: Sweep) -> Sweep:
    if not all(map(is_number, sweep.values)):
        return sweep
    order = np.argsort(sweep.values, kind="stable")
    values, runs = [sweep.values[k] for k in order], [sweep.runs[k] for k in order]
    return replace(sweep, values=values, runs=runs)


def _abscissa(sweep: Sweep) -> Abscissa:
    if all(map(is_number, sweep.values)):
        places = np.array(sweep.values, float)
        return Abscissa(sweep.key, Axis.spanning(places), places)
    # Words have no order, and nothing lies between two of them.
    rows = range(len(sweep.values))
    ticks = {float(row): shortened(value_label(sweep.values[row]), 16) for row in rows}
    return Abscissa(sweep.key, Axis(ticks, -0.5, len(rows) - 0.5), np.array(rows, float), rows)


def _objective_chart(sweep: Sweep, abscissa: Abscissa) -> Element:
    values = np.array([design.fun if design else math.nan for design in sweep.designs])
    track = Track(sweep.objective, values, np.full(len(values), False))
    axes = Axes(abscissa.axis, track.axis, LARGE)
    marks = abscissa.marks(axes, track)
    for place, value, run in zip(abscissa.places, values, sweep.runs, strict=True):
        if run.best and not run.best.is_feasible:
            marks.append(axes.barrier(place))
        elif run.best and run.state != "solved":
            marks.append(axes.ring((place, value), run.state))
    figure = axes.figure(track.name, abscissa.caption, {"": marks})
    if any(run.best and not run.best.is_feasible for run in sweep.runs):
        figure.append(note("At a red line, no feasible design was found."))
    return figure


def _limit_tracks(sweep: Sweep) -> list[Track]:
    """Of the limits that are active for any value."""
    limits = [{each.name: each for each in (d.limits if d else ())} for d in sweep.designs]
    active = {
        (each.name, each.side) for row in limits for each in row.values() if each.state == "active"
    }
    names = dict.fromkeys(name for row in limits for name in row)
    return [
        _limit_track(name, side, [row.get(name) for row in limits])
        for name in names
        for side in RELATIONS
        if (name, side) in active
    ]


def _limit_track(name: str, side: str, bindings: Sequence[Binding | None]) -> Track:
    values = [each.value if each else math.nan for each in bindings]
    limits = [each.limit if each and each.side == side else math.nan for each in bindings]
    is_held = [bool(each and (each.side, each.state) == (side, "active")) for each in bindings]
    return Track.of_limit(name, np.array(values), np.array(is_held), np.array(limits))


def _held(design: Design | None) -> set[str]:
    return {each.name for each in design.bounds} if design else set()

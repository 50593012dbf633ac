"""A sweep, as text, as a page and as CSV: what the answer does as one value of the job changes."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TextIO
from xml.etree.ElementTree import Element

import numpy as np

from parmin.monitor.drawing.axis import Axis
from parmin.monitor.drawing.chart import LARGE, Axes, grid
from parmin.monitor.drawing.markup import figures, note, state_word, table, tag
from parmin.monitor.findings.along import Abscissa, Track, limit_charts, variable_charts
from parmin.monitor.findings.design import RELATIONS, Binding, Design
from parmin.monitor.findings.ranges import Range, most_changing, ranges_of
from parmin.monitor.report.export import write_rows
from parmin.monitor.report.page import page
from parmin.monitor.report.snapshot import Snapshot
from parmin.monitor.text import counted, number, section, shortened, value_label
from parmin.problem.arrays import Array
from parmin.problem.words import listed

MOST_COLUMNS = 4
"""Of variables in a terminal, and of names in a cell."""


@dataclass(frozen=True, eq=False)
class Sweep:
    key: str
    values: Sequence[Any]
    runs: Sequence[Snapshot]
    """One for each value."""
    nrounds: int
    nfev: int
    """Of the whole sweep, whose solves share their rounds."""

    @cached_property
    def designs(self) -> list[Design | None]:
        """The feasible ones. The objective of any other point would mislead."""
        return [run.best if run.best and run.best.is_feasible else None for run in self.runs]

    @cached_property
    def ranges(self) -> list[Range]:
        """The widest of each variable, since the sweep may move a bound."""
        by_name: dict[str, Range] = {}
        for each in (each for run in self.runs for each in ranges_of(run.problem)):
            known = by_name.get(each.name, each)
            ends = min(known.lower, each.lower), max(known.upper, each.upper)
            by_name[each.name] = Range(each.name, *ends, known.is_logarithmic & each.is_logarithmic)
        return list(by_name.values())

    @cached_property
    def points(self) -> Array:
        """A row for each value, which is NaN if it has no feasible design."""
        points = np.full((len(self.runs), len(self.ranges)), math.nan)
        for row, run, design in zip(points, self.runs, self.designs, strict=True):
            if design:
                x = dict(zip(run.problem.labels.variables, design.x, strict=True))
                row[:] = [x.get(each.name, math.nan) for each in self.ranges]
        return points

    @property
    def objective(self) -> str:
        begun = (run.problem.labels for run in self.runs if run.problem.labels.variables)
        return " or ".join(dict.fromkeys(labels.objective for labels in begun)) or "objective"

    @property
    def tally(self) -> str:
        states = Counter(map(_state, self.runs))
        return ", ".join(f"{count:,} {state}" for state, count in states.items())

    def rows(self, columns: int) -> list[list[str]]:
        """The captions, and then a row for each value, with the variables that change most."""
        known = self.points[np.isfinite(self.points).all(axis=1)]
        shown = most_changing(self.ranges, known, columns)
        names = (self.ranges[k].name for k in shown)
        rows = [[self.key, "state", self.objective, *names, "active limits"]]
        for value, run, x in zip(self.values, self.runs, self.points, strict=True):
            outcome = [""] * (2 + len(shown))
            if run.best and run.best.is_feasible:
                variables = (number(x[k], 4) for k in shown)
                outcome = [number(run.best.fun), *variables, _names(run.best, "active")]
            elif run.best:
                outcome[0], outcome[-1] = "none", f"violates {_names(run.best, 'violated')}"
            rows.append([value_label(value), _state(run), *outcome])
        return rows


def sweep_text(sweep: Sweep) -> str:
    title = f"Sweep over {counted(len(sweep.values), 'value')}: {sweep.tally}"
    parts = [
        section(title, sweep.rows(MOST_COLUMNS)),
        section("Not solved", _unsolved(sweep)),
        f"{counted(sweep.nrounds, 'round')}, {counted(sweep.nfev, 'evaluation')}",
    ]
    return "\n\n".join(filter(None, parts))


def sweep_html(sweep: Sweep, name: str = "") -> str:
    return page(name or sweep.key, _body(sweep, name))


def write_sweep(sweep: Sweep, stream: TextIO) -> None:
    """A row for each value. One without a feasible design has its violation, and no point."""
    outputs = [
        {each.name: each.value for each in design.limits} if design else {}
        for design in sweep.designs
    ]
    names = list(dict.fromkeys(name for each in outputs for name in each))
    variables = (each.name for each in sweep.ranges)
    header = [sweep.key, *variables, sweep.objective, *names, "violation", "state"]
    rows = (
        [
            value if _is_number(value) else value_label(value),
            *x.tolist(),
            design and design.fun,
            *map(limited.get, names),
            run.best and run.best.maxcv,
            _state(run),
        ]
        for value, run, design, x, limited in zip(
            sweep.values, sweep.runs, sweep.designs, sweep.points, outputs, strict=True
        )
    )
    write_rows(header, rows, stream)


def _body(sweep: Sweep, name: str) -> Iterator[Element]:
    yield tag("h1", name or f"Sweep of {sweep.key}")
    yield note(f"The best {sweep.objective} for each value of {sweep.key}")
    counts = {"values": len(sweep.values), **Counter(map(_state, sweep.runs))}
    counts |= {"rounds": sweep.nrounds, "evaluations": sweep.nfev}
    yield figures({caption: f"{count:,}" for caption, count in counts.items()})
    drawn = _in_order(sweep)
    abscissa = _abscissa(drawn)
    if any(sweep.designs):
        yield grid([_objective_chart(drawn, abscissa)], "wide")
    yield tag("h2", "Values")
    captions, *rows = sweep.rows(0)
    yield table(captions, ([value, state_word(state), *rest] for value, state, *rest in rows))
    if unsolved := _unsolved(sweep):
        yield tag("h2", "Not solved")
        yield table((sweep.key, "why"), unsolved)
    if np.isfinite(drawn.points).all(axis=1).any():
        yield tag("h2", "Variables")
        on_bounds = [
            [each.name in _held(design) for each in drawn.ranges] for design in drawn.designs
        ]
        yield from variable_charts(drawn.ranges, drawn.points, np.array(on_bounds), abscissa.chart)
        yield tag("h2", "Active limits")
        yield from limit_charts(_limit_tracks(drawn), abscissa.chart)


def _in_order(sweep: Sweep) -> Sweep:
    if not all(map(_is_number, sweep.values)):
        return sweep
    order = np.argsort(sweep.values, kind="stable")
    values, runs = [sweep.values[k] for k in order], [sweep.runs[k] for k in order]
    return replace(sweep, values=values, runs=runs)


def _abscissa(sweep: Sweep) -> Abscissa:
    if all(map(_is_number, sweep.values)):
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


def _unsolved(sweep: Sweep) -> list[tuple[str, str]]:
    return [
        (value_label(value), shortened(run.message))
        for value, run in zip(sweep.values, sweep.runs, strict=True)
        if _state(run) not in ("solved", "target", "running", "not begun")
    ]


def _state(run: Snapshot) -> str:
    return run.state if run.problem.labels.variables else "not begun"


def _held(design: Design | None) -> set[str]:
    return {each.name for each in design.bounds} if design else set()


def _names(design: Design, state: str) -> str:
    return listed([each.name for each in design.limits if each.state == state], MOST_COLUMNS)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)

"""A sweep, and its text and CSV: what the answer does as one value of the job changes."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TextIO

import numpy as np

from parmin.monitor.findings.design import Design
from parmin.monitor.findings.ranges import Range, most_changing, ranges_of
from parmin.monitor.report.export import write_rows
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
        states = Counter(map(state_of, self.runs))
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
            rows.append([value_label(value), state_of(run), *outcome])
        return rows


def sweep_text(sweep: Sweep) -> str:
    title = f"Sweep over {counted(len(sweep.values), 'value')}: {sweep.tally}"
    parts = [
        section(title, sweep.rows(MOST_COLUMNS)),
        section("Not solved", unsolved(sweep)),
        f"{counted(sweep.nrounds, 'round')}, {counted(sweep.nfev, 'evaluation')}",
    ]
    return "\n\n".join(filter(None, parts))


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
            value if is_number(value) else value_label(value),
            *x.tolist(),
            design and design.fun,
            *map(limited.get, names),
            run.best and run.best.maxcv,
            state_of(run),
        ]
        for value, run, design, x, limited in zip(
            sweep.values, sweep.runs, sweep.designs, sweep.points, outputs, strict=True
        )
    )
    write_rows(header, rows, stream)


def unsolved(sweep: Sweep) -> list[tuple[str, str]]:
    return [
        (value_label(value), shortened(run.message))
        for value, run in zip(sweep.values, sweep.runs, strict=True)
        if state_of(run) not in ("solved", "target", "running", "not begun")
    ]


def state_of(run: Snapshot) -> str:
    return run.state if run.problem.labels.variables else "not begun"


def _names(design: Design, state: str) -> str:
    return listed([each.name for each in design.limits if each.state == state], MOST_COLUMNS)


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)

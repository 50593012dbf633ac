"""A front in the user's terms: its designs, its knee, and the limits that shape it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from parmin.coordinator.journal.limits import Requirement
from parmin.monitor.findings.along import Track, stretches
from parmin.monitor.findings.design import relation
from parmin.monitor.findings.ranges import Range, most_changing, variable_rows
from parmin.monitor.text import counted, evenly, number, section
from parmin.problem.arrays import Array, Mask
from parmin.problem.evaluation import Evaluation, Layout
from parmin.problem.front import MOST_POINTS, FrontRecord, knee
from parmin.problem.outputs import entry_names
from parmin.problem.problem import Labels

MOST_COLUMNS = 4
"""Of variables, beside the others in a terminal's 80 to 100 characters."""

DIGITS = 5
"""A front is located to a share of its range, so that more would mean nothing."""

NEAR = 1e-3
"""Until a run has ended, a limit is active if its margin is below this share of a large one."""

_NOTHING = FrontRecord(np.empty(0), np.empty(0), 0, np.empty(0, bool))


@dataclass(frozen=True, eq=False)
class Limit:
    requirement: Requirement
    margins: Array
    is_active: Mask

    @property
    def values(self) -> Array:
        return np.array([self.requirement.value(margin) for margin in self.margins])

    @property
    def track(self) -> Track:
        limits = np.full(len(self.margins), self.requirement.limit)
        # A design may lie a little inside a limit that holds it back, and is drawn where it is.
        is_on = self.is_active & np.isclose(self.values, limits, rtol=NEAR, atol=0)
        values = np.where(is_on, limits, self.values)
        return Track(self.requirement.output, values, self.is_active, limits)

    def row(self) -> tuple[str, str, str]:
        given = self.requirement
        return given.output, relation(given.side, given.limit), stretches(self.is_active)


@dataclass(frozen=True, eq=False)
class Front:
    """Each array has a row for each design."""

    labels: Labels
    """With the names of the objectives."""
    ranges: Sequence[Range]
    x: Array
    fun: Array
    """In the user's signs."""
    checked: Mask
    knee: int | None
    slopes: Array
    """Of the last objective against each of the others, in the user's signs. NaN if not known."""
    gaps: Sequence[int] = ()
    """The designs after which the front breaks off."""
    limits: Sequence[Limit] = ()

    @classmethod
    def so_far(
        cls, history: Sequence[FrontRecord], labels: Labels, ranges: Sequence[Range]
    ) -> Self:
        record = history[-1] if history else _NOTHING
        if len(record.x) and not labels.objectives:  # Reused designs precede every evaluation.
            labels = replace(labels, objectives=tuple(entry_names("fun", record.fun.shape[1])))
        fun = record.fun.reshape(len(record.x), len(labels.objectives))
        x = record.x.reshape(len(fun), len(ranges))
        slopes = np.full_like(fun[:, 1:], math.nan)
        middle = knee(fun) if len(fun) else None
        return cls(labels, ranges, x, labels.shown_objectives(fun), record.checked, middle, slopes)

    @classmethod
    def of(
        cls,
        result: Mapping[str, Any],
        labels: Labels,
        ranges: Sequence[Range],
        limits: Sequence[Requirement] = (),
    ) -> Self:
        """From a result, or from the plain data that the journal has of it.

        Without `limits`, one for each constraint, the constraints are taken for margins.
        """
        labels = replace(labels, objectives=tuple(result["objectives"]))
        x, fun, slopes = (np.array(result[key], float) for key in ("x", "fun", "slopes"))
        record = FrontRecord(x, fun, result["nrounds"], np.array(result["checked"], bool))
        front = cls.so_far([record], labels, ranges)
        signs = labels.shown_objectives(np.ones(len(labels.objectives)))
        margins, active = result["constraints"], result["active"]
        limits = limits or [Requirement(name, "lower", 0.0) for name in margins]
        return replace(
            front,
            knee=result["knee"],
            slopes=slopes.reshape(front.slopes.shape) * signs[-1:] * signs[:-1],
            gaps=result["gaps"],
            limits=[
                Limit(limit, np.array(margins[name], float), np.array(active[name], bool))
                for name, limit in zip(margins, limits, strict=False)
            ],
        )

    def with_limits(self, limits: Sequence[Requirement], evaluations: Sequence[Evaluation]) -> Self:
        """From the evaluations, among which are its designs."""
        margins = {each.x.tobytes(): each.values[1:] for each in evaluations}
        if not (len(self.x) and all(x.tobytes() in margins for x in self.x)):
            return self
        own = np.array([margins[x.tobytes()] for x in self.x])
        is_active = own <= NEAR * np.quantile(np.abs([*margins.values()]), 0.9, axis=0)
        return replace(self, limits=list(map(Limit, limits, own.T, is_active.T)))

    @property
    def objectives(self) -> tuple[str, ...]:
        return self.labels.objectives

    @property
    def active_limits(self) -> list[Limit]:
        return [each for each in self.limits if each.is_active.any()]

    @property
    def slope_names(self) -> list[str]:
        return [f"{self.objectives[-1]} per {name}" for name in self.objectives[:-1]]

    def figures(self) -> dict[str, str]:
        """Its size and its extent, by caption."""
        count, checked = len(self.x), int(self.checked.sum())
        shown = {"designs": f"{count:,}" + f" ({checked:,} checked)" * (0 < checked < count)}
        for name, values in zip(self.objectives, self.fun.T, strict=True) if count else ():
            shown[f"{name} from"] = f"{number(values.min(), 4)} to {number(values.max(), 4)}"
        return shown

    def rows(self, columns: int = MOST_COLUMNS, most: int = MOST_POINTS) -> list[list[str]]:
        """The captions, and then each design with the variables that change most.

        Of more than the `most` designs, it has an even sample and the knee.
        """
        variables = most_changing(self.ranges, self.x, columns)
        slopes = np.flatnonzero(np.isfinite(self.slopes).any(axis=0))
        captions = [self.slope_names[k] for k in slopes] + [self.ranges[k].name for k in variables]
        designs = {*evenly(range(len(self.x)), most), *([] if self.knee is None else [self.knee])}
        return [["", *self.objectives, *captions, ""]] + [
            [
                str(row),
                *(number(value, DIGITS) for value in self.fun[row]),
                *(number(s, 3) if math.isfinite(s) else "" for s in self.slopes[row, slopes]),
                *(number(value, 4) for value in self.x[row, variables]),
                ", ".join(self._remarks(row)),
            ]
            for row in sorted(designs)
        ]

    def sections(self) -> list[str]:
        """For a terminal."""
        if not len(self.x):
            return ["No feasible design has been found."]
        title = f"Front of {counted(len(self.x), 'design')}"
        if len(most_changing(self.ranges, self.x, MOST_COLUMNS)) < len(self.ranges):
            title += ", with the variables that change most"
        at_knee = [] if self.knee is None else variable_rows(self.ranges, self.x[self.knee])
        limits = [each.row() for each in self.active_limits]
        return [
            section(title, self.rows()),
            section("Variables at the knee", at_knee),
            section("Active limits, with the designs that rest on them", limits),
        ]

    def as_json(self) -> list[dict[str, Any]]:
        return [
            {
                "x": self.labels.by_name(self.x[row].tolist()),
                "fun": dict(zip(self.objectives, self.fun[row].tolist(), strict=True)),
                "slopes": {
                    name: slope if math.isfinite(slope) else None
                    for name, slope in zip(self.objectives, self.slopes[row].tolist(), strict=False)
                },
                "active": [each.requirement.output for each in self.limits if each.is_active[row]],
                "checked": bool(self.checked[row]),
                "knee": row == self.knee,
            }
            for row in range(len(self.x))
        ]

    def _remarks(self, row: int) -> Iterator[str]:
        if row == self.knee:
            yield "knee"
        if not self.checked[row]:
            yield "not checked"
        if row in self.gaps:
            yield "then a gap"


def with_objectives(labels: Labels, layout: Layout | None) -> Labels:
    """A Python function names the objectives of its front only when it returns them."""
    return replace(labels, objectives=layout.objectives) if layout and layout.objectives else labels

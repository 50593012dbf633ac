"""The result that the user gets: SciPy's, which shows itself as a short summary."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from scipy.optimize import OptimizeResult

from parmin.monitor.drawing.chart import charts
from parmin.monitor.drawing.markup import cell, embedded, note, table, tag, verdict
from parmin.monitor.findings.convergence import objective_curve, violation_curve
from parmin.monitor.findings.course import course
from parmin.monitor.findings.effects import Effects
from parmin.monitor.findings.fit import Misfit
from parmin.monitor.findings.fit_charts import fit_charts, profile_charts
from parmin.monitor.findings.fit_estimates import Estimates
from parmin.monitor.findings.front import Front, Limit
from parmin.monitor.findings.front_charts import front_charts
from parmin.monitor.findings.ranges import Range
from parmin.monitor.text import (
    counted,
    number,
    printable,
    shortened,
    spare_advice,
    waiting_advice,
    with_error,
)
from parmin.monitor.text import table as text_table
from parmin.problem.arrays import Array
from parmin.problem.problem import Labels, unnamed
from parmin.problem.words import listed

LONGEST_MESSAGE = 600

MOST_ENTRIES = 8
"""Of a longer vector, only the two ends are shown."""

MOST_DESIGNS = 30

_ALTERED = AttributeError, LookupError, TypeError, ValueError
"""What is raised if a result's owner has removed or replaced fields."""


class Result(OptimizeResult):  # type: ignore[misc]  # SciPy has no stubs.
    def __missing__(self, name: str) -> Any:
        """Some of SciPy's methods have these other names and views of the same facts."""
        if name == "allvecs":
            return [record.x for record in self["history"]]
        return self[{"niter": "nit", "constr_violation": "maxcv"}[name]]

    def __repr__(self) -> str:
        with suppress(*_ALTERED):
            rows = list(self._rows())
            width = max(len(name) for name, _ in rows)
            return "\n".join(
                f"{name:>{width}}{':' if name else ' '} {printable(text)}" for name, text in rows
            )
        return dict.__repr__(self)

    def _repr_html_(self) -> str | None:
        with suppress(*_ALTERED):
            heading = verdict(self.status.name.lower(), shortened(self.message, LONGEST_MESSAGE))
            if front := self._front():
                captions, *rows = front.rows(most=MOST_DESIGNS)
                costs = note(", ".join(f"{name}: {text}" for name, text in self._cost_rows()))
                parts = front_charts(front), table(captions, rows), costs
                return embedded(tag("div", heading, *parts))
            curves = [objective_curve(self.history, self._labels)]
            curves += [violation_curve(self.history)] if self.constraints else []
            fields = _fields([*self._point_rows(), *self._cost_rows()])
            return embedded(tag("div", heading, fields, charts(curves), *self._fit_charts()))
        return None

    @property
    def _labels(self) -> Labels:
        return Labels(tuple(self.get("names") or unnamed(np.shape(self.x)[-1])))

    def _front(self) -> Front | None:
        if "objectives" not in self:
            return None
        return Front.of(self, self._labels, [Range(name) for name in self._labels.variables])

    def _rows(self) -> Iterator[tuple[str, str]]:
        """Each has the name of the field that holds the whole of it, or goes on from the last."""
        yield "message", shortened(self.message, LONGEST_MESSAGE)
        yield "success", str(self.success)
        yield "status", self.status.name
        yield from _front_rows(front) if (front := self._front()) else self._point_rows()
        yield from self._cost_rows()

    def _point_rows(self) -> Iterator[tuple[str, str]]:
        yield "fun", with_error(self.fun, self.get("fun_error"))
        yield "x", _point(self._labels.variables, self.x)
        yield from self._fit_rows()
        if effects := Effects.of(self, self._labels):
            yield from effects.fields()
        if self.constraints and self.maxcv >= 0:
            among = counted(len(self.constraints), "constraint")
            yield "maxcv", f"{self.maxcv + 0.0:.2g}, of {among}"
        if np.isfinite(self.optimality):
            yield "optimality", f"{self.optimality:.2g}"
        if self.lower_bound is not None:
            yield "lower_bound", number(self.lower_bound)
        if len(self.minima) > 1:
            yield "minima", f"{len(self.minima)}, with fun {_vector([m.fun for m in self.minima])}"
        yield "method", course(self.history, self.method)
        yield "nit", str(self.nit)

    def _cost_rows(self) -> Iterator[tuple[str, str]]:
        yield "nrounds", str(self.nrounds)
        yield "nfev", str(self.nfev)
        if advice := waiting_advice(self, "asynchronous=True"):
            yield "waiting", advice
        if advice := spare_advice(self, 'starts="auto"'):
            yield "spare", advice
        if self.failures:
            reason = Counter(each["reason"] for each in self.failures).most_common(1)[0][0]
            yield "nfailed", f"{self.nfailed}, most often: {shortened(reason, 200)}"

    def _fit_rows(self) -> Iterator[tuple[str, str]]:
        if estimates := Estimates.of(self, self._labels.variables):
            yield "stderr", _vector(estimates.stderr, digits=3)
            if (widened := estimates.correlated_stderr) is not None:
                yield "correlated_stderr", _vector(widened, digits=3)
            yield from estimates.fields()
        if misfit := self._misfit():
            yield "residuals", ", ".join(misfit.outputs[0].row()[1:])

    def _fit_charts(self) -> Iterator[Element]:
        estimates = Estimates.of(self, self._labels.variables)
        if misfit := self._misfit():
            yield fit_charts(misfit, estimates)
        if estimates and estimates.profiles:
            yield profile_charts(estimates)

    def _misfit(self) -> Misfit | None:
        residuals = self.get("residuals")
        return None if residuals is None else Misfit.of(np.asarray(residuals, float), len(self.x))


def _front_rows(front: Front) -> Iterator[tuple[str, str]]:
    captions, *designs = text_table(front.rows(most=MOST_DESIGNS)).split("\n")
    yield "fun", captions if designs else "no feasible design has been found"
    yield from (("", line) for line in designs)
    if (row := front.knee) is not None:
        yield "knee", f"row {row}, at {_point(front.labels.variables, front.x[row])}"
    if limits := [f"{name} at {rows}" for name, _, rows in map(Limit.row, front.active_limits)]:
        yield "active", shortened("; ".join(limits))


def _fields(rows: Iterable[tuple[str, str]]) -> Element:
    return tag("table", *(tag("tr", tag("th", name), cell(text)) for name, text in rows))


def _point(names: Sequence[str], x: Array) -> str:
    if tuple(names) == unnamed(len(x)):
        return _vector(x)
    pairs = [f"{name} = {number(value)}" for name, value in zip(names, x, strict=True)]
    return listed(pairs, MOST_ENTRIES)


def _vector(values: object, digits: int = 7) -> str:
    return np.array2string(
        np.asarray(values, float),
        max_line_width=sys.maxsize,
        threshold=MOST_ENTRIES,
        separator=", ",
        formatter={"float_kind": lambda value: number(float(value), digits)},
    )

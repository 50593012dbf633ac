"""The result that the user gets: SciPy's, which shows itself as a short summary."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from parmin.monitor.chart import charts
from parmin.monitor.convergence import objective_curve, violation_curve
from parmin.monitor.course import course
from parmin.monitor.fit import Estimates, Misfit
from parmin.monitor.fit_charts import fit_charts
from parmin.monitor.markup import cell, embedded, tag, verdict
from parmin.monitor.text import (
    counted,
    number,
    printable,
    shortened,
    spare_advice,
    waiting_advice,
    with_error,
)
from parmin.problem.problem import Labels

LONGEST_MESSAGE = 600

MOST_ENTRIES = 8
"""Of a longer vector, only the two ends are shown."""

MOST_PAIRS = 3


class Result(OptimizeResult):  # type: ignore[misc]  # SciPy has no stubs.
    def __missing__(self, name: str) -> Any:
        """Some of SciPy's methods have these other names and views of the same facts."""
        if name == "allvecs":
            return [record.x for record in self["history"]]
        return self[{"niter": "nit", "constr_violation": "maxcv"}[name]]

    def __repr__(self) -> str:
        with suppress(AttributeError, TypeError, ValueError):
            rows = dict(self._rows())
            width = max(map(len, rows))
            return "\n".join(f"{name:>{width}}: {printable(text)}" for name, text in rows.items())
        return dict.__repr__(self)  # Its owner has removed or replaced fields.

    def _repr_html_(self) -> str | None:
        with suppress(AttributeError, TypeError, ValueError):
            told = "message", "success", "status"
            rows = (
                tag("tr", tag("th", name), cell(text))
                for name, text in self._rows()
                if name not in told
            )
            curves = [objective_curve(self.history, Labels(()))]
            curves += [violation_curve(self.history)] if self.constraints else []
            heading = verdict(self.status.name.lower(), shortened(self.message, LONGEST_MESSAGE))
            residuals = fit_charts(misfit) if (misfit := self._misfit()) else None
            return embedded(tag("div", heading, tag("table", *rows), charts(curves), residuals))
        return None

    def _rows(self) -> Iterator[tuple[str, str]]:
        """Each has the name of the field that holds the whole of it."""
        yield "message", shortened(self.message, LONGEST_MESSAGE)
        yield "success", str(self.success)
        yield "status", self.status.name
        yield "fun", with_error(self.fun, self.get("fun_error"))
        yield "x", _vector(self.x)
        yield from self._fit_rows()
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
        for name in ("nit", "nrounds", "nfev"):
            yield name, str(self[name])
        if advice := waiting_advice(self, "asynchronous=True"):
            yield "waiting", advice
        if advice := spare_advice(self, 'starts="auto"'):
            yield "spare", advice
        if self.failures:
            reason = Counter(each["reason"] for each in self.failures).most_common(1)[0][0]
            yield "nfailed", f"{self.nfailed}, most often: {shortened(reason, 200)}"

    def _fit_rows(self) -> Iterator[tuple[str, str]]:
        if estimates := Estimates.of(self, [f"x[{index}]" for index in range(len(self.x))]):
            yield "stderr", _vector(estimates.stderr, digits=3)
            reasons: dict[str, list[str]] = {}
            for name, why in estimates.undetermined.items():
                reasons.setdefault(why, []).append(name)
            if reasons:
                told = (
                    f"{shortened(', '.join(names), 60)}: {why}" for why, names in reasons.items()
                )
                yield "undetermined", shortened("; ".join(told))
            if pairs := estimates.correlations:
                strongest = ", ".join(
                    f"{a} and {b} {value:+.4f}" for a, b, value in pairs[:MOST_PAIRS]
                )
                rest = f", and {len(pairs) - MOST_PAIRS:,} more" * (len(pairs) > MOST_PAIRS)
                yield "covariance", f"strongly correlated: {strongest}{rest}"
        if misfit := self._misfit():
            yield "residuals", ", ".join(misfit.outputs[0].row()[1:])

    def _misfit(self) -> Misfit | None:
        residuals = self.get("residuals")
        return None if residuals is None else Misfit.of(np.asarray(residuals, float), len(self.x))


def _vector(values: object, digits: int = 7) -> str:
    return np.array2string(
        np.asarray(values, float),
        max_line_width=sys.maxsize,
        threshold=MOST_ENTRIES,
        separator=", ",
        formatter={"float_kind": lambda value: number(float(value), digits)},
    )

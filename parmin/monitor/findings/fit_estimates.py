"""How well the data determine a fit's variables, in words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from parmin.monitor.text import cell_text, number, shortened
from parmin.problem.arrays import Array
from parmin.problem.words import listed

STRONG = 0.9
"""With this correlation, one variable accounts for four fifths of the other's variance."""

MOST_PAIRS = 10
FEW, MOST_ROWS = 3, 8
"""Entries on one line of a result's summary, and its lines for the intervals."""


class Correlation(NamedTuple):
    first: str
    second: str
    coefficient: float


class Profile(NamedTuple):
    values: Array
    rises: Array
    """Of the loss, above the minimum."""
    threshold: float


@dataclass(frozen=True, eq=False)
class Estimates:
    """Its fields are those of a result."""

    names: Sequence[str]
    stderr: Array
    covariance: Array
    undetermined: Mapping[str, str]
    autocorrelation: Mapping[str, float]
    correlated_stderr: Array | None
    absolute_sigma: bool
    confidence: float
    band: Array | None
    intervals: Array | None
    interval_remarks: Mapping[str, str]
    profiles: Mapping[str, Profile]

    @classmethod
    def of(cls, result: Mapping[str, Any] | None, names: Sequence[str]) -> Self | None:
        """From a result, or from the plain data that a journal of any age has of it."""
        if not result or result.get("stderr") is None:
            return None

        def array(key: str) -> Array | None:
            return None if result.get(key) is None else np.array(result[key], float)

        return cls(
            names,
            np.array(result["stderr"], float),
            np.array(result["covariance"], float),
            result.get("undetermined", {}),
            result.get("autocorrelation", {}),
            array("correlated_stderr"),
            result.get("absolute_sigma", False),
            result.get("confidence", np.nan),
            array("band"),
            array("intervals"),
            result.get("interval_remarks", {}),
            {name: _profile(each) for name, each in result.get("profiles", {}).items()},
        )

    @property
    def level(self) -> str:
        return f"{number(100 * self.confidence)}%"

    def error(self, index: int) -> str:
        """A variable's standard error, or why it has none."""
        if not (np.isfinite(stderr := self.stderr[index]) and stderr):
            return self.undetermined.get(self.names[index], "")
        if self.correlated_stderr is None:
            return f"+/- {stderr:.3g}"
        return f"+/- {stderr:.3g}, or {self.correlated_stderr[index]:.3g} with the correlation"

    @property
    def warning(self) -> str:
        """Of correlated residuals, if there are any."""
        if not self.autocorrelation:
            return ""
        return (
            f"Neighbouring residuals are correlated ({self._lags}), so the plain errors are too "
            "small. Use those with the correlation."
        )

    @property
    def _lags(self) -> str:
        lags = [f"{value:.2f} in {name}" for name, value in self.autocorrelation.items()]
        return listed(lags, FEW)

    @property
    def intervals_title(self) -> str:
        return f"{self.level} intervals" + ", with the correlation" * bool(self.autocorrelation)

    def interval(self, index: int) -> str:
        """With enough digits to show its width. A journal holds no infinity, so one is a NaN."""
        assert self.intervals is not None
        lower, upper = ends = self.intervals[index]
        if self.names[index] not in self.profiles and np.isnan(ends).all():
            return ""
        with np.errstate(all="ignore"):
            hidden = np.nan_to_num(np.log10(np.abs(ends).max() / (upper - lower)), posinf=4)
        digits = 3 + int(np.clip(np.ceil(hidden), 1, 12))
        lower, upper = np.where(np.isnan(ends), [-np.inf, np.inf], ends)
        return f"{number(lower, digits)} to {number(upper, digits)}"

    def interval_rows(self) -> list[tuple[str, str, str]]:
        """None for a fixed variable."""
        return [
            (name, self.interval(index), self.interval_remarks.get(name, ""))
            for index, name in enumerate(self.names)
            if name in self.profiles or name in self.interval_remarks
        ]

    @property
    def correlations(self) -> list[Correlation]:
        """The strong ones, the strongest first."""
        with np.errstate(all="ignore"):
            matrix = self.covariance / np.outer(self.stderr, self.stderr)
        pairs = np.argwhere(np.triu(np.isfinite(matrix) & (np.abs(matrix) >= STRONG), 1))
        found = (Correlation(self.names[i], self.names[j], float(matrix[i, j])) for i, j in pairs)
        return sorted(found, key=lambda each: -abs(each.coefficient))

    def correlation_rows(self) -> list[tuple[str, str]]:
        found = self.correlations
        rows = [(f"{a} and {b}", f"{value:+.4f}") for a, b, value in found[:MOST_PAIRS]]
        return rows + [(f"and {len(found) - MOST_PAIRS:,} weaker", "")] * (len(found) > MOST_PAIRS)

    def fields(self) -> Iterator[tuple[str, str]]:
        """For a result's summary, beside the errors themselves. A row without a name goes on."""
        if self.autocorrelation:
            yield "autocorrelation", f"{self._lags}, so stderr is too small; use correlated_stderr"
        reasons: dict[str, list[str]] = {}
        for name, why in self.undetermined.items():
            reasons.setdefault(why, []).append(name)
        for k, (why, names) in enumerate(list(reasons.items())[:MOST_ROWS]):
            yield "" if k else "undetermined", f"{shortened(', '.join(names), 60)}: {why}"
        if rows := self.interval_rows():
            yield "intervals", self.intervals_title
        for name, *words in rows[:MOST_ROWS]:
            yield "", f"{name}: {', '.join(filter(None, words))}"
        if len(rows) > MOST_ROWS:
            yield "", f"and {len(rows) - MOST_ROWS:,} more"
        if pairs := [f"{a} and {b} {value:+.4f}" for a, b, value in self.correlations]:
            yield "covariance", f"strongly correlated: {listed(pairs, FEW)}"

    def columns(self) -> dict[str, list[Any]]:
        """For a table with a row for each variable: what only some fits have."""
        numbers: dict[str, Array] = {}
        if self.correlated_stderr is not None:
            numbers["correlated_stderr"] = self.correlated_stderr
        if self.intervals is not None:
            numbers["lower"], numbers["upper"] = self.intervals.T
        columns: dict[str, list[Any]] = {
            key: [each if np.isfinite(each) else None for each in column.tolist()]
            for key, column in numbers.items()
        }
        if self.intervals is not None:
            columns["remark"] = [cell_text(self.interval_remarks.get(n, "")) for n in self.names]
        return columns


def _profile(stored: Mapping[str, Any]) -> Profile:
    values, losses = np.array([stored["values"], stored["losses"]], float)
    return Profile(values, losses - losses.min(), stored["threshold"] - losses.min())

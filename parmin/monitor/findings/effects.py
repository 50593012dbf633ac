"""Which variables matter: their effects on the objective and on each active limit, ranked."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias
from xml.etree.ElementTree import Element

import numpy as np

from parmin.coordinator.journal.limits import Requirement
from parmin.monitor.drawing.chart import grid
from parmin.monitor.drawing.markup import bar, note, table, tag
from parmin.monitor.findings.design import NEAR
from parmin.monitor.text import counted, number, printable, section
from parmin.problem.arrays import Array
from parmin.problem.problem import Labels
from parmin.problem.words import listed

Changes: TypeAlias = list[tuple[str, float]]
"""By variable, the largest first."""

STEP = 0.01
"""Effects are compared for a rise of each variable by this share of its size."""

LEVEL = 0.01
"""A slope that explains less of the loss at the end of the leeway is the solver's tolerance."""

TRIFLING = 1e-4
"""An effect on a limit below this share of the largest is within the error of the differences."""


@dataclass(frozen=True)
class Influence:
    """Of one variable on the objective."""

    name: str
    size: float
    is_zero: bool
    """Its size is then its scale, and not its value."""
    change: float
    """For one step, by the slope alone, in the user's sign. NaN at a kink."""
    down: float
    up: float
    """How far it may move: infinite if its bound comes first, and NaN if that is not known."""

    @property
    def tightness(self) -> float:
        """The reciprocal of the smaller leeway, in sizes. It counts both slope and curvature."""
        leeway = min((each for each in (self.down, self.up) if each >= 0), default=math.inf)
        return self.size / leeway if leeway else math.inf

    def row(self) -> list[str]:
        change = (
            "" if math.isnan(self.change) else f"{self.change:+.3g}" if self.change else "level"
        )
        return [self.name, change, self._distance(self.down), self._distance(self.up)]

    def brief(self) -> str:
        sides = {"-": self.down, "+": self.up}
        moves = [
            sign + ("?" if math.isnan(each) else f"{each:.2g}")
            for sign, each in sides.items()
            if each != math.inf
        ]
        return f"{self.name} {'/'.join(moves) or 'freely'}"

    def _distance(self, leeway: float) -> str:
        if not math.isfinite(leeway):
            return "-" if leeway > 0 else "not known"
        share = leeway / self.size
        percent = f"{share:,.0%}" if share >= 0.1 else f"{100 * share:.2g}%"
        return f"{leeway:.3g} ({percent}{f' of {self.size:.3g}' * self.is_zero})"


@dataclass(frozen=True)
class Effects:
    objective: str
    loss: str
    """By how much the objective gets worse at the end of a leeway, in words."""
    influences: list[Influence]
    """The strongest first."""
    limits: dict[str, Changes]
    """For each output on a limit, its change for one step of each variable."""
    is_fit: bool

    @classmethod
    def of(
        cls, result: Mapping[str, Any] | None, labels: Labels, limits: Sequence[Requirement] = ()
    ) -> Self | None:
        """From a result, or from the plain data that the journal has of it.

        Without `limits`, one for each constraint, the constraints are taken for margins.
        """
        if not result or not math.isfinite(rise := _number(result.get("leeway_rise"))):
            return None
        sizes = np.array(result["sizes"], float)
        if not (influences := list(_influences(result, labels, sizes))):
            return None
        is_share = math.isclose(rise, STEP * abs(result["fun"]))
        limits = limits or [Requirement(name, "lower", 0.0) for name in result["constraints"]]
        return cls(
            labels.objective,
            f"{STEP:.0%}" if is_share else number(rise, 3),
            sorted(influences, key=lambda each: -each.tightness),
            _on_limits(result, labels, sizes, limits),
            "stderr" in result,
        )

    def sections(self, count: int = 10) -> list[str]:
        """For a terminal, with so many variables and limits."""
        rows = self._rows(count)
        lines = [section(f"Which variables matter{_first(count, self.influences)}", rows)]
        limits = [
            [name, *(f"{variable} {change:+.3g}" for variable, change in changes[:4])]
            for name, changes in list(self.limits.items())[:count]
        ]
        title = f"What a rise of {STEP:.0%} does to each active limit{_first(count, self.limits)}"
        return ["\n  ".join([*lines, printable(self._explanation)]), section(title, limits)]

    def fields(self, count: int = 4) -> Iterator[tuple[str, str]]:
        """For a result's summary, by the field that has the whole."""
        moves = listed([each.brief() for each in self.influences], count)
        yield "leeway", f"{self.objective} loses {self.loss} for a move of about {moves}"
        lines = [
            f"{name} for {STEP:+.0%} of "
            + listed([f"{variable}: {change:+.2g}" for variable, change in changes], count - 1)
            for name, changes in self.limits.items()
        ]
        for row, line in enumerate(lines[: count - 1]):
            yield "" if row else "sensitivity", line
        if rest := len(lines[count - 1 :]):
            yield "", f"and {counted(rest, 'more active constraint')}"

    def elements(self, count: int = 30, limits: int = 12) -> Iterator[Element]:
        shown = self.influences[:count]
        tightest = max((each.tightness for each in shown if each.tightness < math.inf), default=0)
        captions, *rows = self._rows(count)
        bars = (bar(min(each.tightness / (tightest or 1), 1.0)) for each in shown)
        yield table(
            (captions[0], "how much it matters", *captions[1:]),
            ((row[0], drawn, *row[1:]) for row, drawn in zip(rows, bars, strict=True)),
        )
        yield note(self._explanation)
        if rest := len(self.influences) - len(shown):
            yield note(f"And {counted(rest, 'variable')} with less effect.")
        if self.limits:
            title = f"What a rise of {STEP:.0%} in each variable does to an active limit"
            yield tag("h3", title + _first(limits, self.limits))
            yield grid(_tornado(*each) for each in list(self.limits.items())[:limits])

    def _rows(self, count: int) -> list[list[str]]:
        """The captions, and the variables. Slopes are left out if there is none to give."""
        captions = ["variable", f"{self.objective} for {STEP:+.0%}", "may fall by", "may rise by"]
        rows = [captions, *(each.row() for each in self.influences[:count])]
        has_slopes = any(abs(each.change) > 0 for each in self.influences[:count])
        return rows if has_slopes else [[name, *leeway] for name, _, *leeway in rows]

    @property
    def _explanation(self) -> str:
        words = f"Each may move about so far, alone, before {self.objective} loses {self.loss}."
        if any(math.inf in (each.down, each.up) for each in self.influences):
            words += " A dash: no such loss before a bound or a limit."
        return words + " These are not error bars." * self.is_fit


def _influences(result: Mapping[str, Any], labels: Labels, sizes: Array) -> Iterator[Influence]:
    slopes = np.array(result["sensitivity"]["fun"], float)
    leeways = np.array(result["leeway"], float)
    leeways[leeways == sys.float_info.max] = math.inf  # As a journal stores it.
    for index in np.flatnonzero(~np.isnan(leeways).all(axis=1)):
        slope, size, (down, up) = float(slopes[index]), float(sizes[index]), leeways[index].tolist()
        is_level = max(abs(slope) * down, abs(slope) * up) < LEVEL * result["leeway_rise"]
        change = 0.0 if is_level else labels.shown(slope) * STEP * size
        is_zero = size != abs(float(result["x"][index]))
        yield Influence(labels.variables[index], size, is_zero, change, down, up)


def _on_limits(
    result: Mapping[str, Any], labels: Labels, sizes: Array, limits: Sequence[Requirement]
) -> dict[str, Changes]:
    """First those limits through which a step moves the objective most."""
    prices = [*result["multipliers"]["ineq"], *result["multipliers"]["eq"]]
    margins, found = result["constraints"].items(), []
    for (name, margin), limit, price in zip(margins, limits, prices, strict=True):
        if not (price or limit.side == "equal" or abs(margin) <= NEAR * abs(limit.limit)):
            continue
        slopes = np.nan_to_num(np.array(result["sensitivity"].get(name, math.nan), float))
        changes = (-slopes if limit.side == "upper" else slopes) * STEP * sizes
        ranked, largest = np.argsort(-np.abs(changes), kind="stable"), np.abs(changes).max()
        kept = [k for k in ranked if abs(changes[k]) > TRIFLING * largest]
        named = [(labels.variables[k], float(changes[k])) for k in kept]
        found.append((abs(np.nan_to_num(price or 0.0)) * largest, limit.output, named))
    found.sort(key=lambda each: -each[0])
    return {output: named for _, output, named in found if named}


def _tornado(output: str, changes: Changes, count: int = 6) -> Element:
    largest = abs(changes[0][1])
    rows = (
        (name, bar(change / largest, is_signed=True), f"{change:+.3g}")
        for name, change in changes[:count]
    )
    return tag("figure", tag("figcaption", output), table((), rows))


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _first(count: int, among: Sequence[object] | Mapping[str, object]) -> str:
    return f", the first {count} of {len(among):,}" * (len(among) > count)

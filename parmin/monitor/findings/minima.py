"""The minima that a search has found: their values, and where they lie in each variable's range."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self
from xml.etree.ElementTree import Element

import numpy as np

from parmin.monitor.drawing.markup import legend, note, table
from parmin.monitor.findings.ranges import Range, most_changing
from parmin.monitor.text import counted, number, section
from parmin.problem.problem import Labels
from parmin.problem.words import listed

MOST_COMPARED = 6
"""Minima on one track. No more colours can be told apart."""

MOST_COLUMNS = 4
"""Of variables, beside the others in a terminal's 80 to 100 characters."""


@dataclass(frozen=True)
class Minimum:
    x: list[float]
    fun: float
    """In the user's sign."""
    count: int
    """Of the starts that reached it."""
    checked: bool
    nrounds: int | None
    """When the first did, which older journals do not say."""


@dataclass(frozen=True)
class Minima:
    found: list[Minimum]
    """The best first."""
    objective: str
    ranges: Sequence[Range]

    @classmethod
    def of(
        cls, minima: Iterable[Mapping[str, Any]], labels: Labels, ranges: Sequence[Range]
    ) -> Self:
        """From a result's `minima`, or from the plain data that the journal has of them."""
        found = [
            Minimum(
                list(map(float, each["x"])),
                labels.shown(each["fun"]) + 0.0,
                each["count"],
                each.get("checked", True),
                each.get("nrounds"),
            )
            for each in minima
        ]
        return cls(found, labels.objective, ranges)

    def __bool__(self) -> bool:
        return bool(self.found)

    def figures(self) -> dict[str, str]:
        if not self:
            return {}
        return {
            "minima": f"{len(self.found):,}",
            "best reached by": counted(self.found[0].count, "start"),
        }

    def best_in_words(self) -> str:
        best = self.found[0]
        places = [
            f"{each.name} = {_placed(x, each)}" for each, x in zip(self.ranges, best.x, strict=True)
        ]
        return f"{number(best.fun)} at {listed(places, MOST_COLUMNS)}"

    def rows(self, count: int, columns: int = MOST_COLUMNS) -> list[list[str]]:
        """The captions, and then the best minima with the variables that tell them apart."""
        best = self.found[:count]
        shown = most_changing(self.ranges, np.array([each.x for each in best]), columns)
        rows = [["", self.objective, "reached by", *(self.ranges[k].name for k in shown), ""]]
        for rank, each in enumerate(best, start=1):
            places = (_placed(each.x[k], self.ranges[k]) for k in shown)
            facts = str(rank), number(each.fun), counted(each.count, "start")
            rows.append([*facts, *places, "" if each.checked else "not checked"])
        return rows

    def section(self, count: int = 10) -> str:
        """For a terminal."""
        if len(self.found) < 2:
            return ""
        title = "Local minima" + f", the best {count} of {len(self.found):,}" * self._exceed(count)
        if any(each.is_bounded for each in self.ranges):
            title += " (with each variable's place in its range)"
        return section(title, self.rows(count))

    def elements(self, count: int, variables: int) -> Iterator[Element]:
        """A table of so many minima, and the tracks of so many variables."""
        captions, *rows = self.rows(count)
        yield table(captions, rows)
        if self._exceed(count):
            yield note(f"And {len(self.found) - count:,} worse ones.")
        best = self.found[:MOST_COMPARED]
        points = np.array([each.x for each in best])
        differing = most_changing(self.ranges, points, len(self.ranges))
        if not (shown := most_changing(self.ranges, points, variables)):
            return
        tracks = [
            (each.name, each.ends[0], each.comparison(values), each.ends[1], *map(_short, values))
            for each, values in ((self.ranges[k], points[:, k].tolist()) for k in shown)
        ]
        ranks = (legend({k: str(k + 1)}) for k in range(len(best)))
        yield table(("variable", "lower", "where the minima lie", "upper", *ranks), tracks)
        if rest := len(differing) - len(shown):
            yield note(f"And {counted(rest, 'variable')} in which they differ less.")

    def _exceed(self, count: int) -> bool:
        return len(self.found) > count


def _short(value: float) -> str:
    return number(value, 4)


def _placed(value: float, within: Range) -> str:
    return _short(value) + (f" ({within.share(value):.0%})" if within.is_bounded else "")

"""Plain text for a terminal or a log."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any, TypeVar
from unicodedata import combining, east_asian_width

from parmin.problem.problem import Labels
from parmin.problem.results import Status

T = TypeVar("T")

MUCH_WAITING = 1 / 3
"""A share of the time. With less, the rounds that an asynchronous run adds may cost as much."""

MUCH_SPARE = 0.5
"""A share of the workers. With so many idle, a second solve would have had room."""


def printable(text: str) -> str:
    """One line in which control characters are spelled out, so that no terminal obeys them."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def shortened(text: str, length: int = 300) -> str:
    """Without its middle, since a program's output says most at its start and its end."""
    half = length // 2
    return text if len(text) <= length else f"{text[:half]} ... {text[-half:]}"


def headline(labels: Labels, variables: int, method: str, workers: str, is_front: bool) -> str:
    aim = f"{'Maximizing' if labels.maximize else 'Minimizing'} {labels.objective}"
    if is_front:
        aims = (
            f"{'high' if name in labels.maximized else 'low'} {name}" for name in labels.objectives
        )
        aim = f"Trading {' against '.join(aims) or 'objectives'}"
    return printable(f"{aim} over {counted(variables, 'variable')} by {method}, on {workers}")


def number(value: float, digits: int = 7) -> str:
    return f"{value + 0.0:.{digits}g}"  # Adding zero turns -0 into 0.


def value_label(value: object) -> str:
    """Any value that a job file can hold."""
    if isinstance(value, float):
        return number(value, 12)
    return value if isinstance(value, str) else json.dumps(value, default=str)


def with_error(value: float, error: float | None) -> str:
    """An estimate with its standard error, if it has one."""
    return number(value) + (f" +/- {error:.2g}" if error and math.isfinite(error) else "")


def waiting_advice(result: Mapping[str, Any], option: str) -> str:
    """Nothing, unless the run lost much time to uneven evaluations."""
    if (share := result.get("waiting", 0.0)) < MUCH_WAITING:
        return ""
    return f"{share:.0%} of the time went on waiting for slow evaluations; try {option}"


def spare_advice(result: Mapping[str, Any], option: str) -> str:
    """Nothing, unless a single start found a minimum and left most of its workers idle."""
    if (share := result.get("spare", 0.0)) < MUCH_SPARE or result["status"] != Status.SOLVED:
        return ""
    return f"{share:.0%} of the workers were idle; {option} uses them to look for a better minimum"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def evenly(items: Sequence[T], most: int) -> list[T]:
    """All, or so many at even steps from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[k * (len(items) - 1) // (most - 1)] for k in range(most)]


def clock_time(seconds: float) -> str:
    minutes, seconds = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def table(rows: Iterable[Sequence[str]], indent: str = "") -> str:
    """In aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip_longest(*cells, fillvalue="")]
    padded = (map(_padded, row, widths) for row in cells)
    return "\n".join(indent + "  ".join(row).rstrip() for row in padded)


def _width(text: str) -> int:
    """In a terminal's columns."""
    return sum(1 + (east_asian_width(each) in "WF") for each in text if not combining(each))


def _padded(text: str, width: int) -> str:
    return text + " " * (width - _width(text))


def section(title: str, rows: Sequence[Sequence[str]]) -> str:
    return f"{printable(title)}\n{table(rows, indent='  ')}" if rows else ""


def cell_text(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, even one in quotes."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

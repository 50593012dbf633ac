"""Every evaluation in a journal, as CSV."""

import csv
import math
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import TextIO

from parmin.coordinator.journal.limits import Recovery
from parmin.coordinator.journal.reader import Journal
from parmin.monitor.text import printable
from parmin.problem.evaluation import Layout
from parmin.problem.outputs import as_columns, entry_names

_BOOKKEEPING = "violation", "failure", "round", "worker", "started", "seconds"


def write_csv(journal: Journal, stream: TextIO) -> None:
    writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    if not journal.sittings:
        writer.writerow(_BOOKKEEPING)
        return
    problem = journal.sittings[-1].problem
    layouts = dict.fromkeys(entry.evaluation.layout for entry in journal.entries)
    recoveries = {layout: Recovery(problem, layout) for layout in (Layout(), *layouts)}
    used = dict.fromkeys(name for each in recoveries.values() for name in each.names)
    # The other outputs come last, so that they neither move nor rename a column.
    others = [name for name in _columns(journal) if name not in used]
    writer.writerow(_header([*problem.labels.variables, *used, *_BOOKKEEPING, *others]))
    for entry in journal.entries:
        evaluation, values = entry.evaluation, {}
        outcome: tuple[float | None, str | None]
        if evaluation.failure:
            outcome = None, _text(evaluation.failure.reason)
        else:
            values = recoveries[evaluation.layout](evaluation.values)
            values |= {k: v for k, v in as_columns(evaluation.outputs).items() if math.isfinite(v)}
            outcome = evaluation.maxcv + 0.0, None
        started = datetime.fromtimestamp(entry.started, UTC).isoformat(timespec="microseconds")
        timing = entry.nrounds + 1, _text(entry.worker), started, entry.duration
        x = evaluation.x.tolist()
        writer.writerow([*x, *map(values.get, used), *outcome, *timing, *map(values.get, others)])


def _columns(journal: Journal) -> list[str]:
    sizes = dict.fromkeys(
        (name, array.size)
        for evaluation in (entry.evaluation for entry in journal.entries)
        for name, array in {**evaluation.outputs.given, **evaluation.outputs.derived}.items()
        if evaluation.ok
    )
    return list(dict.fromkeys(column for each in sizes for column in entry_names(*each)))


def _header(names: Iterable[str]) -> list[str]:
    header: dict[str, None] = {}
    for name in map(_text, names):
        while name in header:
            name += "_"
        header[name] = None
    return list(header)


def _text(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, even one in quotes."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

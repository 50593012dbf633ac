"""Every evaluation in a journal, as CSV."""

import csv
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import TextIO

from parmin.coordinator.journal.reader import Journal, Subject
from parmin.monitor.report.limits import Requirement, requirements
from parmin.monitor.text import printable
from parmin.problem.evaluation import Layout

_BOOKKEEPING = "violation", "failure", "round", "worker", "started", "seconds"


def write_csv(journal: Journal, stream: TextIO) -> None:
    writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    if not journal.sittings:
        writer.writerow(_BOOKKEEPING)
        return
    problem = journal.sittings[-1].problem
    labels = problem.labels
    layouts = dict.fromkeys(entry.evaluation.layout for entry in journal.entries)
    sources = {layout: _sources(problem, layout) for layout in layouts}
    outputs = list(dict.fromkeys(name for each in sources.values() for name in each))
    writer.writerow(_header([*labels.variables, labels.objective, *outputs, *_BOOKKEEPING]))
    for entry in journal.entries:
        evaluation = entry.evaluation
        outcome: list[float | str | None]
        if evaluation.failure:
            outcome = [*[None] * (len(outputs) + 2), _text(evaluation.failure.reason)]
        else:
            margins, source = evaluation.values.tolist(), sources[evaluation.layout]
            values = {name: each.value(margins[index]) for name, (index, each) in source.items()}
            fun = labels.shown(evaluation.fun) + 0.0
            outcome = [fun, *map(values.get, outputs), evaluation.maxcv + 0.0, None]
        started = datetime.fromtimestamp(entry.started, UTC).isoformat(timespec="microseconds")
        timing = entry.nrounds + 1, _text(entry.worker), started, entry.duration
        writer.writerow([*evaluation.x.tolist(), *outcome, *timing])


def _sources(problem: Subject, layout: Layout) -> dict[str, tuple[int, Requirement]]:
    """The margin to recover each output from. That to the smallest limit has lost the least."""
    sources: dict[str, tuple[int, Requirement]] = {}
    for index, each in enumerate(requirements(problem, layout), start=1):
        if each.output not in sources or abs(each.limit) < abs(sources[each.output][1].limit):
            sources[each.output] = index, each
    sources.pop(problem.labels.objective, None)  # It has a column already.
    return sources


def _header(names: Iterable[str]) -> list[str]:
    header: list[str] = []
    for name in map(_text, names):
        while name in header:
            name += "_"
        header.append(name)
    return header


def _text(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, even one in quotes."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

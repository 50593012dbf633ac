"""A run as CSV: every evaluation or case, or the estimates or the residuals of a fit."""

import csv
import math
import warnings
from collections.abc import Iterable
from datetime import UTC, datetime
from itertools import accumulate, repeat
from typing import Any, TextIO

import numpy as np

from parmin.coordinator.journal.limits import Recovery
from parmin.coordinator.journal.lines import plain
from parmin.coordinator.journal.reader import Journal
from parmin.coordinator.journal.records import Entry
from parmin.coordinator.journal.subject import Subject
from parmin.coordinator.reuse.interpretation import ADDEND
from parmin.monitor.report.snapshot import Snapshot
from parmin.monitor.text import cell_text, shortened
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation, Layout
from parmin.problem.outputs import Outputs, as_columns, entry_names

_BOOKKEEPING = "violation", "failure", "round", "worker", "started", "seconds"

WIDEST = 16_000
"""Columns of a fit's outputs. With the others, they must fit a spreadsheet's 16,384."""


def write_csv(journal: Journal, stream: TextIO, wide: bool = False) -> None:
    """Unless it may be `wide`, a fit's outputs that are too long for a spreadsheet are left out."""
    writer = _writer(stream)
    if not journal.sittings:
        writer.writerow(_BOOKKEEPING)
        return
    problem = journal.sittings[-1].problem
    layouts, sizes = _contents(journal)
    left_out = set() if wide or not _is_fit(journal.layout) else _too_long(sizes)
    recoveries = {layout: Recovery(problem, layout) for layout in (Layout(), *layouts)}
    used = dict.fromkeys(name for each in recoveries.values() for name in each.names)
    columns = [name for each in sizes if each[0] not in left_out for name in entry_names(*each)]
    if problem.points:
        # A Python function's objectives are its outputs `fun[0]` or `fun.NAME`.
        aims = problem.labels.objectives or [name for name in columns if name.startswith("fun")]
        used = dict.fromkeys([*aims, *list(used)[1:]])
    # The other outputs come last, so that they neither move nor rename a column.
    others = [name for name in dict.fromkeys(columns) if name not in used]
    writer.writerow(_header([*problem.labels.variables, *used, *_BOOKKEEPING, *others]))
    for entry in journal.entries:
        evaluation, values = entry.evaluation, {}
        outcome: tuple[float | None, str | None]
        if evaluation.failure:
            outcome = None, cell_text(evaluation.failure.reason)
        else:
            values = recoveries[evaluation.layout](evaluation.values)
            kept = {k: v for k, v in _outputs(evaluation, problem).items() if k not in left_out}
            values |= {k: v for k, v in as_columns(Outputs(kept)).items() if math.isfinite(v)}
            outcome = evaluation.maxcv + 0.0, None
        x, timing = evaluation.x.tolist(), _timing(entry)
        writer.writerow([*x, *map(values.get, used), *outcome, *timing, *map(values.get, others)])


def write_cases(journal: Journal, stream: TextIO, wide: bool = False) -> None:
    """A row for each simulation of a case, with the outputs as the model gave them."""
    writer, variables = _writer(stream), journal.sittings[-1].problem.labels.variables
    given = (each for entry in journal.cases for each in entry.evaluation.outputs.given.items())
    sizes = list(dict.fromkeys((name, array.size) for name, array in given))
    left_out = set() if wide else _too_long(sizes)
    columns = (name for each in sizes if each[0] not in left_out for name in entry_names(*each))
    outputs = list(dict.fromkeys(columns))
    writer.writerow(_header([*variables, "case", *_BOOKKEEPING[1:], *outputs]))
    for entry in journal.cases:
        evaluation, case = entry.evaluation, cell_text(entry.case or "")
        values = {k: v for k, v in as_columns(evaluation.outputs).items() if math.isfinite(v)}
        reason = evaluation.failure and cell_text(evaluation.failure.reason)
        timing = (None,) * 4 if entry.is_reused else _timing(entry)
        writer.writerow([*evaluation.x.tolist(), case, reason, *timing, *map(values.get, outputs)])


def write_estimates(run: Snapshot, stream: TextIO) -> None:
    """A row for each variable of a fit."""
    writer, estimates = _writer(stream), run.estimates
    more = estimates.columns() if estimates else {}
    writer.writerow(["variable", "value", "stderr", "undetermined", *more])
    values = run.best.x if run.best else []
    for index, (name, value) in enumerate(zip(run.problem.labels.variables, values, strict=False)):
        stderr = plain(estimates.stderr[index]) if estimates else None
        why = estimates.undetermined.get(name) if estimates else "the run has not ended"
        cells = (column[index] for column in more.values())
        writer.writerow([cell_text(name), value, stderr, why and cell_text(why), *cells])


def write_fit(run: Snapshot, stream: TextIO) -> None:
    """A row for each residual at the best point."""
    writer = _writer(stream)
    writer.writerow(["output", "position", "data", "sigma", "model", "residual"])
    for output in run.misfit.outputs if run.misfit else ():
        data, name = output.data, cell_text(output.name)
        readings = data.readings[data.present] if data else None
        sigma = data.units if data and output.has_sigma else None
        model = None if readings is None else readings + output.deviations
        columns = output.positions, readings, sigma, model, output.residuals
        cells = (repeat(None) if each is None else each.tolist() for each in columns)
        writer.writerows(zip(repeat(name), *cells, strict=False))


def write_front(run: Snapshot, stream: TextIO) -> None:
    """A row for each design, with its constrained outputs."""
    front = run.front
    assert front
    limited = {each.requirement.output: each.values for each in front.limits}
    outputs = {name: values for name, values in limited.items() if name not in front.objectives}
    names = *front.labels.variables, *front.objectives, *outputs, *front.slope_names
    marks = front.checked.astype(int), (np.arange(len(front.x)) == front.knee).astype(int)
    columns = *front.x.T, *front.fun.T, *outputs.values(), *front.slopes.T, *marks
    write_rows([*names, "checked", "knee"], zip(*columns, strict=True), stream)


def write_rows(header: Iterable[str], rows: Iterable[Iterable[Any]], stream: TextIO) -> None:
    """Text stays text, and a number that is not finite is left out."""
    writer = _writer(stream)
    writer.writerow(_header(header))
    for row in rows:
        writer.writerow([cell_text(each) if isinstance(each, str) else plain(each) for each in row])


def _writer(stream: TextIO) -> Any:
    return csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def _timing(entry: Entry) -> tuple[int, str, str, float]:
    started = datetime.fromtimestamp(entry.started, UTC).isoformat(timespec="microseconds")
    return entry.nrounds + 1, cell_text(entry.worker), started, entry.duration


def _is_fit(layout: Layout | None) -> bool:
    return bool(layout and layout.residual_blocks)


def _outputs(evaluation: Evaluation, problem: Subject) -> dict[str, Array]:
    outputs = {**evaluation.outputs.given, **evaluation.outputs.derived}
    if _is_fit(evaluation.layout) and not problem.identity:
        # The column `fun` has the whole objective, of which a function's own "fun" is a part.
        addend = outputs.pop("fun")
        outputs |= {ADDEND: addend} if addend else {}
    return outputs


def _contents(journal: Journal) -> tuple[list[Layout], list[tuple[str, int]]]:
    """The layouts that occur, and the names and sizes of the outputs."""
    layouts: dict[Layout, None] = {}
    sizes: dict[tuple[str, int], None] = {}
    for evaluation in (entry.evaluation for entry in journal.entries):
        layouts[evaluation.layout] = None
        outputs = _outputs(evaluation, journal.sittings[-1].problem) if evaluation.ok else {}
        sizes |= dict.fromkeys((name, array.size) for name, array in outputs.items())
    return list(layouts), list(sizes)


def _too_long(sizes: list[tuple[str, int]]) -> set[str]:
    """The longest outputs, without which the others fit."""
    ordered = sorted(dict(sorted(sizes)).items(), key=lambda each: each[1])
    totals = accumulate(size for _, size in ordered)
    names = [name for (name, _), total in zip(ordered, totals, strict=True) if total > WIDEST]
    if names:
        warnings.warn(
            f"the columns of {shortened(', '.join(names))} are left out, since a spreadsheet could "
            "not hold them; --wide includes them, and --table fit has the best point's",
            RuntimeWarning,
            stacklevel=1,
        )
    return set(names)


def _header(names: Iterable[str]) -> list[str]:
    header: dict[str, None] = {}
    for name in map(cell_text, names):
        while name in header:
            name += "_"
        header[name] = None
    return list(header)

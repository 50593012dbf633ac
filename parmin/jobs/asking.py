"""What `parmin ask` and `parmin tell` do with a job that has no model."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from parmin.coordinator.desk import Desk, Failed, Sitting
from parmin.coordinator.journal.ledger import Ledger, Question
from parmin.coordinator.journal.lines import NAME
from parmin.jobs.job import Job, Variable
from parmin.jobs.keys import under
from parmin.jobs.sheet import (
    CASE,
    ID,
    NoSheetError,
    Row,
    inputs_of,
    needed_outputs,
    read_sheet,
    sheet_text,
    wanted_entries,
)
from parmin.jobs.summary import summarize
from parmin.monitor.text import counted
from parmin.optimizer import open_desk
from parmin.problem.arrays import Array
from parmin.problem.errors import InputError
from parmin.problem.outputs import Outputs, as_columns

DROPPED_DIGITS = 1e-9
"""A relative change that passes whatever the digits, since not every program reads them all."""

COARSEST = 0.01
"""Of a number's size. A greater change is no rounding, even if it is 2.4 written as 2."""


def ask(job: Job, destination: Path | None) -> tuple[str, str]:
    """The open points as CSV, and where the run stands."""
    with _desk(job).visit() as sitting:
        if destination and destination.is_file():
            _require_told(destination, job, sitting)
        return sheet_text(job, sitting.open), _state(job, sitting)


def tell(job: Job, path: Path) -> str:
    """Takes all that the file holds, or nothing. Returns where the run then stands."""
    if not Path(job.settings.run_dir or "", NAME).exists():
        raise InputError(f"nothing was asked in {job.settings.run_dir}; begin with `parmin ask`")
    with under(str(path)):
        rows = read_sheet(path, job)
    with _desk(job).visit() as sitting:
        outcomes: Counter[str] = Counter()
        asked = set(sitting.ledger.questions)
        for row in rows:
            with under(f"{path}: nothing was taken: line {row.line}"):
                if row.id not in asked:
                    raise InputError(f"the id {row.id} was never asked for; restore the row's id")
                outcomes[_take(row, job, sitting)] += 1
        report = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())
        return (
            f"Read {counted(len(rows), 'row')}{': ' * bool(rows)}{report}.\n{_state(job, sitting)}"
        )


def _desk(job: Job) -> Desk:
    names = {name.casefold() for name in (*job.labels.variables, *needed_outputs(job))}
    for name in names.intersection([ID, CASE] if job.constants.cases else [ID]):
        raise InputError(f"{name!r} names the column of {name}s; rename that variable or output")
    if not needed_outputs(job):
        raise InputError("the job needs no output to be told; give it a [model], and run it")
    count = job.workers if isinstance(job.workers, int) and job.workers > 0 else None
    return open_desk(
        job.problem(), replace(job.settings, n_workers=job.settings.n_workers or count)
    )


def _state(job: Job, sitting: Sitting) -> str:
    if sitting.result:
        return summarize(job, sitting.result)
    return f"Waiting for {counted(len(sitting.open), 'result')}."


def _take(row: Row, job: Job, sitting: Sitting) -> str:
    """Returns what became of it."""
    ledger, question = sitting.ledger, sitting.ledger.questions[row.id]
    _require_unchanged(row, job, question)
    if row.is_blank:
        return "not filled in"
    if row.id in ledger.answers:
        if not _is_same(row, ledger.answers[row.id]):
            raise InputError(
                f"the id {row.id} was told before, with another result; the first one stands, so "
                "restore it or delete the row"
            )
        return "told before"
    if ledger.has_failed(question):
        return "not needed after a failed case"
    if row.id not in sitting.open:
        raise InputError(
            f"the id {row.id} is no longer open, since the job's settings have changed; restore "
            "them, or delete the row"
        )
    returned = Failed(row.failure) if row.failure else _outputs(row, job, ledger)
    if returned is None:
        return "partly filled in"
    sitting.take(row.id, timed := sitting.evaluate(row.id, returned))
    return "taken" if timed.evaluation.ok else "taken as failed"


def _require_unchanged(row: Row, job: Job, question: Question) -> None:
    # A spreadsheet may make a date of a case's name, but hardly the name of another case.
    if row.case in job.constants.cases and row.case != question.case:
        raise InputError(f"the id {row.id} is of the case {question.case!r}; restore the row")
    sizes = {variable.name: _size(variable) for variable in job.variables}
    for name, asked in inputs_of(job, question).items():
        given = row.inputs.get(name, asked)
        if given != asked and not _is_rounding(given, row.places[name], asked, sizes.get(name, 1)):
            raise InputError(
                f"{name} is {given!r}, but the id {row.id} was asked at {asked!r}; restore it, or "
                "keep more of its digits"
            )


def _outputs(row: Row, job: Job, ledger: Ledger) -> dict[str, Array] | None:
    """None if an entry is lacking. The columns may outlast the list of a shorter case."""
    case, outputs = ledger.questions[row.id].case, {}
    earlier = (each for n, each in ledger.answers.items() if ledger.questions[n].case == case)
    first = next(filter(None, earlier), {})
    for name, given in row.arrays.items():
        values, wanted = given.ravel(), wanted_entries(job, name, case)
        if wanted is None:
            wanted = np.full(first.get(name, values).size, True)
        if not np.isnan(values[len(wanted) :]).all() or len(values) < len(wanted):
            raise InputError(f"{name} has {len(values)} entries, and must have {len(wanted)}")
        if np.isnan(values[: len(wanted)][wanted]).any():
            message = f"line {row.line} stays open, since {name} is not filled in"
            warnings.warn(message, RuntimeWarning, stacklevel=1)
            return None
        outputs[name] = values[: len(wanted)] if given.ndim else given
    return outputs


def _is_same(row: Row, before: Mapping[str, Array]) -> bool:
    if row.failure or not before:
        return bool(row.failure) and not before
    lists_of_one = {f"{name}[0]": each.item() for name, each in before.items() if each.size == 1}
    old = as_columns(Outputs(before)) | lists_of_one
    return all(
        _is_rounding(given, row.places[name], old.get(name, math.nan), 1.0)
        for name, given in row.outputs.items()
        if not math.isnan(given)
    )


def _is_rounding(given: float, place: float, exact: float, size: float) -> bool:
    """Whether `given`, whose last digit stands for `place`, is `exact` with fewer digits."""
    error = abs(given - exact)
    # Rounding moves a number by up to half its last place, and cutting it off by less than one.
    reach = place * (0.999 if abs(given) < abs(exact) else 0.501)
    is_within_digits = error <= min(reach, COARSEST * max(abs(exact), size))
    return is_within_digits or error <= DROPPED_DIGITS * abs(exact)


def _size(variable: Variable) -> float:
    """Beside which a value near zero may be rounded to it."""
    return min(variable.upper - variable.lower, max(abs(variable.start), 1.0))


def _require_told(path: Path, job: Job, sitting: Sitting) -> None:
    """The file that is about to be replaced may hold a day's results."""
    try:
        rows = [row for row in read_sheet(path, job) if not row.is_blank]
    except NoSheetError:
        return
    except InputError as error:
        raise InputError(f"{path} may hold results ({error}); name another file with -o") from None
    ledger = sitting.ledger
    for row in rows:
        is_told = row.id in ledger.answers and _is_same(row, ledger.answers[row.id])
        is_spared = row.id in ledger.questions and ledger.has_failed(ledger.questions[row.id])
        if not (is_told or is_spared):
            raise InputError(
                f"{path} has a result in line {row.line} that was not told; give it to "
                "`parmin tell` first, or name another file with -o"
            )

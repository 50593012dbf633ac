"""Earlier evaluations from a CSV file, as `parmin export` or a spreadsheet has saved it."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parmin.coordinator.journal.identity import formulas_of
from parmin.coordinator.reuse.interpretation import columns_of, from_columns
from parmin.problem.cases import AT
from parmin.problem.errors import InputError
from parmin.problem.evaluation import Cause, Evaluation, Failure
from parmin.problem.outputs import MissingOutputError
from parmin.problem.problem import Problem
from parmin.tables.cells import is_value
from parmin.tables.extent import Section
from parmin.tables.headings import bare_name, headings
from parmin.tables.search import tables_under
from parmin.tables.table import Table
from parmin.tables.text import decode

HEADING_LINES = 100
"""How far down to look for the likeliest names, if none are right."""

FAILURE = "failure"
NO_NUMBER = re.compile(r"[-+]?(nan|inf|infinity)|#[a-z/0]+[!?]", re.IGNORECASE)
"""Besides the marks of a missing number. The model failed there."""


class _Row(NamedTuple):
    line: int
    numbers: dict[str, float]
    complaints: dict[str, str]
    """About the cells that cannot be read."""
    reason: str
    """Why the evaluation failed, if it says so."""


def read_table(path: Path, problem: Problem) -> list[Evaluation]:
    """Their x has all the variables. A row without outputs is a point that was not evaluated."""
    try:
        lines = decode(path.read_bytes()).split("\n")
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    variables = np.array(problem.labels.variables)[problem.simulation.free].tolist()

    def lacking(names: list[str]) -> list[str]:
        present = set(_names(names, problem))
        return [name for name in variables if name not in present]

    section = Section(lines, range(len(lines)), is_sparse=True)
    sieve = "(?i)" + re.escape(re.split(r"[^!#-Z_-~]", "".join(variables[:1]))[0])
    tables = tables_under(lambda names: names[1:] and not lacking(names), section, sieve)
    if not tables:
        ways = (each for index in section.span[:HEADING_LINES] for each in headings(lines, index))
        for name in min((lacking(each.names) for each in ways), key=len, default=variables)[:1]:
            raise InputError(
                f"it has no column for the variable {name!r}; it must be a CSV file with a line "
                "of names, as `parmin export` writes"
            )
    rows = (row for table in tables for row in _rows(table, problem))
    return [each for row in rows if (each := _evaluation(row, problem))]


def _names(cells: Sequence[str], problem: Problem) -> list[str]:
    wanted = {*problem.labels.variables, *_used_outputs(problem), *formulas_of(problem), FAILURE}
    return spelled(cells, wanted)


def spelled(cells: Sequence[str], wanted: set[str]) -> list[str]:
    """Names as they are wanted, without a unit or the export's guard against formulas."""
    spellings = {name.casefold(): name for name in wanted}
    cells = [re.sub(r"^'(?=[-+=@])", "", " ".join(cell.split())) for cell in cells]
    present, names = set(cells), []
    for cell in cells:
        bare = cell if cell in wanted or re.search(rf"\[\d+\]$|{AT}", cell) else bare_name(cell)
        stem, index = re.sub(r"\[\d+\]$", "", bare), re.findall(r"\[\d+\]$", bare)
        name = spellings.get(bare.casefold()) or spellings.get(stem.casefold(), stem) + "".join(
            index
        )
        names.append(cell if name in present else name)
    return names


def _rows(table: Table, problem: Problem) -> Iterator[_Row]:
    assert table.heading
    names = _names(table.names, problem)
    for name, count in Counter(names).items():
        if name and count > 1 and _may_be_needed(name, problem):
            line = table.heading.line + 1
            raise InputError(f"line {line} has two columns named {name!r}; rename one")
    for line, cells in table.whole_rows():
        named = dict(zip(names, cells, strict=True))
        numbers, complaints = {}, {}
        for name, cell in named.items():
            try:
                numbers[name] = math.nan if NO_NUMBER.fullmatch(cell) else table.number(cell)
            except ValueError as error:
                complaints[name] = f"line {line + 1}: {name} = {cell[:60]!r} {error}"
        if any(map(is_value, named.values())):
            yield _Row(line + 1, numbers, complaints, named.get(FAILURE, ""))


def _used_outputs(problem: Problem) -> list[str]:
    fitted = getattr(problem.simulation.fun, "parmin_fitted", ())
    objectives = problem.labels.objectives or [problem.labels.objective]
    return [*objectives, *fitted, *(each["output"] for each in problem.limits)]


def _may_be_needed(name: str, problem: Problem) -> bool:
    outputs = *_used_outputs(problem), "ineq", "eq", "residuals"
    is_in_formula = any(name in text for text in formulas_of(problem).values())
    is_output = any(columns_of(output, [name]) for output in outputs)
    return name in problem.labels.variables or is_output or is_in_formula


def _evaluation(row: _Row, problem: Problem) -> Evaluation | None:
    line, numbers, complaints, reason = row
    x = problem.simulation.start.copy()
    for index, name in enumerate(problem.labels.variables):
        if name in numbers or name in complaints:
            x[index] = numbers.pop(name, math.nan)
            if math.isnan(x[index]):
                raise InputError(complaints.get(name, f"line {line}: {name} has no value"))
            if f"{name}_" in numbers:  # As the export calls an output with a variable's name.
                numbers[name] = numbers.pop(f"{name}_")
    if (
        reason
        and math.isnan(numbers.get(problem.labels.objective, math.nan))
        and not is_value(reason)
    ):
        return Evaluation.failed(x, Failure(Cause.PROGRAM, reason))
    try:
        # What cannot be read matters only if the problem needs it, and so spoils the evaluation.
        evaluation = from_columns(problem, x, numbers | dict.fromkeys(complaints, math.nan))
    except MissingOutputError as error:
        raise InputError(f"it has no column for the output {error.name!r}; add one") from None
    for name, complaint in () if evaluation.ok else complaints.items():
        if _may_be_needed(name, problem):
            raise InputError(complaint)
    return evaluation if evaluation.ok else None

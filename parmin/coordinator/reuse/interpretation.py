"""From outputs that a model once gave to an evaluation of today's problem."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from parmin.coordinator.journal.identity import formulas_of
from parmin.problem.arrays import Array
from parmin.problem.cases import AT, split_case
from parmin.problem.evaluation import Evaluation
from parmin.problem.outputs import MissingOutputError, Outputs
from parmin.problem.problem import Problem

ENTRY = re.compile(r"(?P<name>.+)\[(?P<index>\d{1,6})\]", re.DOTALL)

ADDEND = "addend"
"""In a table, what a Python function adds to the loss of its residuals."""


def interpreted(problem: Problem, x: Array, outputs: Outputs) -> Evaluation:
    """x has all the variables, here and in the result. Raises MissingOutputError."""
    simulation = problem.simulation
    if recall := getattr(simulation.fun, "parmin_recall", None):
        return simulation.recalled(x, recall(x, outputs), [])
    given: Mapping[str, Any] = outputs.given
    names = [each.output for each in simulation.constraints]
    objectives = {n.removeprefix("fun."): v for n, v in given.items() if n.startswith("fun.")}
    if simulation.is_front and objectives:
        given = {**given, "fun": objectives}
    for name in ("fun", *names):
        if name not in given:
            raise MissingOutputError(name)
    returned = {"fun": given["fun"]} | {
        kind: {
            name.removeprefix(f"{kind}."): values
            for name, values in given.items()
            if _kind(name) == kind
        }
        or None
        for kind in ("ineq", "eq", "residuals")
    }
    return simulation.recalled(x, returned, [given[name].ravel() for name in names])


def from_columns(problem: Problem, x: Array, columns: Mapping[str, float]) -> Evaluation:
    """Columns such as `stress[3]` are entries of a list. One that is not there is NaN."""
    arrays = gathered(columns)
    formulas, cases = formulas_of(problem), problem.simulation.cases.names
    derived = {
        name: arrays.pop(name) for name in [*arrays] if split_case(name, cases)[0] in formulas
    }
    is_function = not hasattr(problem.simulation.fun, "parmin_recall")
    if is_function and any(_kind(name) == "residuals" for name in arrays):
        arrays["fun"] = np.nan_to_num(arrays.pop(ADDEND, np.array(0.0)))  # Empty where it is zero.
    return interpreted(problem, x, Outputs(arrays, derived))


def gathered(columns: Mapping[str, float]) -> dict[str, Array]:
    lists: dict[str, dict[int, float]] = {}
    arrays = {}
    for column, value in columns.items():
        if entry := ENTRY.fullmatch(column):
            lists.setdefault(entry["name"], {})[int(entry["index"])] = value
        else:
            arrays[column] = np.array(value)
    for name, entries in lists.items():
        arrays[name] = np.full(max(entries) + 1, np.nan)
        arrays[name][list(entries)] = list(entries.values())
    return arrays


def columns_of(output: str, columns: Collection[str]) -> list[str]:
    """With those of its entries and its cases."""
    return [
        each
        for each in columns
        if output in (each, ENTRY.sub(r"\g<name>", each)) or each.startswith(output + AT)
    ]


def _kind(name: str) -> str:
    """The key under which a function returned this output."""
    return name.partition(AT)[0].partition(".")[0]

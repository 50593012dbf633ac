"""From a job file to a `Job`. A mistake is reported with its key."""

import math
import reprlib
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, get_args

from parmin.coordinator.settings import Settings
from parmin.jobs.cluster_file import anchored
from parmin.jobs.document import read_document
from parmin.jobs.job import Job, Variable
from parmin.jobs.model import Limit, Model, Side
from parmin.jobs.python_model import PythonModel
from parmin.problem.errors import InputError, require_between, require_choice
from parmin.problem.simulation import VARIABLE_LIMIT
from parmin.programs.program import Program
from parmin.strategy.choice import choose_method

REQUIRED_TABLES = {
    "model": 'python = "model.py:simulate"',
    "variables": "depth = { start = 2.0, lower = 0.1, upper = 40 }",
    "objective": 'minimize = "mass"',
}
"""Each with a line that it might hold."""

PROGRAM_KEYS = ("command", "templates", "files", "output", "repeated", "timeout", "keep")
SOLVER_KEYS = ("workers", *(field.name for field in fields(Settings) if field.name != "callback"))


def load_job(path: Path) -> Job:
    with _under(str(path)):
        document = read_document(path)
        for name in document:
            require_choice("table", name, (*REQUIRED_TABLES, "constraints", "solver"))
        for name, example in REQUIRED_TABLES.items():
            if not document.get(name):
                raise InputError(f"a job needs a [{name}] table, with a line such as {example}")
        variables = tuple(
            _variable(name, entry)
            for name, entry in _table(document["variables"], "variables").items()
        )
        if len(variables) > VARIABLE_LIMIT:
            raise InputError(f"variables: a job may have at most {VARIABLE_LIMIT:,}")
        objective, maximize = _objective(document["objective"])
        limits = tuple(
            limit
            for output, entry in _table(document.get("constraints", {}), "constraints").items()
            for limit in _limits(output, entry)
        )
        settings, workers = _solver(document.get("solver", {}))
        # Last, because importing a model may be slow.
        names = [variable.name for variable in variables]
        outputs = [objective, *(limit.output for limit in limits)]
        model = _model(document["model"], path.parent, names, outputs)
        if isinstance(model, PythonModel) and "timeout" in document["model"]:
            settings = _with_timeout(settings, document["model"]["timeout"])
        if settings.run_dir:
            settings = replace(settings, run_dir=path.parent / settings.run_dir)
        workers = anchored(workers, path.parent)
        return Job(model, variables, objective, maximize, limits, settings, workers)


def _model(entry: object, directory: Path, variables: list[str], outputs: list[str]) -> Model:
    table = _table(entry, "model", ("python", *PROGRAM_KEYS))
    if ("python" in table) == ("command" in table):
        raise InputError("model: give either python or command")
    if "command" in table:
        with _under("model"):
            program = Program(**table, read=outputs, base=directory)
            program.require_used(variables)
        return program
    for key in table:
        if key not in ("python", "timeout"):
            raise InputError(f"model.{key} goes with command, not with python; remove it")
    reference = _text(table["python"], "model.python")
    with _under("model.python"):
        return PythonModel.load(reference, directory, variables)


def _with_timeout(settings: Settings, timeout: Any) -> Settings:
    require_between("model.timeout", timeout)
    if settings.eval_timeout not in (None, timeout):
        raise InputError("model.timeout and solver.eval_timeout mean the same; remove one")
    return replace(settings, eval_timeout=timeout)


def _variable(name: str, entry: object) -> Variable:
    key = f"variables.{name}"
    numbers = _numbers(entry, key, ("start", "lower", "upper"))
    lower, upper = _interval(numbers, key)
    if not math.isfinite(start := numbers.get("start", math.nan)):
        raise InputError(f"{key} needs a finite start, such as {{ start = 1.0 }}")
    if not lower <= start <= upper:
        raise InputError(f"{key}: start = {start} is outside its bounds, {lower} to {upper}")
    return Variable(name, start, lower, upper)


def _objective(entry: object) -> tuple[str, bool]:
    (sense, output), *others = _table(entry, "objective", ("minimize", "maximize")).items()
    if others:
        raise InputError("objective: give either minimize or maximize, not both")
    return _text(output, f"objective.{sense}"), sense == "maximize"


def _limits(output: str, entry: object) -> list[Limit]:
    key = f"constraints.{output}"
    numbers = _numbers(entry, key, get_args(Side))
    if not numbers or ("equal" in numbers and len(numbers) > 1):
        raise InputError(f"{key}: give lower, upper or both, or else equal alone")
    if "equal" in numbers:
        numbers = dict.fromkeys(("lower", "upper"), numbers["equal"])
    lower, upper = _interval(numbers, key)
    if lower == upper:
        return [Limit(output, "equal", lower)]
    limits = Limit(output, "lower", lower), Limit(output, "upper", upper)
    return [limit for limit in limits if math.isfinite(limit.value)]


def _solver(entry: object) -> tuple[Settings, int | str]:
    keywords: dict[str, Any] = {"progress": True} | _table(entry, "solver", SOLVER_KEYS)
    workers = keywords.pop("workers", "auto")
    if type(workers) not in (int, str):
        forms = 'a count, "mpi", "dask", an address or "file.py:function"'
        raise _must_be("solver.workers", forms, workers)
    with _under("solver"):
        settings = Settings(**keywords)
        choose_method(
            settings.method, settings.inner, settings.options, settings.grain, settings.starts
        )
    return settings, workers


def _interval(numbers: dict[str, float], key: str) -> tuple[float, float]:
    lower, upper = numbers.get("lower", -math.inf), numbers.get("upper", math.inf)
    if lower > upper or lower == math.inf or upper == -math.inf:
        raise InputError(f"{key}: no number lies between lower = {lower} and upper = {upper}")
    return lower, upper


def _numbers(entry: object, key: str, names: Collection[str]) -> dict[str, float]:
    table = _table(entry, key, names)
    for name, value in table.items():
        is_float = type(value) is float and not math.isnan(value)
        if not (is_float or (type(value) is int and abs(value) <= sys.float_info.max)):
            raise _must_be(f"{key}.{name}", "a number", value)
    return {name: float(value) for name, value in table.items()}


def _table(entry: object, key: str, names: Collection[str] = ()) -> dict[str, Any]:
    """A table that has no keys but `names`, if they are given."""
    if not isinstance(entry, dict):
        raise _must_be(
            key, f"a table with keys from {', '.join(names)}" if names else "a table", entry
        )
    with _under(key):
        for name in entry if names else ():
            require_choice("key", name, names)
    return entry


def _text(entry: object, key: str) -> str:
    if not isinstance(entry, str):
        raise _must_be(key, "text in quotes", entry)
    return entry


def _must_be(key: str, wanted: str, entry: object) -> InputError:
    return InputError(f"{key} must be {wanted}, not {reprlib.repr(entry)}")


@contextmanager
def _under(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None

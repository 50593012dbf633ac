"""From a job file to a `Job`. A mistake is reported with its key."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, get_args

from parmin.coordinator.settings import Settings
from parmin.jobs.cluster_file import anchored
from parmin.jobs.constant_uses import constant_operands, put_to_use, used_constants
from parmin.jobs.constants import Constants
from parmin.jobs.dakota_order import warn_unless_in_dakotas_order
from parmin.jobs.document import read_document
from parmin.jobs.formulas import Formula, in_order
from parmin.jobs.job import Job
from parmin.jobs.keys import as_numbers, as_table, as_text, interval, must_be, spread, under
from parmin.jobs.model import Entry, Limit, Side, aims, exact_outputs
from parmin.jobs.objective import Objective
from parmin.jobs.overrides import Override
from parmin.jobs.python_model import PythonModel
from parmin.jobs.told_model import ToldModel
from parmin.jobs.variables import parse_variables
from parmin.problem.errors import (
    InputError,
    require_between,
    require_choice,
    unknown,
)
from parmin.problem.front import POINTS, require_points
from parmin.problem.simulation import OUTPUT_LIMIT
from parmin.programs.keywords import as_texts
from parmin.programs.program import Program
from parmin.programs.protocols import DAKOTA_PROTOCOLS
from parmin.programs.selection import Selection
from parmin.solver.control.strategy import Strategy

REQUIRED_TABLES = {
    "model": 'python = "model.py:simulate" (or else use `parmin ask`)',
    "variables": "depth = { start = 2.0, lower = 0.1, upper = 40 }",
    "objective": 'minimize = "mass"',
}
"""Each with a line that it might hold."""
OTHER_TABLES = "constants", "cases", "outputs", "constraints", "solver"

MOST_OUTPUTS = 20_000
FORMULA_CHARACTERS = 500_000
"""Of all together. Python's parser needs most of a kilobyte for each."""

PROGRAM_KEYS = (
    *("command", "templates", "files", "copy_files", "stdin", "protocol", "responses"),
    *("parameters_file", "verbatim", "file_tag", "metadata"),
    *("output", "fail_if", "ignore_status", "repeated", "timeout", "keep"),
)
SOLVER_KEYS = ("workers", *(field.name for field in fields(Settings) if field.name != "callback"))

ModelLoader: TypeAlias = Callable[[str, Path, tuple[str, ...]], PythonModel]


def load_job(path: Path, overrides: Sequence[Override] = (), is_told: bool = False) -> Job:
    """If it `is_told` its outputs, it has no [model]."""
    return load_variants(path, [overrides], is_told)[0]


def load_variants(
    path: Path, variants: Sequence[Sequence[Override]], is_told: bool = False
) -> list[Job]:
    """A job for each list of overrides. Their model is imported once, since that may be slow."""
    with under(str(path)):
        original = read_document(path)
    jobs, load_model = [], cache(PythonModel.load)
    for overrides in variants:
        with under(" with ".join(filter(None, [str(path), ", ".join(map(str, overrides))]))):
            document = original
            for override in overrides:
                document = override.applied_to(document)
            jobs.append(job := _job(document, path.parent, is_told, load_model))
            for override in overrides:
                _require_effect(override, job)
    return jobs


def _job(document: dict[str, Any], directory: Path, is_told: bool, load_model: ModelLoader) -> Job:
    _require_tables(document, is_told)
    variables, lists = parse_variables(declared := as_table(document["variables"], "variables"))
    table = as_table(document.get("model", {}), "model", ("python", *PROGRAM_KEYS))
    with under("model"):
        responses = as_texts("responses", table.get("responses", []), '["mass", "stress"]')
    constants = Constants.parse(document, directory)
    objective = Objective.parse(document["objective"], directory, set(responses), constants)
    limits = _constraints(document.get("constraints", {}))
    solver = as_table(document.get("solver", {}), "solver", (*SOLVER_KEYS, "points"))
    (settings, workers), points = _solver(solver, directory), _points(solver, objective)
    names = [variable.name for variable in variables]
    formulas, selections = _outputs(document.get("outputs", {}), [*names, *lists])
    used = aims(objective.names, objective.fit, limits)
    operands = constant_operands(constants, [*names, *lists], used, formulas, selections)
    # Last, because importing a model may be slow.
    model: Program | PythonModel | ToldModel
    if is_told:
        model = ToldModel(selections, used)
    elif ("python" in table) == ("command" in table):
        raise InputError("model: give either python or command")
    elif "command" in table:
        model = _program(table, directory, names, lists, used, formulas, selections, operands)
        inactive = {each.name for each in variables if each.allowed or each.lower == each.upper}
        exact = exact_outputs(objective.names, objective.fit, limits, formulas)
        model = model.in_job(exact, inactive)
    else:
        reference = _python_reference(table, selections)
        with under("model.python"):
            model = load_model(reference, directory, tuple(declared))
        if "timeout" in table:
            settings = _with_timeout(settings, table["timeout"])
    constants = put_to_use(constants, model, list(declared), operands, objective.fit)
    if table.get("protocol") in DAKOTA_PROTOCOLS:
        warn_unless_in_dakotas_order(variables)
    return Job(
        model,
        variables,
        objective,
        limits,
        settings,
        workers,
        formulas,
        tuple(lists),
        constants,
        points,
    )


def _require_tables(document: dict[str, Any], is_told: bool) -> None:
    for name in document:
        require_choice("table", name, (*REQUIRED_TABLES, *OTHER_TABLES))
    if is_told and document.get("model"):
        raise InputError("ask and tell are for a job with no [model]; remove it, or run the job")
    for name, example in REQUIRED_TABLES.items():
        if not (document.get(name) or (is_told and name == "model")):
            raise InputError(f"a job needs a [{name}] table, with a line such as {example}")


def _require_effect(override: Override, job: Job) -> None:
    """A misspelt constant would leave the one that was meant at its old value."""
    match override.path:
        case ("constants", name) | ("cases", _, name):
            if not (used := sorted(used_constants(job.constants, job.fit))):
                raise InputError("neither the model nor a formula takes a constant; add it to one")
            require_choice("constant", name, used)


def run_dir_of(path: Path) -> Path | None:
    """The one that a job file names. Its model is not loaded."""
    with under(str(path)):
        name = as_table(read_document(path).get("solver", {}), "solver").get("run_dir")
        return path.parent / as_text(name, "solver.run_dir") if name else None


def _outputs(entry: object, variables: list[str]) -> tuple[tuple[Formula, ...], dict[str, Any]]:
    """The formulas, and the lines that say where in a program's files an output is."""
    table, taken = as_table(entry, "outputs"), set(variables)
    characters = sum(len(text) for text in table.values() if isinstance(text, str))
    if len(table) > MOST_OUTPUTS or characters > FORMULA_CHARACTERS:
        raise InputError(
            f"outputs: there may be {MOST_OUTPUTS:,} lines, and {FORMULA_CHARACTERS:,} characters "
            "of formulas; use lists, or let the model do the arithmetic"
        )
    for name, given in table.items():
        if name in taken:
            raise InputError(f"outputs.{name} has the name of a variable; rename it")
        if not isinstance(given, str):
            Selection.parse(name, given)
    formulas = {
        name: Formula.parse(name, text) for name, text in table.items() if isinstance(text, str)
    }
    return in_order(formulas), {name: keys for name, keys in table.items() if name not in formulas}


def _program(
    table: dict[str, Any],
    directory: Path,
    variables: list[str],
    lists: dict[str, list[str]],
    aimed_at: list[str],
    formulas: tuple[Formula, ...],
    selections: dict[str, Any],
    constants: Collection[str],
) -> Program:
    derived = {formula.output for formula in formulas}
    operands = {name for formula in formulas for name in formula.names}
    given = {*variables, *lists, *constants}
    read = [name for name in aimed_at if name not in derived and name not in lists] + [
        name
        for formula in formulas
        for name in formula.names
        if name not in given and (name not in derived or name == formula.output)
    ]
    with under("model"):
        program = Program(
            **table, read=list(dict.fromkeys(read)), outputs=selections, base=directory
        )
        used = {entry for name in operands.union(aimed_at) for entry in lists.get(name, [name])}
        spared = used - program.takes(variables)
        program.require_used([name for name in variables if name not in spared])
        known = [*table.get("responses", ()), *selections, *variables]
        for name in read if "responses" in table else ():
            if name not in known:
                raise unknown("output", name, known)
    return program


def _python_reference(table: dict[str, Any], selections: dict[str, Any]) -> str:
    for name in selections:
        raise InputError(f"outputs.{name} reads a program's file; have the model return it")
    for key in table:
        if key not in ("python", "timeout"):
            raise InputError(f"model.{key} goes with command, not with python; remove it")
    return as_text(table["python"], "model.python")


def _with_timeout(settings: Settings, timeout: Any) -> Settings:
    require_between("model.timeout", timeout)
    if settings.eval_timeout not in (None, timeout):
        raise InputError("model.timeout and solver.eval_timeout mean the same; remove one")
    return replace(settings, eval_timeout=timeout)


def _points(table: dict[str, Any], objective: Objective) -> int | None:
    """The most designs of a front, if the job asks for one."""
    if not objective.is_front:
        if "points" in table:
            raise InputError(
                'solver.points is for a front, as with minimize = ["mass", "drift"]; remove it'
            )
        return None
    with under("solver"):
        require_points(points := table.get("points", POINTS))
    return int(points)


def _constraints(entry: object) -> tuple[Limit, ...]:
    limits: list[Limit] = []
    entries = 0
    for output, sides in as_table(entry, "constraints").items():
        given = sides.values() if isinstance(sides, dict) else ()
        entries += max((len(each) for each in given if isinstance(each, list)), default=1)
        if entries > OUTPUT_LIMIT:
            raise InputError(
                f"constraints: there are limits for more than {OUTPUT_LIMIT:,} values; constrain "
                "fewer, such as the largest of each group"
            )
        limits += _limits(output, sides)
    return tuple(limits)


def _limits(output: str, entry: object) -> list[Limit]:
    key = f"constraints.{output}"
    table = as_table(entry, key, get_args(Side))
    if not table or ("equal" in table and len(table) > 1):
        raise InputError(f"{key}: give lower, upper or both, or else equal alone")
    sizes = {len(given) for given in table.values() if isinstance(given, list)}
    if not sizes:
        return _sides(output, table, None)
    if len(sizes) > 1 or not (size := sizes.pop()):
        raise InputError(f"{key}: a list of limits needs one for each of the output's values")
    return [
        limit
        for index, sides in enumerate(spread(table, key, size))
        for limit in _sides(f"{output}[{index}]", sides, Entry(output, index, size))
    ]


def _sides(output: str, table: dict[str, Any], entry: Entry | None) -> list[Limit]:
    key = f"constraints.{output}"
    numbers = as_numbers(table, key, get_args(Side))
    if "equal" in numbers:
        numbers = dict.fromkeys(("lower", "upper"), numbers["equal"])
    lower, upper = interval(numbers, key)
    if lower == upper:
        return [Limit(output, "equal", lower, entry)]
    limits = Limit(output, "lower", lower, entry), Limit(output, "upper", upper, entry)
    return [limit for limit in limits if math.isfinite(limit.value)]


def _solver(table: dict[str, Any], directory: Path) -> tuple[Settings, int | str]:
    keywords: dict[str, Any] = {"progress": True}
    keywords |= {key: table[key] for key in table if key in SOLVER_KEYS}
    workers = keywords.pop("workers", "auto")
    if type(workers) not in (int, str):
        forms = 'a count, "mpi", "dask", an address or "file.py:function"'
        raise must_be("solver.workers", forms, workers)
    with under("solver"):
        settings = Settings(**keywords)
        Strategy.of(settings.method, settings.inner, settings.options, settings.grain)
    run_dir, reuse = (path and directory / path for path in (settings.run_dir, settings.reuse))
    return replace(settings, run_dir=run_dir, reuse=reuse), anchored(workers, directory)

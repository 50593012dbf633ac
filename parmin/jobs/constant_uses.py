"""Which of a job's constants reach its model, and which its formulas."""

import warnings
from collections.abc import Collection

from parmin.jobs.constants import Constants, entries
from parmin.jobs.fit import Fit
from parmin.jobs.formulas import Formula
from parmin.jobs.keys import under
from parmin.jobs.python_model import PythonModel
from parmin.jobs.told_model import ToldModel
from parmin.problem.errors import InputError
from parmin.programs.program import Program
from parmin.programs.template import placeholders


def constant_operands(
    constants: Constants,
    variables: list[str],
    aimed_at: list[str],
    formulas: tuple[Formula, ...],
    selections: Collection[str],
) -> set[str]:
    """Those that formulas use. What is aimed at is an output, since one file may hold the cases
    and their readings too.
    """
    outputs = {*selections, *(formula.output for formula in formulas)}.difference(aimed_at)
    for kind, taken in ("a variable", set(variables)), ("an output", outputs):
        for name in taken.intersection(constants.names):
            raise InputError(f"the constant {name!r} has the name of {kind}; rename one")
    operands = {name for formula in formulas for name in formula.names}
    return operands.intersection(constants.names).difference(aimed_at)


def put_to_use(
    constants: Constants,
    model: PythonModel | Program | ToldModel,
    variables: Collection[str],
    operands: set[str],
    fit: Fit | None,
) -> Constants:
    """Raises InputError if the model or a formula would lack one."""
    if isinstance(model, ToldModel):
        constants = constants.spelled_as(set(constants.shared), exact=operands)
        return constants.used(model.takes(constants), operands)
    wanted = {*constants.shared, *model.parameters}.difference(variables)
    constants = constants.spelled_as(wanted, exact=operands)
    if isinstance(model, PythonModel):
        with under("model.python"):
            model.require_arguments(variables, constants.names)
        given = set(model.takes(constants.names))
    else:
        with under("model"):
            given = _taken_by(model, constants)
    constants = constants.used(given, operands)
    _warn_of_unused(constants, fit)
    return constants


def _taken_by(program: Program, constants: Constants) -> set[str]:
    given = set()
    for own in map(constants.of, constants.cases or [None]):
        taken = program.takes_constants(entries(own))
        given |= {name for name in own if taken.intersection(entries({name: own[name]}))}
    return given


def used_constants(constants: Constants, fit: Fit | None) -> set[str]:
    files = fit.files if fit else ()
    used = {*constants.given, *constants.operands, *constants.name_columns}
    used.update(name for file in files for name in placeholders(file))
    if constants.file and constants.file.name in files:
        used.update(constants.file.columns)
    return used.intersection(constants.names)


def _warn_of_unused(constants: Constants, fit: Fit | None) -> None:
    """One may be misspelt, and the model may then go on with a default of its own."""
    used = used_constants(constants, fit)
    if unused := [repr(name) for name in constants.names if name not in used]:
        warnings.warn(
            f"neither the model nor a formula uses the constant {' or '.join(unused)}; check the "
            "spelling",
            RuntimeWarning,
            stacklevel=1,
        )

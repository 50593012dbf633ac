"""What a job asks of its model, and how named outputs become objective and constraints."""

import re
import reprlib
from collections import ChainMap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from parmin.jobs.by_case import ByCase, apart, together
from parmin.jobs.constants import NO_CONSTANTS, Constants
from parmin.jobs.fit import Fit
from parmin.jobs.formulas import Formula
from parmin.problem.arrays import Array, as_array, as_shape
from parmin.problem.cases import in_case
from parmin.problem.errors import InputError, unknown
from parmin.problem.measurements import Measurements
from parmin.problem.outputs import Interpreted, MissingOutputError, Outputs, numeric
from parmin.problem.problem import Labels
from parmin.problem.simulation import require_finite
from parmin.programs.origins import Excerpts, TracedOutputs
from parmin.programs.program import Program

Side: TypeAlias = Literal["lower", "upper", "equal"]

SAME_VALUE = 1e-9
"""An objective that differs less between the cases, relatively, does not depend on them."""


class Model(Protocol):
    """Maps variables to named outputs. It is pickled, to reach the workers."""

    def __call__(self, variables: Mapping[str, Any]) -> Mapping[str, Any]: ...

    @property
    def identity(self) -> str:
        """A digest of what defines the outputs, wherever the files lie."""


class ModelError(Exception):
    """The model's own code failed."""

    def __init__(self, summary: str, details: str = "") -> None:
        super().__init__(summary)
        self.details = details or summary


class Entry(NamedTuple):
    output: str
    position: int
    size: int


@dataclass(frozen=True)
class Limit:
    """One side of a constraint, which holds for every entry of its output."""

    output: str
    side: Side
    value: float
    entry: Entry | None = None
    """If the limit is one of a list. Its `output` is then a name such as `stress[3]`."""

    @property
    def source(self) -> str:
        """The output that the model gives."""
        return self.entry.output if self.entry else self.output

    def values_in(self, source: Array | ByCase) -> Array:
        return np.concatenate([each.ravel() for each in self.values_by_case(source).values()])

    def values_by_case(self, source: Array | ByCase) -> dict[str | None, Array]:
        """A list of limits is for each case's list or, if it is not as long, for the joined one."""
        if not isinstance(source, ByCase):
            return {None: self._chosen(source)}
        if self.entry and any(part.size != self.entry.size for part in source.parts.values()):
            value = self._chosen(np.asarray(source))
            return {source.case_at(self.entry.position): value}
        return {case: self._chosen(part) for case, part in source.parts.items()}

    def _chosen(self, source: Array) -> Array:
        if not self.entry:
            return source
        if source.size != self.entry.size:
            raise InputError(
                f"constraints.{self.source}: there are {self.entry.size:,} limits for "
                f"{source.size:,} values; give one for each, with inf or -inf for none"
            )
        return np.asarray(source.flat[self.entry.position])

    @property
    def name(self) -> str:
        return f"{self.output}.{self.side}"

    def margin(self, output: Array) -> Array:
        """Where the limit holds, this is zero for an equality and not negative otherwise."""
        return self.value - output if self.side == "upper" else output - self.value


@dataclass(frozen=True)
class ModelFunction:
    """A model as the `fun` of `minimize`."""

    model: Model
    labels: Labels
    limits: tuple[Limit, ...]
    formulas: tuple[Formula, ...] = ()
    integers: frozenset[str] = frozenset()
    """The variables that the model gets as integers."""
    fit: Fit | None = None
    constants: Constants = NO_CONSTANTS

    def __call__(self, x: Array, case: str | None = None) -> dict[str, Any]:
        """Of a `case` it returns the model's numbers by name, which are for `combine`."""
        given = self._run(x, case, unused=True)
        if case is None:
            return self._interpreted(self._variables(x), given, self.formulas)
        numbers = self._numbers_of_case(given)
        for name in self._spoiled_by_nan.intersection(numbers):
            require_finite(name, numbers[name])
        return numbers

    def combine(self, x: Array, results: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        return self._interpreted(self._variables(x), self._joined(results), self.formulas)

    @property
    def parmin_runs_apart(self) -> bool:
        """Each evaluation is a process of its own, so threads may share this function."""
        return isinstance(self.model, Program)

    @property
    def parmin_formulas(self) -> list[tuple[str, str]]:
        return sorted((each.output, each.text) for each in self.formulas)

    @property
    def parmin_fitted(self) -> tuple[str, ...]:
        return self.fit.outputs if self.fit else ()

    @property
    def parmin_measurements(self) -> tuple[Measurements, ...]:
        """For the journal. They belong to the problem, and not to the model."""
        return self.fit.data if self.fit else ()

    def parmin_warm_up(self) -> None:
        """Import a Python model ahead of its first evaluation, which reports any error."""
        with suppress(Exception, SystemExit):
            if imported := getattr(self.model, "imported", None):
                imported()

    def parmin_named_files(self) -> Mapping[str, Path]:
        """For the journal, which is refused once one of them has changed."""
        return getattr(self.model, "named_files", dict)()

    def parmin_recall(self, x: Array, kept: Outputs) -> Interpreted:
        """As a call, from an earlier one's outputs. Raises MissingOutputError."""
        variables, cases = self._variables(x), self.constants.cases
        given, derived = together(kept.given, cases), together(kept.derived, cases)
        for name in (*self._aims, *(name for each in self.formulas for name in each.names)):
            # A table cannot tell an output called `v[1]` from an entry of the list `v`.
            if name not in given and (entry := re.fullmatch(r"(.+)\[(\d+)\]", name)):
                with suppress(LookupError):
                    given[name] = given[entry[1]].ravel()[int(entry[2])]
        for whole in (limit.entry for limit in self.limits if limit.entry):
            # A list's last entries may have had no limit, and then were not kept.
            if (
                not cases
                and whole.output in given
                and (lack := whole.size - given[whole.output].size) > 0
            ):
                given[whole.output] = np.append(given[whole.output], [np.nan] * lack)
        known, computable, taken = {*variables, *given}, [], {}
        lacking: dict[str, str] = {}
        for formula in self.formulas:
            if not (absent := [name for name in formula.names if name not in known]):
                computable.append(formula)
            elif formula.output in derived:
                taken[formula.output] = derived[formula.output]
            else:
                lacking[formula.output] = lacking.get(absent[0], absent[0])
                known.discard(formula.output)
                continue
            known.add(formula.output)
        for name in self._aims:
            if name not in known:
                absent = [in_case(lacking.get(name, name), case) for case in cases or [None]]
                raise MissingOutputError(min(absent, key={*kept.given, *kept.derived}.__contains__))
        result = self._interpreted(variables, given | taken, computable)
        result.outputs = Outputs(kept.given, {**apart(taken), **result.outputs.derived})
        return result

    def outputs(self, x: Array) -> Mapping[str, Any]:
        """The model's, those of the formulas, and the variables that stand for outputs."""
        return self.traced_outputs(x)[0]

    def traced_outputs(self, x: Array) -> tuple[Mapping[str, Any], Excerpts]:
        """With the lines that a program's outputs were read from, in its first case."""
        given, *_ = runs = [self._run(x, case, False) for case in self.constants.cases or [None]]
        excerpts = given.excerpts() if isinstance(given, TracedOutputs) else {}
        if self.constants.cases:
            given = self._joined([self._numbers_of_case(each) for each in runs])
        return self._completed(self._variables(x), given, self.formulas), excerpts

    def _variables(self, x: Array) -> dict[str, Any]:
        """A list is there both as a whole and entry by entry. The constants are among them."""
        return self._entries(x) | self.labels.by_name(x.tolist()) | self.constants.for_formulas

    def _entries(self, x: Array) -> dict[str, Any]:
        pairs = zip(self.labels.variables, x.tolist(), strict=True)
        return {name: round(value) if name in self.integers else value for name, value in pairs}

    @property
    def _aims(self) -> list[str]:
        return aims(objectives_in(self.labels), self.fit, self.limits)

    @property
    def _used(self) -> set[str]:
        return {*self._aims, *(name for formula in self.formulas for name in formula.names)}

    @property
    def _spoiled_by_nan(self) -> set[str]:
        """The outputs in which any NaN fails a point, so that its other cases need not be run."""
        names = {limit.source for limit in self.limits if not limit.entry}
        names.update(self.fit.outputs if self.fit else objectives_in(self.labels))
        gaps = (each.output for each in self.fit.data if not each.present.all()) if self.fit else ()
        return names.difference(gaps, (formula.output for formula in self.formulas))

    def _numbers_of_case(self, given: Mapping[str, Any]) -> dict[str, Array]:
        used = {n: as_array(given[n], f"the output {n!r}") for n in self._used if n in given}
        return numeric({**given, **used}, used)

    def _joined(self, results: Sequence[Mapping[str, Any]]) -> dict[str, ByCase]:
        by_case, used = dict(zip(self.constants.cases, results, strict=True)), self._used
        joined = {}
        for name in dict.fromkeys(name for each in results for name in each):
            if not (lacking := [case for case, each in by_case.items() if name not in each]):
                joined[name] = ByCase({case: np.ravel(by_case[case][name]) for case in by_case})
            elif name in used:
                raise InputError(
                    f"model: the case {lacking[0]!r} does not give the output {name!r}, as others "
                    "do; where it does not apply, give an empty list"
                )
        return joined

    def _interpreted(
        self, variables: dict[str, Any], given: Mapping[str, Any], formulas: Sequence[Formula]
    ) -> Interpreted:
        outputs = self._completed(variables, given, formulas)
        derived = {formula.output: outputs[formula.output] for formula in formulas}
        used = {
            in_case(name, case) for name in self._used for case in (None, *self.constants.cases)
        }
        named = Outputs(numeric(apart(given), used), numeric(apart(derived), used))
        return Interpreted(self.interpret(outputs), named)

    def _run(self, x: Array, case: str | None, unused: bool) -> Mapping[str, Any]:
        if isinstance(self.model, Program):
            return self.model.evaluate(self._entries(x), unused, self.constants.for_program(case))
        named = self.labels.by_name(self._entries(x).values()) | self.constants.for_model(case)
        try:
            returned = self.model(
                {k: np.array(v) if isinstance(v, list) else v for k, v in named.items()}
            )
        except ModelError as error:
            error.details = f"In case {case!r}:\n" * (case is not None) + error.details
            raise
        if not (isinstance(returned, Mapping) and returned):
            raise InputError(
                "model: it must return its outputs by name, such as "
                f"{{{self._aims[0]!r}: 1.5}}, but returned {reprlib.repr(returned)}"
            )
        return dict(returned)

    def _completed(
        self, variables: dict[str, Any], given: Mapping[str, Any], formulas: Sequence[Formula]
    ) -> dict[str, Any]:
        outputs = dict(given)
        for formula in formulas:
            known, key = ChainMap(variables, outputs), f"outputs.{formula.output}"
            values = {name: _select(known, name, key) for name in formula.names}
            outputs[formula.output] = formula.value(values)
        for name in self._aims:
            if name in variables:
                outputs.setdefault(name, variables[name])
        return outputs

    def interpret(self, outputs: Mapping[str, Any]) -> dict[str, Any]:
        objective = self._objective(outputs)
        margins: dict[str, dict[str, Array]] = {"ineq": {}, "eq": {}}
        sources = {
            source: _select(outputs, source, f"constraints.{source}")
            for source in dict.fromkeys(limit.source for limit in self.limits)
        }
        for limit in self.limits:
            kind = margins["eq" if limit.side == "equal" else "ineq"]
            for case, output in limit.values_by_case(sources[limit.source]).items():
                kind[in_case(limit.name, case)] = limit.margin(output)
        return objective | margins

    def _objective(self, outputs: Mapping[str, Any]) -> dict[str, Any]:
        if self.fit:
            values = {name: _select(outputs, name, "objective.fit") for name in self.fit.outputs}
            return {"residuals": self.fit.residuals(values)}
        if not self.labels.objectives:
            return {"fun": _minimized(outputs, self.labels.objective, self.labels.maximize)}
        names, maximized = self.labels.objectives, self.labels.maximized
        return {"fun": {name: _minimized(outputs, name, name in maximized) for name in names}}


def objectives_in(labels: Labels) -> tuple[str, ...]:
    return labels.objectives or (labels.objective,)


def aims(objectives: Sequence[str], fit: Fit | None, limits: Sequence[Limit]) -> list[str]:
    """The outputs that are objectives, or are fitted or constrained."""
    names = *(fit.outputs if fit else objectives), *(limit.source for limit in limits)
    return list(dict.fromkeys(names))


def exact_outputs(
    objectives: Sequence[str], fit: Fit | None, limits: Sequence[Limit], formulas: Sequence[Formula]
) -> set[str]:
    """Those of which the job asks more than that they stay below a limit."""
    others = [limit for limit in limits if limit.side != "upper"]
    return {*aims(objectives, fit, others), *(name for each in formulas for name in each.names)}


def _minimized(outputs: Mapping[str, Any], name: str, maximize: bool) -> Array:
    key = "objective.maximize" if maximize else "objective.minimize"
    if isinstance(output := _select(outputs, name, key), ByCase):
        output = _common_value(np.asarray(output), name, key)
    objective = as_shape(output, (), f"{key}: the output {name!r}")
    return -objective if maximize else objective


def _common_value(values: Array, name: str, key: str) -> Array:
    """Of an output such as a mass, which every case gives alike."""
    if not np.isfinite(values).all():
        return np.array(np.nan)
    if not np.allclose(values, values[:1], rtol=SAME_VALUE, atol=0):
        raise InputError(
            f"{key}: the output {name!r} differs between the cases; make one number of it under "
            f'[outputs], as in total = "sum({name})" or worst = "max({name})"'
        )
    return values[:1]


def _select(outputs: Mapping[str, Any], name: str, key: str) -> Array | ByCase:
    if name not in outputs:
        raise InputError(f"{key}: {unknown('output of the model', name, map(str, outputs))}")
    if isinstance(outputs[name], ByCase):
        return outputs[name]
    return as_array(outputs[name], f"{key}: the output {name!r}")

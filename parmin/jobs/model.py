"""What a job asks of its model, and how named outputs become objective and constraints."""

import reprlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Protocol, TypeAlias

from parmin.problem.arrays import Array, as_array, as_shape
from parmin.problem.errors import InputError, unknown
from parmin.problem.problem import Labels
from parmin.programs.program import Program

Side: TypeAlias = Literal["lower", "upper", "equal"]


class Model(Protocol):
    """Maps variables to named outputs. It is pickled, to reach the workers."""

    def __call__(self, variables: Mapping[str, float]) -> Mapping[str, Any]: ...

    @property
    def identity(self) -> str:
        """A digest of what defines the outputs, wherever the files lie."""


class ModelError(Exception):
    """The model's own code failed."""

    def __init__(self, summary: str, details: str = "") -> None:
        super().__init__(summary)
        self.details = details or summary


@dataclass(frozen=True)
class Limit:
    """One side of a constraint, which holds for every entry of its output."""

    output: str
    side: Side
    value: float

    @property
    def name(self) -> str:
        return f"{self.output}.{self.side}"

    def margin(self, output: Array) -> Array:
        """Where the limit holds, this is zero for an equality and not negative otherwise."""
        return self.value - output if self.side == "upper" else output - self.value

    def output_at(self, margin: float) -> float:
        return self.value - margin if self.side == "upper" else self.value + margin


@dataclass(frozen=True)
class ModelFunction:
    """A model as the `fun` of `minimize`."""

    model: Model
    labels: Labels
    limits: tuple[Limit, ...]

    def __call__(self, x: Array) -> dict[str, Any]:
        return self.interpret(self.outputs(x))

    @property
    def parmin_runs_apart(self) -> bool:
        """Each evaluation is a process of its own, so threads may share this function."""
        return isinstance(self.model, Program)

    def parmin_warm_up(self) -> None:
        """Import a Python model ahead of its first evaluation, which reports any error."""
        with suppress(Exception, SystemExit):
            if imported := getattr(self.model, "imported", None):
                imported()

    def parmin_named_files(self) -> Mapping[str, Path]:
        """For the journal, which is refused once one of them has changed."""
        return getattr(self.model, "named_files", dict)()

    def outputs(self, x: Array) -> Mapping[str, Any]:
        outputs = self.model(dict(zip(self.labels.variables, x.tolist(), strict=True)))
        if not (isinstance(outputs, Mapping) and outputs):
            raise InputError(
                "model: it must return its outputs by name, such as "
                f"{{{self.labels.objective!r}: 1.5}}, but returned {reprlib.repr(outputs)}"
            )
        return outputs

    def interpret(self, outputs: Mapping[str, Any]) -> dict[str, Any]:
        name = self.labels.objective
        key = "objective.maximize" if self.labels.maximize else "objective.minimize"
        objective = as_shape(_select(outputs, name, key), (), f"{key}: the output {name!r}")
        margins: dict[str, dict[str, Array]] = {"ineq": {}, "eq": {}}
        for limit in self.limits:
            output = _select(outputs, limit.output, f"constraints.{limit.output}")
            margins["eq" if limit.side == "equal" else "ineq"][limit.name] = limit.margin(output)
        return {"fun": -objective if self.labels.maximize else objective, **margins}


def _select(outputs: Mapping[str, Any], name: str, key: str) -> Array:
    if name not in outputs:
        raise InputError(f"{key}: {unknown('output of the model', name, map(str, outputs))}")
    return as_array(outputs[name], f"{key}: the output {name!r}")

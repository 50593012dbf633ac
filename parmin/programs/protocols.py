"""How Dakota calls an analysis driver, and NOMAD a black box."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from parmin.problem.errors import InputError
from parmin.programs.responses import SKIPPED

PROTOCOLS = "dakota", "dakota-aprepro", "nomad"

PARAMETERS, RESULTS, POINT = "params.in", "results.out", "x.txt"

VALUE_ALONE = 1
"""The code in Dakota's active set vector that asks for no derivative."""

APREPRO_TAGS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}


@dataclass(frozen=True)
class Call:
    """What a protocol adds to one run of a command."""

    files: Mapping[str, str] = field(default_factory=dict)
    arguments: Sequence[str] = ()
    environment: Mapping[str, str] = field(default_factory=dict)


def nomad_call(variables: Mapping[str, float]) -> Call:
    return Call({POINT: " ".join(map(repr, variables.values())) + "\n"}, [POINT])


def dakota_call(
    variables: Mapping[str, float],
    responses: Sequence[str],
    number: int,
    aprepro: bool,
    results: Path,
    folders: Sequence[Path],
) -> Call:
    """A driver finds the programs in the `folders` by their names alone, as under Dakota."""
    environment = {
        "PATH": os.pathsep.join([*map(str, folders), os.environ.get("PATH", os.defpath)]),
        "DAKOTA_PARAMETERS_FILE": PARAMETERS,
        "DAKOTA_RESULTS_FILE": str(results),
    }
    text = parameters_file(variables, responses, number, aprepro)
    return Call({PARAMETERS: text}, [PARAMETERS, str(results)], environment)


def parameters_file(
    variables: Mapping[str, float], responses: Sequence[str], number: int, aprepro: bool
) -> str:
    def tag(name: str) -> str:
        return APREPRO_TAGS[name] if aprepro else name

    names = [
        f"response_fn_{index}" if name == SKIPPED else name
        for index, name in enumerate(responses, start=1)
    ]
    places = {name: place for place, name in enumerate(variables, start=1)}
    reals = [name for name, value in variables.items() if not isinstance(value, int)]
    entries: list[tuple[str, object]] = [
        (tag("variables"), len(variables)),
        *((name, _numeral(value)) for name, value in variables.items()),
        (tag("functions"), len(names)),
        *((f"ASV_{index}:{name}", VALUE_ALONE) for index, name in enumerate(names, start=1)),
        (tag("derivative_variables"), len(reals)),
        *((f"DVV_{index}:{name}", places[name]) for index, name in enumerate(reals, start=1)),
        (tag("analysis_components"), 0),
        (tag("eval_id"), number),
        (tag("metadata"), 0),
    ]
    if aprepro:
        return "".join(f"{'':20}{{ {name:15} = {value:>22} }}\n" for name, value in entries)
    return "".join(f"{value:>43} {name}\n" for name, value in entries)


def require_descriptors(names: Sequence[str]) -> None:
    for name in names:
        if name.split() != [name]:
            raise InputError(f"{name!r} cannot stand in Dakota's files; give it a name of one word")


def _numeral(value: float) -> str:
    """Dakota's sixteen digits, and a seventeenth where the float needs it."""
    if isinstance(value, int):
        return str(value)
    numeral = f"{value:.15e}"
    return numeral if float(numeral) == value else f"{value:.16e}"

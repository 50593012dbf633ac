"""How Dakota calls an analysis driver, and NOMAD a black box."""

import os
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from parmin.problem.errors import InputError, require_flag
from parmin.programs.keywords import as_own_path, as_texts
from parmin.programs.responses import SKIPPED, require_names

DAKOTA_PROTOCOLS = "dakota", "dakota-aprepro"
PROTOCOLS = *DAKOTA_PROTOCOLS, "nomad"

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
    placeholders: Mapping[str, str] = field(default_factory=dict)
    """For the command's own arguments."""
    results: Path | None = None
    """Where the program is told to write, if it is told."""


def nomad_call(variables: Mapping[str, float]) -> Call:
    return Call({POINT: " ".join(map(repr, variables.values())) + "\n"}, [POINT])


@dataclass(frozen=True)
class DakotaInterface:
    """What a study says of how its driver is called. The names are Dakota's."""

    responses: Sequence[str]
    aprepro: bool
    parameters_file: Path
    results_file: Path
    metadata: Sequence[str]
    verbatim: bool
    file_tag: bool
    inactive: Container[str] = ()
    """The discrete and the state variables, for which Dakota would never want a derivative."""

    @classmethod
    def of(
        cls,
        protocol: str | None,
        responses: Sequence[str],
        results_file: Path,
        parameters_file: object,
        verbatim: bool,
        file_tag: bool,
        metadata: object,
    ) -> Self | None:
        """From the keywords of a `Program`. None unless it is a Dakota driver."""
        require_flag("verbatim", verbatim)
        require_flag("file_tag", file_tag)
        labels = as_texts("metadata", metadata, '["seconds"]')
        if protocol not in DAKOTA_PROTOCOLS:
            if parameters_file is not None or verbatim or file_tag or labels:
                raise InputError(
                    "parameters_file, verbatim, file_tag and metadata are for a Dakota driver; "
                    'remove them, or set protocol = "dakota"'
                )
            return None
        require_names([*responses, *labels])
        name = PARAMETERS if parameters_file is None else parameters_file
        return cls(
            responses=responses,
            aprepro=protocol == "dakota-aprepro",
            parameters_file=as_own_path("parameters_file", name),
            results_file=results_file,
            metadata=labels,
            verbatim=verbatim,
            file_tag=file_tag,
        )

    def __post_init__(self) -> None:
        require_descriptors([*self.responses, *self.metadata])
        if self.parameters_file == self.results_file:
            raise InputError(f"parameters_file and output are both {self.results_file}; rename one")

    @property
    def departures(self) -> list[object]:
        """From the usual call. Each is false where there is none."""
        name = str(self.parameters_file)
        return [name != PARAMETERS and name, self.verbatim, self.file_tag, list(self.metadata)]

    def call(
        self, variables: Mapping[str, float | str], eval_id: int, folders: Sequence[Path]
    ) -> Call:
        """A driver finds the programs in the `folders` by their names alone, as under Dakota."""
        tag = f".{eval_id}" if self.file_tag else ""
        parameters, results = f"{self.parameters_file}{tag}", f"{self.results_file}{tag}"
        text = parameters_file(
            variables, self.responses, eval_id, self.aprepro, self.metadata, self.inactive
        )
        return Call(
            files={parameters: text},
            arguments=[] if self.verbatim else [parameters, results],
            environment={
                "PATH": os.pathsep.join([*map(str, folders), os.environ.get("PATH", os.defpath)]),
                "DAKOTA_PARAMETERS_FILE": parameters,
                "DAKOTA_RESULTS_FILE": results,
            },
            placeholders={"PARAMETERS": parameters, "RESULTS": results},
            results=Path(results),
        )


def parameters_file(
    variables: Mapping[str, float | str],
    responses: Sequence[str],
    eval_id: int,
    aprepro: bool,
    metadata: Sequence[str] = (),
    inactive: Container[str] = (),
) -> str:
    def tag(name: str) -> str:
        return APREPRO_TAGS[name] if aprepro else name

    names = [
        f"response_fn_{index}" if name == SKIPPED else name
        for index, name in enumerate(responses, start=1)
    ]
    places = {name: place for place, name in enumerate(variables, start=1)}
    reals = [
        name
        for name, value in variables.items()
        if not (isinstance(value, int | str) or name in inactive)
    ]
    entries: list[tuple[str, object]] = [
        (tag("variables"), len(variables)),
        *((name, _numeral(value, aprepro)) for name, value in variables.items()),
        (tag("functions"), len(names)),
        *((f"ASV_{index}:{name}", VALUE_ALONE) for index, name in enumerate(names, start=1)),
        (tag("derivative_variables"), len(reals)),
        *((f"DVV_{index}:{name}", places[name]) for index, name in enumerate(reals, start=1)),
        (tag("analysis_components"), 0),
        (tag("eval_id"), eval_id),
        (tag("metadata"), len(metadata)),
    ]
    texts = [(f"MD_{index}", name) for index, name in enumerate(metadata, start=1)]
    if not aprepro:
        return "".join(f"{value:>43} {name}\n" for name, value in [*entries, *texts])
    lines = [f"{name:15} = {value:>22}" for name, value in entries]
    lines += [f'{name:15} = {"":21}"{text}"' for name, text in texts]
    return "".join(f"{'':20}{{ {line} }}\n" for line in lines)


def require_descriptors(names: Sequence[str]) -> None:
    for name in names:
        if name.split() != [name]:
            raise InputError(f"{name!r} cannot stand in Dakota's files; give it a name of one word")


def _numeral(value: float | str, aprepro: bool) -> str:
    """Dakota's sixteen digits, and a seventeenth where the float needs it."""
    if isinstance(value, str):
        return f'"{value}"' if aprepro else value
    if isinstance(value, int):
        return str(value)
    numeral = f"{value:.15e}"
    return numeral if float(numeral) == value else f"{value:.16e}"

"""A model that is an external program."""

import copy
import os
import secrets
import shutil
import tempfile
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Literal, Self

from parmin.problem.errors import InputError, require_between, require_choice, require_flag
from parmin.problem.evaluation import EvaluationError
from parmin.problem.problem import digest
from parmin.programs.command import Command
from parmin.programs.counter import Counter
from parmin.programs.execution import execute
from parmin.programs.failures import documented, outputs_after
from parmin.programs.outputs import Outputs
from parmin.programs.protocols import (
    PROTOCOLS,
    Call,
    DakotaInterface,
    nomad_call,
    require_descriptors,
)
from parmin.programs.reading import Reading
from parmin.programs.responses import require_computed
from parmin.programs.template import CASE, DIRECTORY, NUMBER

LARGEST_NUMBER = 2**31 - 1
"""Of an evaluation, so that a program can read it into any integer."""


class Program:
    """A command as a function from variables by name to outputs by name.

    Each call runs it without a shell, in a new directory below `directory` (by default the
    system's temporary one) that holds the `templates`, filled in, and copies of the `files`.
    `{name}` in an argument or a template is a variable's value. The outputs named in `read` are
    taken from the file `output`, or else from standard output. Those in `outputs` are taken from
    tables. Paths are relative to `base`. The keywords are those of a job's [model].

    A call that fails keeps its directory, and raises an error that `minimize` steps around.
    """

    def __init__(
        self,
        command: Sequence[str | Path],
        *,
        read: Sequence[str] | None = None,
        templates: Sequence[str | Path] = (),
        files: Sequence[str | Path] = (),
        copy_files: Sequence[str | Path] = (),
        stdin: str | Path | None = None,
        protocol: Literal["dakota", "dakota-aprepro", "nomad"] | None = None,
        responses: Sequence[str] | None = None,
        parameters_file: str | Path | None = None,
        verbatim: bool = False,
        file_tag: bool = False,
        metadata: Sequence[str] = (),
        output: str | Path | None = None,
        outputs: Mapping[str, Mapping[str, str | int]] | None = None,
        fail_if: str | Sequence[str] = (),
        ignore_status: bool = False,
        repeated: Literal["fail", "last"] = "fail",
        timeout: float | None = None,
        keep: bool = False,
        directory: str | Path | None = None,
        base: str | Path = ".",
    ) -> None:
        if os.name != "posix":
            raise InputError("external programs need Linux or macOS; on Windows, use WSL")
        if protocol is not None:
            require_choice("protocol", protocol, PROTOCOLS)
        require_choice("value of repeated", repeated, ("fail", "last"))
        require_flag("keep", keep)
        require_flag("ignore_status", ignore_status)
        if timeout is not None:
            require_between("timeout", timeout)
        self._protocol, self._base = protocol, Path(base).absolute()
        self._timeout, self._keep, self._ignores_status = timeout, keep, ignore_status
        reading = Reading.of(read, responses, output, outputs or {}, fail_if, protocol, repeated)
        self._dakota = DakotaInterface.of(
            protocol,
            reading.responses,
            reading.output,
            parameters_file,
            verbatim,
            file_tag,
            metadata,
        )
        # Metadata follow the responses in the results, and are kept as outputs that are not used.
        labels = self._dakota.metadata if self._dakota else ()
        self._reading = replace(reading, responses=[*reading.responses, *labels])
        self._repeated = repeated
        self._eval_ids = Counter() if self._dakota else None
        self._exact_outputs: Collection[str] = ()
        self._command = Command.of(
            self._base,
            command,
            templates=templates,
            files=files,
            copy_files=copy_files,
            stdin=stdin,
            results=reading.files,
            is_dakotas=bool(self._dakota),
        )
        self._directory = None if directory is None else self._checked(self._base / directory)

    def __call__(self, variables: Mapping[str, float]) -> Outputs:
        self.require_used(variables)
        return self.evaluate({name: float(value) for name, value in variables.items()})

    def evaluate(
        self,
        variables: Mapping[str, float],
        unused: bool = False,
        constants: Mapping[str, float | str] | None = None,
    ) -> Outputs:
        """As a call, for a job, some of whose variables may serve its formulas alone. With
        `unused`, the outputs that it was not told to read come too, as far as they can be read.
        A variable that is an `int` is written as one.
        """
        number, directory = self._make_directory()
        keep, constants = self._keep, constants or {}
        try:
            return self._run(number, directory, variables, constants, unused)
        except EvaluationError as error:
            keep = True
            given = {**variables, **constants}
            raise documented(error, directory, given, self._advice_on_files()) from None
        finally:
            if not keep:
                shutil.rmtree(directory, ignore_errors=True)

    @property
    def identity(self) -> str:
        """A digest of what defines the outputs."""
        command, reading = self._command, self._reading
        parts = [command.words, command.contents(), str(reading.output), self._repeated]
        selections = {each.output: each.identity for each in reading.selections}
        stdin = command.stdin and str(command.stdin)
        more = [self._protocol, reading.responses, stdin, reading.fail_if, selections]
        manners = [self._ignores_status, *(self._dakota.departures if self._dakota else ())]
        # A job that uses none of these has the identity that version 0.1.0 gave it.
        return digest(*parts, *(more if any(more) else ()), *(manners if any(manners) else ()))

    def named_files(self) -> dict[str, Path]:
        return self._command.named_files(self.directory)

    @property
    def directory(self) -> Path:
        """Where the evaluations' directories are made."""
        return self._directory or Path(tempfile.gettempdir())

    @property
    def steady_outputs(self) -> tuple[str, ...]:
        return self._reading.steady_outputs

    def working_in(self, directory: Path) -> Self:
        program = copy.copy(self)
        program._directory = self._checked(directory.absolute())
        return program

    def in_job(self, exact_outputs: Collection[str], inactive: Collection[str]) -> Self:
        """With what only a job knows: the outputs of which it asks more than to stay below a
        limit, and the variables that are discrete or fixed.
        """
        program = copy.copy(self)
        program._exact_outputs = exact_outputs
        program._dakota = self._dakota and replace(self._dakota, inactive=inactive)
        return program

    def takes(self, variables: Collection[str]) -> set[str]:
        """Those that reach the program."""
        return set(variables) if self._protocol else self.parameters.intersection(variables)

    def takes_constants(self, constants: Mapping[str, float | str]) -> set[str]:
        """Dakota's file names what it holds, so it gets them all. NOMAD's holds the point alone."""
        taken = self.parameters.intersection(constants)
        if not self._dakota:
            return taken
        named = {name: value for name, value in constants.items() if name != CASE}
        require_descriptors([*named, *(each for each in named.values() if isinstance(each, str))])
        return taken.union(named)

    def require_used(self, variables: Collection[str]) -> None:
        """A variable that never reaches the program would look optimal at any value."""
        if self._dakota:
            require_descriptors(list(variables))
        used = set(variables) if self._protocol else self.parameters
        for name in variables:
            if name not in used:
                nearest = get_close_matches(name, used.difference(variables), n=1)
                hint = f"is {{{nearest[0]}}} meant to be it?" if nearest else "add it to one"
                raise InputError(f"{{{name}}} is in no argument and no template; {hint}")

    @property
    def parameters(self) -> set[str]:
        """The names in the placeholders of its arguments and templates."""
        return self._command.parameters

    def _advice_on_files(self) -> str:
        """Why a driver that works under Dakota may not have found an input."""
        nested = [place for place in self._command.inputs.files if len(place.parts) > 1]
        if not (self._dakota and nested):
            return ""
        return (
            f"{nested[0]} keeps its path. If the driver expects {nested[0].name} in its own "
            "directory, as under Dakota, list it under the key copy_files, and not files."
        )

    def _checked(self, directory: Path) -> Path:
        for source in self._command.inputs.files.values():
            if directory.resolve().is_relative_to(source.resolve()):
                raise InputError(f"{directory} would be copied into itself with {source}; move it")
        return directory

    def _make_directory(self) -> tuple[int, Path]:
        """Its number is drawn at random, because workers share no counter."""
        self.directory.mkdir(parents=True, exist_ok=True)
        while True:
            number = 1 + secrets.randbelow(LARGEST_NUMBER)
            with suppress(FileExistsError):
                (directory := self.directory / f"parmin-{number}").mkdir(mode=0o700)
                return number, directory

    def _run(
        self,
        number: int,
        directory: Path,
        variables: Mapping[str, float],
        constants: Mapping[str, float | str],
        unused: bool,
    ) -> Outputs:
        values: dict[str, float | str] = {
            NUMBER: str(number),
            DIRECTORY: str(directory),
            **variables,
            **constants,
        }
        self._command.inputs.write(directory, values)
        call = self._call(directory, variables, constants)
        reading = self._reading.from_file(call.results or self._reading.output)
        for file in reading.files.union(map(Path, call.files)):
            (directory / file).parent.mkdir(parents=True, exist_ok=True)
            (directory / file).unlink(missing_ok=True)  # An old one may have come along.
        for name, text in call.files.items():
            (directory / name).write_text(text, "utf-8")
        inputs = {Path(path.name) for path in directory.iterdir()}
        line = [*self._command.line(directory, {**call.placeholders, **values}), *call.arguments]
        ending = execute(line, directory, self._timeout, self._command.stdin, call.environment)
        read = partial(reading.read, directory, variables, inputs, unused)
        outputs = outputs_after(ending, directory, read, self._ignores_status, bool(self._dakota))
        if self._protocol == "nomad":
            require_computed(outputs, self._exact_outputs)
        return outputs

    def _call(
        self, directory: Path, variables: Mapping[str, float], constants: Mapping[str, float | str]
    ) -> Call:
        if self._dakota and self._eval_ids:
            eval_id = self._eval_ids.next_in(self._directory)
            # Constants are Dakota's state variables, which come last and have no derivatives.
            states = {name: value for name, value in constants.items() if name != CASE}
            inactive = {*states, *(name for name in variables if name in self._dakota.inactive)}
            interface = replace(self._dakota, inactive=inactive)
            return interface.call({**variables, **states}, eval_id, [directory, self._base])
        return nomad_call(variables) if self._protocol else Call()

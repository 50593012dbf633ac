"""A model that is an external program."""

import copy
import os
import reprlib
import shutil
import tempfile
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Literal, Self

from parmin.problem.errors import InputError, require_between, require_choice, require_flag
from parmin.problem.evaluation import Cause, EvaluationError
from parmin.problem.problem import digest
from parmin.programs.execution import STDERR, STDOUT, execute
from parmin.programs.inputs import Inputs, as_path, file_digest, is_inside, require_present
from parmin.programs.outputs import Outputs, read_outputs, read_text
from parmin.programs.references import referenced_files
from parmin.programs.template import fill, placeholders

FAILURE = "parmin-failure.txt"
TAIL_BYTES, TAIL_LINES = 2000, 12
"""How much of the end of its output a failure shows."""


class Program:
    """A command as a function from variables by name to the outputs named in `read`.

    Each call runs it without a shell, in a new directory below `directory` (by default the
    system's temporary one) that holds the `templates`, filled in, and copies of the `files`.
    `{name}` in an argument or a template is a variable's value. Outputs are read from the file
    `output`, or else from standard output. Paths are relative to `base`.

    A call that fails keeps its directory, and raises an error that `minimize` steps around.
    """

    def __init__(
        self,
        command: Sequence[str | Path],
        *,
        read: Sequence[str],
        templates: Sequence[str | Path] = (),
        files: Sequence[str | Path] = (),
        output: str | Path | None = None,
        repeated: Literal["fail", "last"] = "fail",
        timeout: float | None = None,
        keep: bool = False,
        directory: str | Path | None = None,
        base: str | Path = ".",
    ) -> None:
        if os.name != "posix":
            raise InputError("external programs need Linux or macOS; on Windows, use WSL")
        require_choice("value of repeated", repeated, ("fail", "last"))
        require_flag("keep", keep)
        if timeout is not None:
            require_between("timeout", timeout)
        self._command = _texts("command", command, '["./solver", "input.deck", "{depth}"]')
        if not (self._command and self._command[0]):
            raise InputError("command must begin with the program to run")
        self._names = _texts("read", read, '["mass"]')
        self._output = Path(STDOUT) if output is None else _output_path(output)
        self._repeated, self._timeout, self._keep = repeated, timeout, keep
        base = Path(base).absolute()
        try:
            self._inputs = self._gather(base, templates, files)
            self._executable = self._locate(base)
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
        self._directory = None if directory is None else self._checked(base / directory)

    def __call__(self, variables: Mapping[str, float]) -> Outputs:
        self.require_used(variables)
        if self._directory:
            self._directory.mkdir(parents=True, exist_ok=True)
        directory = Path(tempfile.mkdtemp(prefix="parmin-", dir=self._directory))
        keep = self._keep
        try:
            return self._run(directory, variables)
        except EvaluationError as error:
            keep = True
            raise _documented(error, directory, variables) from None
        finally:
            if not keep:
                shutil.rmtree(directory, ignore_errors=True)

    @property
    def identity(self) -> str:
        """A digest of what defines the outputs. An installed program counts by its name alone."""
        program = self._executable
        own = program.is_absolute() and not as_path(self._command[0]).is_absolute()
        contents = self._inputs.contents(), file_digest(program) if own else None
        return digest(self._command, contents, str(self._output), self._repeated)

    def named_files(self) -> dict[str, Path]:
        """The inputs and the program, and what the arguments and templates name by full path."""
        texts = [each.text for each in self._inputs.templates.values()]
        outside = referenced_files(self._command, texts, self.directory)
        named = self._inputs.sources() | {str(path): path for path in sorted(outside)}
        if self._executable.is_absolute():
            named[str(as_path(self._command[0]))] = self._executable
        return named

    @property
    def directory(self) -> Path:
        """Where the evaluations' directories are made."""
        return self._directory or Path(tempfile.gettempdir())

    def working_in(self, directory: Path) -> Self:
        program = copy.copy(self)
        program._directory = self._checked(directory.absolute())
        return program

    def require_used(self, variables: Collection[str]) -> None:
        """A variable that never reaches the program would look optimal at any value."""
        texts = [*self._command[1:], *(each.text for each in self._inputs.templates.values())]
        used = set().union(*map(placeholders, texts))
        for name in variables:
            if name not in used:
                nearest = get_close_matches(name, used.difference(variables), n=1)
                hint = f"is {{{nearest[0]}}} meant to be it?" if nearest else "add it to one"
                raise InputError(f"{{{name}}} is in no argument and no template; {hint}")

    def _gather(self, base: Path, templates: object, files: object) -> Inputs:
        filled = list(map(as_path, _texts("templates", templates, '["input.deck"]')))
        copied = list(map(as_path, _texts("files", files, '["mesh.dat"]')))
        if self._output in filled + copied:
            raise InputError(f"output: {self._output} is an input too, and could pass for a result")
        for path in map(as_path, self._command[1:]):
            with suppress(OSError):  # An argument may be too long for a file's name.
                if is_inside(path) and path != self._output and (base / path).is_file():
                    copied.append(path)
        return Inputs.gather(base, filled, copied)

    def _locate(self, base: Path) -> Path:
        """An absolute path, a place among the inputs, or a name to look up on the worker's PATH."""
        name, path = self._command[0], as_path(self._command[0])
        if not {"/", "\\"} & set(name):
            if not shutil.which(name) and (base / name).is_file():
                raise InputError(f'command: {name} is not on the PATH; write "./{name}"')
            return path
        require_present(base / path)
        if not (os.access(base / path, os.X_OK) and (base / path).is_file()):
            raise InputError(f"command: {name} is not executable; run chmod +x on it")
        return path if self._is_input(path) else base / path

    def _is_input(self, path: Path) -> bool:
        return path in self._inputs.templates or path in self._inputs.files

    def _checked(self, directory: Path) -> Path:
        for source in self._inputs.files.values():
            if directory.resolve().is_relative_to(source.resolve()):
                raise InputError(f"{directory} would be copied into itself with {source}; move it")
        return directory

    def _run(self, directory: Path, variables: Mapping[str, float]) -> Outputs:
        self._inputs.write(directory, variables)
        output, program = directory / self._output, self._executable
        output.parent.mkdir(parents=True, exist_ok=True)
        output.unlink(missing_ok=True)  # An old one may have come along in a folder.
        program = directory / program if self._is_input(program) else program
        arguments = [fill(argument, variables) for argument in self._command[1:]]
        execute([str(program), *arguments], directory, self._timeout)
        if not output.is_file():
            raise EvaluationError(Cause.PROGRAM, f"the program did not write {self._output}")
        return read_outputs(read_text(output), self._names, take_last=self._repeated == "last")


def _texts(key: str, given: object, example: str) -> list[str]:
    if isinstance(given, list | tuple) and all(map(_is_text, given)):
        return list(map(str, given))
    raise InputError(f"{key} must be a list of texts, such as {example}, not {reprlib.repr(given)}")


def _is_text(given: object) -> bool:
    return isinstance(given, str | Path) and "\0" not in str(given)


def _output_path(output: str | Path) -> Path:
    if not (_is_text(output) and is_inside(as_path(output))):
        raise InputError(
            "output must name a file in the evaluation's own directory, such as "
            f'"result.json", not {reprlib.repr(output)}'
        )
    return as_path(output)


def _documented(
    error: EvaluationError, directory: Path, variables: Mapping[str, float]
) -> EvaluationError:
    """The error with the program's last words. Its directory gets a note of point and reason."""
    details = [error.details]
    for title, name in (("standard output", STDOUT), ("standard error", STDERR)):
        with suppress(OSError):
            if lines := read_text(directory / name, TAIL_BYTES).rstrip().splitlines():
                details += [f"The end of its {title}:"]
                details += [f"    {line.expandtabs()}" for line in lines[-TAIL_LINES:]]
    details += [f"Its files are kept in {directory}"]
    point = [f"{name} = {float(value)!r}\n" for name, value in variables.items()]
    with suppress(OSError):  # A full disk may be why it failed.
        (directory / FAILURE).write_text("".join([error.reason, "\n\n", *point]), "utf-8")
    return EvaluationError(error.cause, error.reason, "\n".join(filter(None, details)))

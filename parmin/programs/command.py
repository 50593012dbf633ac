"""What is run in an evaluation's directory: a program, its arguments and its input files."""

import os
import shutil
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from parmin.problem.errors import InputError
from parmin.programs.inputs import (
    Inputs,
    as_path,
    file_digest,
    hidden_matches,
    is_inside,
    require_present,
)
from parmin.programs.keywords import as_texts, is_text
from parmin.programs.references import referenced_files
from parmin.programs.template import fill, placeholders


@dataclass(frozen=True)
class Command:
    words: Sequence[str]
    """As they were given, with their placeholders."""
    inputs: Inputs
    executable: Path
    """An absolute path, a place among the inputs, or a name to look up on the worker's PATH."""
    stdin: Path | None
    """A place among the inputs."""

    @classmethod
    def of(
        cls,
        base: Path,
        command: object,
        *,
        templates: object,
        files: object,
        copy_files: object,
        stdin: str | Path | None,
        results: Collection[Path],
        is_dakotas: bool,
    ) -> Self:
        """From the keywords of a `Program`, which writes the files `results`."""
        words = as_texts("command", command, '["./solver", "input.deck", "{depth}"]')
        if not (words and words[0]):
            raise InputError("command must begin with the program to run")
        if not (stdin is None or (is_text(stdin) and stdin)):
            raise InputError(f'stdin must name a file, such as "commands.txt", not {stdin!r}')
        filled = list(map(as_path, as_texts("templates", templates, '["input.deck"]')))
        filled += [] if stdin is None else [as_path(stdin)]
        copied = list(map(as_path, as_texts("files", files, '["mesh.dat"]')))
        by_name = list(map(as_path, as_texts("copy_files", copy_files, '["templatedir/*"]')))
        for path in (each for each in filled + copied if each in results):
            raise InputError(f"output: {path} is an input too, and could pass for a result")
        try:
            if is_dakotas:
                _warn_of_hidden(base, copied)
            named = [path for path in _files_named(base, words[1:]) if path not in results]
            inputs = Inputs.gather(base, filled, copied + named, by_name)
            executable = _located(base, words[0], inputs, is_dakotas)
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
        place = None if stdin is None else inputs.place(base / as_path(stdin))
        if stdin is not None and not place:
            raise InputError(f"stdin must name one file, and {as_path(stdin)} is a pattern")
        return cls(words, inputs, executable, place)

    @cached_property
    def parameters(self) -> set[str]:
        return set().union(*map(placeholders, [*self.words[1:], *self._template_texts]))

    def contents(self) -> tuple[dict[str, str], str | None]:
        """Of the inputs and the program. An installed program counts by its name alone."""
        is_own = self.executable.is_absolute() and not as_path(self.words[0]).is_absolute()
        return self.inputs.contents(), file_digest(self.executable) if is_own else None

    def named_files(self, workplace: Path) -> dict[str, Path]:
        """The inputs and the program, and what the arguments and templates name by full path."""
        outside = referenced_files(self.words, self._template_texts, workplace)
        named = self.inputs.sources() | {str(path): path for path in sorted(outside)}
        if self.executable.is_absolute():
            named[str(as_path(self.words[0]))] = self.executable
        return named

    def line(self, directory: Path, values: Mapping[str, float | str]) -> list[str]:
        """For a run in the directory, which holds the inputs."""
        program = self.executable
        if self.inputs.source(program) or self.inputs.source_in_folder(program):
            program = directory / program
        return [str(program), *(fill(each, values) for each in self.words[1:])]

    @property
    def _template_texts(self) -> list[str]:
        return [each.text for each in self.inputs.templates.values()]


def _files_named(base: Path, arguments: Sequence[str]) -> Iterator[Path]:
    for path in map(as_path, arguments):
        with suppress(OSError):  # An argument may be too long for a file's name.
            if is_inside(path) and (base / path).is_file():
                yield path


def _warn_of_hidden(base: Path, patterns: Sequence[Path]) -> None:
    for path in patterns:
        if hidden := hidden_matches(base, path):
            warnings.warn(
                f"files: {path} leaves out {hidden[0]}, which Dakota would copy; to have it "
                "copied, move the pattern to the key copy_files",
                RuntimeWarning,
                stacklevel=4,
            )


def _located(base: Path, name: str, inputs: Inputs, is_dakotas: bool) -> Path:
    path = as_path(name)
    copied = inputs.source(path)
    if not (copied or (base / path).exists()):
        copied = inputs.source_in_folder(path)
    source = copied or base / path
    if not ({"/", "\\"} & set(name) or (is_dakotas and source.is_file())):
        if not shutil.which(name) and source.is_file():
            raise InputError(f'command: {name} is not on the PATH; write "./{name}"')
        return path
    require_present(source)
    if not (os.access(source, os.X_OK) and source.is_file()):
        raise InputError(f"command: {name} is not executable; run chmod +x on it")
    return path if copied else source

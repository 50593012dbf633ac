"""Takes the outputs from the directory in which a program has run."""

import mmap
import reprlib
from collections.abc import Container, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Self

from parmin.problem.errors import InputError
from parmin.problem.evaluation import Cause, EvaluationError
from parmin.programs.execution import STDERR, STDOUT
from parmin.programs.failures import tail
from parmin.programs.keywords import as_own_path, as_texts
from parmin.programs.origins import Origin, TracedOutputs
from parmin.programs.outputs import (
    Found,
    Outputs,
    failure,
    locate_outputs,
    missing,
    other_outputs,
    read_text,
)
from parmin.programs.proposals import proposals
from parmin.programs.protocols import DAKOTA_PROTOCOLS, RESULTS
from parmin.programs.responses import SKIPPED, read_responses, require_names
from parmin.programs.selection import NotFoundError, Selection
from parmin.tables.text import encoding_of

SEARCHED_FILES, SEARCHED_BYTES = 20, 200_000
"""How much of what a program wrote is searched for an output that is missing or not used."""


@dataclass(frozen=True)
class Reading:
    output: Path
    """The file that holds whatever has no other."""
    names: list[str]
    """Of the outputs that are used, and have no selection."""
    selections: Mapping[Selection, Path]
    responses: list[str]
    protocol: str | None
    fail_if: list[str]
    take_last: bool

    @classmethod
    def of(
        cls,
        read: object,
        responses: object,
        output: object,
        outputs: object,
        fail_if: object,
        protocol: str | None,
        repeated: str,
    ) -> Self:
        """From the keywords of a `Program`."""
        if not isinstance(outputs, Mapping):
            raise InputError(f"outputs must be a mapping by name, not {reprlib.repr(outputs)}")
        if read is None and responses is None and not outputs:
            raise InputError('say what to take from the program, as with read=["mass"]')
        ordered = as_texts("responses", responses or [], '["mass", "stress"]')
        if responses is not None or protocol:
            require_names(ordered)
        wanted = [name for name in ordered if name != SKIPPED] if read is None else read
        names = [name for name in as_texts("read", wanted, '["mass"]') if name not in outputs]
        complaints = [fail_if] if isinstance(fail_if, str) else fail_if
        complaints = as_texts("fail_if", complaints, '["Convergence failed"]')
        if not all(complaints):
            raise InputError("fail_if: an empty text would fail every evaluation; remove it")
        default = Path(RESULTS if protocol in DAKOTA_PROTOCOLS else STDOUT)
        file = default if output is None else as_own_path("output", output)
        selections = {
            each: as_own_path(f"outputs.{each.output}.file", each.file) if each.file else file
            for each in (Selection.parse(name, keys) for name, keys in outputs.items())
        }
        take_last = repeated == "last"
        return cls(file, names, selections, ordered, protocol, complaints, take_last)

    def from_file(self, results: Path) -> Self:
        """The results may have a name of their own in each evaluation."""
        selections = {
            each: results if file == self.output else file for each, file in self.selections.items()
        }
        return replace(self, output=results, selections=selections)

    @property
    def files(self) -> set[Path]:
        return {self.output, *self.selections.values()}

    @property
    def steady_outputs(self) -> tuple[str, ...]:
        """Those that must keep their length. Responses are single numbers anyway."""
        selected = (each.output for each in self.selections if not each.varying)
        return *(() if self.responses else self.names), *selected

    def read(
        self, directory: Path, variables: Container[str], inputs: Container[Path], unused: bool
    ) -> Outputs:
        """An output that is named like one of the `variables` need not be there. With `unused`,
        whatever else has a name and numbers is taken too.
        """

        @cache
        def text(file: Path) -> str:
            if not (directory / file).is_file():
                others = ", ".join(each.name for each in _written(directory, inputs))
                reason = f"the program did not write {file}"
                raise EvaluationError(Cause.PROGRAM, reason, others and f"It wrote {others}")
            return read_text(directory / file)

        def absent(error: EvaluationError, name: str, file: Path, *form: str) -> EvaluationError:
            advice = self._advice(name, file, directory, inputs)
            return _shown(error, directory, file, *form, error.details, *advice)

        self._require_no_complaint(directory)
        outputs = TracedOutputs()

        def take(name: str, found: Found, file: Path) -> None:
            outputs[name] = found.value
            outputs.origins[name] = Origin(_title(file), text(file), found.lines)

        if self.responses:
            for name, value in self._responses(text(self.output), directory).items():
                take(name, Found(value, ()), self.output)
        elif any(name not in variables for name in self.names) or (
            self.names and (directory / self.output).is_file()
        ):
            for name, each in locate_outputs(text(self.output), self.names, self.take_last).items():
                take(name, each, self.output)
        for name in self.names:
            if name not in outputs and name not in variables:
                form = f"Expected a line `{name} = NUMBER` or `{name}: NUMBER`, or a JSON object."
                raise absent(missing(name, text(self.output)), name, self.output, form)
        for selection, file in self.selections.items():
            try:
                take(selection.output, selection.locate(text(file), self.take_last), file)
            except NotFoundError as error:
                raise absent(error, selection.output, file) from None
        if unused and not self.responses and _is_small(directory / self.output):
            outputs |= other_outputs(text(self.output), outputs, self.take_last)
        return outputs

    def _responses(self, text: str, directory: Path) -> Outputs:
        try:
            return read_responses(text, self.responses, self.names, self.protocol, self.take_last)
        except EvaluationError as error:
            form = f"Expected a bare number for each of: {', '.join(self.responses)}"
            raise _shown(error, directory, self.output, form) from None

    def _require_no_complaint(self, directory: Path) -> None:
        for complaint in self.fail_if:
            for file in sorted({Path(STDOUT), Path(STDERR), *self.files}):
                if _holds(directory / file, complaint):
                    raise failure(f"{_title(file)} says {complaint!r}")

    def _advice(self, name: str, file: Path, directory: Path, inputs: Container[Path]) -> list[str]:
        texts = {}
        for each in (file, *_written(directory, inputs), Path(STDOUT)):
            with suppress(OSError):
                if "\0" not in (text := read_text(directory / each, SEARCHED_BYTES)):
                    texts[None if each == self.output else str(each)] = text
        lines = [f"    {line}" for line in proposals(name, texts)]
        return ["A line under [outputs] can read what is there:", *lines] if lines else []


def _shown(error: EvaluationError, directory: Path, file: Path, *advice: str) -> EvaluationError:
    """With the file that was read. The end of standard output is shown after any failure."""
    lines = [] if file == Path(STDOUT) else tail(directory / file)
    read = f"parmin read {_title(file)}" + (", which ends:" if lines else ".")
    details = "\n".join(filter(None, [read, *lines, *advice]))
    return EvaluationError(error.cause, error.reason, details)


def _is_small(path: Path) -> bool:
    return path.is_file() and path.stat().st_size <= SEARCHED_BYTES


def _title(file: Path) -> str:
    return {STDOUT: "standard output", STDERR: "standard error"}.get(str(file), str(file))


def _written(directory: Path, inputs: Container[Path]) -> list[Path]:
    places = (path.relative_to(directory) for path in directory.iterdir() if path.is_file())
    own = (place for place in places if place not in inputs and str(place) not in (STDOUT, STDERR))
    return sorted(own)[:SEARCHED_FILES]


def _holds(path: Path, text: str) -> bool:
    """For a file of any size."""
    if not (path.is_file() and path.stat().st_size):
        return False
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        encoding = encoding_of(data[:4])
        # Without the byte-order mark, which is what the empty text is encoded as.
        return data.find(text.encode(encoding).removeprefix("".encode(encoding))) >= 0

"""A model that is a function in a Python file."""

import inspect
import itertools
import sys
import threading
import traceback
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from parmin.coordinator.journal.named_files import HOME
from parmin.coordinator.opened_files import recording
from parmin.jobs.model import ModelError
from parmin.jobs.sources import MAIN, Sources
from parmin.problem.errors import InputError, unknown
from parmin.problem.evaluation import EvaluationError
from parmin.problem.problem import digest

_importing = threading.Lock()
_latest: "PythonModel | None" = None


class PythonModel:
    """Each process imports the file for itself, so what the file sets up need not be picklable."""

    def __init__(self, sources: Sources, name: str, module: ModuleType | None = None) -> None:
        self._sources, self._name, self._module = sources, name, module
        self._read: list[Path] = []
        self._loading = uuid.uuid4().hex

    @classmethod
    def load(cls, reference: str, directory: Path, variables: Collection[str]) -> Self:
        """From "file.py:function", where the function must take these variables."""
        file, _, name = (part.strip() for part in reference.rpartition(":"))
        if not (file and name.isidentifier()):
            raise InputError(f'write "file.py:function", not {reference!r}')
        sources, before = _read(directory / file.replace("\\", "/")), set(sys.modules)
        with _own_errors(), recording() as opened:
            module = sources.run()
        functions = [key for key, value in vars(module).items() if callable(value)]
        if not functions:
            raise InputError(f"{file} defines no function")
        if name not in functions:
            raise unknown("function", name, functions)
        model = cls(sources.with_siblings(set(sys.modules) - before), name, module)
        model._read = [Path(path) for path, is_written in opened.items() if not is_written]
        taken = set(model.takes(variables))
        for variable in variables if model.parameters else ():
            if variable not in taken:
                error = unknown(f"parameter of {name}", variable, model.parameters)
                raise InputError(f"variables.{variable}: {error}")
        return model

    def __call__(self, variables: Mapping[str, Any]) -> Any:
        with _own_errors():
            return getattr(self.imported(), self._name)(**variables)

    @property
    def parameters(self) -> Collection[str]:
        return self._signature.parameters.keys() if self._signature else ()

    def takes(self, names: Collection[str]) -> list[str]:
        """Those that it has a parameter for, or all if it takes any keyword."""
        own = self._signature.parameters.values() if self._signature else None
        takes_any = own is None or any(each.kind is each.VAR_KEYWORD for each in own)
        return [name for name in names if takes_any or name in self.parameters]

    def require_arguments(self, variables: Collection[str], constants: Collection[str]) -> None:
        """It must need nothing but the variables and some of the constants."""
        if not self._signature:
            return
        try:
            self._signature.bind(**dict.fromkeys([*variables, *self.takes(constants)]))
        except TypeError as error:
            others = f" and the constants {', '.join(constants)}" * bool(constants)
            raise InputError(
                f"{self._name} cannot be called with the [variables]{others}: {error}"
            ) from None

    @cached_property
    def _signature(self) -> inspect.Signature | None:
        try:
            return inspect.signature(getattr(self.imported(), self._name))
        except ValueError:  # Some compiled functions have none.
            return None

    def imported(self) -> ModuleType:
        with _importing:
            self._module = self._module or self._sources.run()
            return self._module

    @property
    def identity(self) -> str:
        files, texts = self._sources.files, self._sources.texts
        return digest(self._name, {module: texts[path].hex() for module, path in files.items()})

    def named_files(self) -> dict[str, Path]:
        """What its import read. Those beside it go by relative names, and so can move with it."""
        home = self._sources.directory
        return {HOME: home} | {
            str(path.relative_to(home) if path.is_relative_to(home) else path): path
            for path in self._read
            if path not in self._sources.texts and path.is_file()
        }

    def __reduce__(self) -> tuple[Callable[..., "PythonModel"], tuple[Sources, str, str]]:
        return _received, (self._sources, self._name, self._loading)


def _received(sources: Sources, name: str, loading: str) -> PythonModel:
    """Each solve of a sweep sends the same model again, and a worker imports it only once."""
    global _latest
    with _importing:
        if not (_latest and _latest._loading == loading):
            _latest = PythonModel(sources, name)
            _latest._loading = loading
        return _latest


def _read(path: Path) -> Sources:
    try:
        return Sources.read({MAIN: path.resolve()})
    except (OSError, ValueError) as error:
        reason = f"cannot read {path}: {getattr(error, 'strerror', error)}"
    if others := sorted(other.name for other in path.parent.glob("*.py")):
        reason += f" ({unknown('file', path.name, others)})"
    raise InputError(reason)


@contextmanager
def _own_errors() -> Iterator[None]:
    """Report what the model raises with its own frames alone. It may not end the process."""
    try:
        yield
    except EvaluationError:
        raise
    except (Exception, SystemExit) as error:
        report = traceback.TracebackException.from_exception(error)
        report.stack[:] = itertools.dropwhile(_is_machinery, report.stack)
        raise ModelError(f"{type(error).__name__}: {error}", "".join(report.format())) from None


def _is_machinery(frame: traceback.FrameSummary) -> bool:
    return frame.filename.startswith((str(Path(__file__).parent), "<frozen importlib"))

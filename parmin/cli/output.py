"""The command's streams and files. Under MPI, the head alone writes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from parmin.backends import is_head
from parmin.coordinator.journal.lines import NAME
from parmin.jobs.sweep import directory as sweeps
from parmin.monitor.streams import drop_unwritten
from parmin.monitor.text import printable
from parmin.problem.errors import InputError


def reserve_stdout() -> TextIO:
    """The only way left to standard output. All else that is written there, by compiled code and
    child processes too, goes to standard error. For good, since Fortran flushes at exit.
    """
    reserved = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    return reserved


def say(text: str, stream: TextIO) -> None:
    if is_head():
        with piped(stream):
            print(text, file=stream)


@contextmanager
def piped(stream: TextIO) -> Iterator[None]:
    try:
        yield
        stream.flush()
    except BrokenPipeError:  # The reader has seen enough, as `head` does.
        drop_unwritten(stream)
    except OSError as error:
        drop_unwritten(stream)
        reason = f"cannot write to standard output: {error.strerror}; send it somewhere else"
        raise InputError(reason) from None


def format_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    line: str | None = None,
) -> str:
    """One line, which names the place only if it is in the user's code."""
    own = Path(filename).is_relative_to(Path(__file__).parents[1])
    origin = "parmin: warning" if own else f"{filename}:{lineno}: {category.__name__}"
    return printable(f"{origin}: {message}") + "\n"


@contextmanager
def created(path: Path, encoding: str, run_dir: Path) -> Iterator[TextIO]:
    sweep = run_dir / sweeps.FOLDER
    records = [run_dir / NAME, run_dir / sweeps.NAME, sweep / sweeps.NAME]
    records += [*run_dir.glob(f"*/{NAME}"), *sweep.glob(f"*/{NAME}")]
    try:
        if path.exists() and any(each.exists() and path.samefile(each) for each in records):
            raise InputError(f"{path} is the run's journal; name another file with -o")
        with path.open("w", encoding=encoding) as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; name a file with -o") from None

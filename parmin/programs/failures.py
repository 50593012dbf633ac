"""What is said and kept of a failed run of a program."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from parmin.problem.evaluation import EvaluationError
from parmin.programs.execution import STDERR, STDOUT
from parmin.programs.outputs import SIZE_LIMIT, read_text

FAILURE = "parmin-failure.txt"
TAIL_BYTES, TAIL_LINES = 2000, 12
"""How much of the end of its output a failure shows."""

KEPT_BYTES = 1_000_000
"""Of each end of a stream that is too long to be read."""


def documented(
    error: EvaluationError, directory: Path, variables: Mapping[str, float]
) -> EvaluationError:
    """The error with the program's last words. Its directory gets a note of point and reason."""
    details = []
    for title, name in (("standard output", STDOUT), ("standard error", STDERR)):
        with suppress(OSError):
            _cut_middle(directory / name)
        if lines := tail(directory / name):
            details += [f"The end of its {title}:", *lines]
    details += [error.details, f"Its files are kept in {directory}"]
    point = [f"{name} = {float(value)!r}\n" for name, value in variables.items()]
    with suppress(OSError):  # A full disk may be why it failed.
        (directory / FAILURE).write_text("".join([error.reason, "\n\n", *point]), "utf-8")
    return EvaluationError(error.cause, error.reason, "\n".join(filter(None, details)))


def tail(path: Path) -> list[str]:
    """The last lines of a file, indented."""
    try:
        lines = read_text(path, TAIL_BYTES).rstrip().splitlines()
    except OSError:
        return []
    return [f"    {line.expandtabs()}" for line in lines[-TAIL_LINES:]]


def _cut_middle(path: Path) -> None:
    """In place, since the disk may be full."""
    if (size := path.stat().st_size) <= SIZE_LIMIT:
        return
    with path.open("r+b") as file:
        file.seek(-KEPT_BYTES, os.SEEK_END)
        end = file.read()
        file.seek(KEPT_BYTES)
        file.write(f"\n[parmin removed {size - 2 * KEPT_BYTES:,} bytes here]\n".encode() + end)
        file.truncate()

"""Workers behind one protocol."""

from typing import Any

from parmin.backends.protocol import Backend
from parmin.backends.serial import SerialBackend
from parmin.problem.errors import InputError


def open_backend(workers: Any, n_workers: int | None = None) -> Backend:
    """The back end that the `workers` argument of `minimize` names."""
    if workers == 1:
        return SerialBackend()
    raise InputError(f"workers must be 1, not {workers!r}")


def is_head() -> bool:
    """Whether this process is the one that prints and writes."""
    return True

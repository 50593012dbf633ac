"""Workers behind one protocol."""

import re
import reprlib
import sys
from collections.abc import Callable
from concurrent.futures import Executor
from importlib import import_module
from numbers import Integral
from typing import Any

from parmin.backends.environment import is_nested, usable_cores
from parmin.backends.mpi.launcher import end_job_on_error, find_launch, is_head
from parmin.backends.protocol import Backend
from parmin.problem.errors import InputError, unknown

__all__ = ["is_head", "open_backend"]

_MODULES: dict[str, Callable[[Any], object]] = {
    "serial": lambda given: _is_count(given) and given == 1,
    "local.process_pool": lambda given: _is_count(given),
    "mpi.ranks": lambda given: _matches(given, "mpi"),
    "dask.cluster": lambda given: _matches(given, "dask"),
    "dask.client": lambda given: _matches(given, r"\w+://.+|.+:\d+") or _is_dask_object(given),
    "executor": lambda given: isinstance(given, Executor),
    "map_like": lambda given: given is map or (callable(given) and not isinstance(given, type)),
}
"""Each back end's module, with a test for the `workers` that it takes.

The first that fits is chosen. It has a function `open_backend`, and is imported only then.
"""


def open_backend(workers: Any, n_workers: int | None = None) -> Backend:
    """The back end that the `workers` argument of `minimize` names."""
    if isinstance(workers, Backend):
        return workers
    if _matches(workers, "auto"):
        workers = _choose(n_workers)
    for name, takes in _MODULES.items():
        if takes(workers):
            backend: Backend = import_module(f"{__name__}.{name}").open_backend(workers, n_workers)
            return backend
    raise _refusal(workers)


def _choose(n_workers: int | None) -> Any:
    if is_nested():
        return 1
    # Under dask-mpi the other ranks are Dask's, and would never come to serve parmin.
    if find_launch() and not _is_dask_mpi_client():
        return "mpi"
    if "distributed" in sys.modules:
        from parmin.backends.dask.backend import is_dask_worker
        from parmin.backends.dask.client import current_client

        if is_dask_worker():
            return 1
        if client := current_client():
            return client
    return usable_cores(at_most=n_workers)


def _is_dask_mpi_client() -> bool:
    if "dask_mpi" not in sys.modules:
        return False
    from parmin.backends.dask.client import current_client

    return current_client() is not None


def _is_count(workers: Any) -> bool:
    return isinstance(workers, Integral) and not isinstance(workers, bool)


def _matches(workers: Any, pattern: str) -> bool:
    return isinstance(workers, str) and re.fullmatch(pattern, workers) is not None


def _is_dask_object(workers: Any) -> bool:
    """A client or a cluster. Neither can exist before Dask is imported."""
    distributed = sys.modules.get("distributed")
    is_client = distributed is not None and isinstance(workers, distributed.Client)
    return is_client or hasattr(workers, "scheduler_address")


def _refusal(workers: Any) -> InputError:
    if _matches(workers, r"-?\d+"):
        return InputError(f"workers is the text {workers!r}; pass the number {workers}")
    if isinstance(workers, str):
        forms = [
            "auto",
            "mpi",
            "dask",
            "a number of processes",
            "a Dask scheduler's tcp://HOST:PORT",
        ]
        return unknown("workers", workers, forms)
    if isinstance(workers, type):
        return InputError(f"workers is the class {workers.__name__}; pass an instance of it")
    if hasattr(workers, "map"):
        return InputError(f"workers is a {type(workers).__name__}; pass its `map` method")
    return InputError(
        'workers must be a whole number of processes, "auto", "mpi", "dask", a Dask client, '
        f"cluster or address, an Executor or a map-like callable, not {reprlib.repr(workers)}"
    )


# On import, because a rank may fail before its first solve while the others wait for it in theirs.
if not is_nested() and (_launch := find_launch()) and _launch.size > 1:
    end_job_on_error()

"""The surroundings of a worker: cores, threads and environment variables."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

NESTED = {"PARMIN_NESTED": "1"}
"""Marks a process that takes part in a parallel solve, and whatever that process starts."""

_THREAD_VARIABLES = {
    "openmp": "OMP_NUM_THREADS",
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
    "accelerate": "VECLIB_MAXIMUM_THREADS",
    "numexpr": "NUMEXPR_NUM_THREADS",
    "numba": "NUMBA_NUM_THREADS",
}
"""By library, under threadpoolctl's name for it where there is one."""


def usable_cores(at_most: int | None = None) -> int:
    """The cores that affinity and cgroup limits leave to this process."""
    from loky import cpu_count

    cores: int = cpu_count()
    return min(cores, at_most or cores)


def is_nested() -> bool:
    """Whether this process is itself a worker, so that the cores are already spoken for."""
    multiprocessing = sys.modules.get("multiprocessing")
    is_child = multiprocessing is not None and multiprocessing.parent_process() is not None
    return is_child or NESTED.keys() <= os.environ.keys()


def import_path() -> list[str]:
    """`sys.path`, in a form that means the same in another working directory."""
    return [str(Path(entry).absolute()) for entry in sys.path]


def thread_limits() -> dict[str, str]:
    """One thread for each library, unless the user's own variables say otherwise."""
    if os.environ.get("OMP_NUM_THREADS"):  # The BLAS libraries follow it too.
        return {}
    return {name: "1" for name in _THREAD_VARIABLES.values() if not os.environ.get(name)}


@contextmanager
def limited_threads() -> Iterator[None]:
    """Apply `thread_limits` to this process, whose libraries have read the variables already."""
    from threadpoolctl import ThreadpoolController

    limits = thread_limits()
    libraries = [library for library, name in _THREAD_VARIABLES.items() if name in limits]
    with ThreadpoolController().select(internal_api=libraries).limit(limits=1), variables(limits):
        yield


@contextmanager
def variables(values: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables for a while."""
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name, None)
        os.environ.update(before)

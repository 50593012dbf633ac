"""From the `workers` argument to a back end."""

import multiprocessing.pool
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import numpy as np
import pytest
from backend_support import passes

import parmin
from parmin.backends import is_head, open_backend
from parmin.backends.environment import thread_limits, usable_cores
from parmin.backends.mpi.launcher import find_launch


def size(workers, n_workers=None):
    with closing(open_backend(workers, n_workers)) as backend:
        return backend.n_workers


@pytest.mark.parametrize(
    ("workers", "remedy"),
    [
        (0, "-1 for one on each core"),
        (-2, "at least 1"),
        (True, "whole number"),
        (2.0, "whole number"),
        (None, "whole number"),
        (np.arange(2), "whole number"),
        ("4", "pass the number 4"),
        ("MPI", "did you mean 'mpi'"),
        ("desk", "did you mean 'dask'"),
        (ThreadPoolExecutor, "pass an instance"),
    ],
)
def test_bad_values_get_a_remedy(workers, remedy):
    with pytest.raises(parmin.InputError, match=remedy):
        open_backend(workers)


def test_counts():
    assert size(np.int64(3), n_workers=2) == 3
    assert size(-1) == size("auto") == size("auto", 1000) == usable_cores()
    assert size("auto", 1) == size(map) == 1
    assert size(lambda task, items: map(task, items), 5) == 5
    with ThreadPoolExecutor(3) as executor, multiprocessing.pool.ThreadPool(5) as pool:
        assert (size(executor), size(executor.map), size(pool.map)) == (3, 3, 5)
        with pytest.raises(parmin.InputError, match="pass its `map`"):
            open_backend(pool)


def test_usable_cores_follow_affinity():
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(before)})
    try:
        assert size(-1) == 1
    finally:
        os.sched_setaffinity(0, before)


@pytest.mark.parametrize(
    ("variables", "launch"),
    [
        ("", None),
        ("PMI_RANK=2 PMI_SIZE=3 SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=2", (2, 3)),
        ("OMPI_COMM_WORLD_RANK=0 OMPI_COMM_WORLD_SIZE=4", (0, 4)),
        ("SLURM_PROCID=1 SLURM_STEP_NUM_TASKS=2", (1, 2)),
        ("SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=1", None),
        ("SLURM_PROCID=0 SLURM_NTASKS=3", None),
    ],
)
def test_launchers_are_known_by_their_variables(monkeypatch, variables, launch):
    monkeypatch.setattr(os, "environ", dict(pair.split("=") for pair in variables.split()))
    assert find_launch() == launch
    assert is_head() == (launch is None or launch[0] == 0)


def test_the_users_thread_variables_win(monkeypatch):
    monkeypatch.setattr(os, "environ", {"MKL_NUM_THREADS": "4"})
    assert thread_limits()["OPENBLAS_NUM_THREADS"] == "1"
    assert "MKL_NUM_THREADS" not in thread_limits()
    monkeypatch.setattr(os, "environ", {"OMP_NUM_THREADS": "4"})
    assert thread_limits() == {}


def test_heavy_libraries_load_only_when_used(tmp_path):
    source = """
        parmin.minimize(lambda x: x @ x, [1.0], workers=1, max_rounds=2, progress=False)
        assert parmin.backends.is_head()
        print([name for name in ("dask", "distributed", "mpi4py", "loky") if name in sys.modules])
    """
    assert passes(tmp_path, source) == "[]\n"


def test_a_daemonic_process_starts_workers_only_if_told_to(tmp_path):
    source = """
        import multiprocessing

        def describe(workers):
            return parmin.backends.open_backend(workers).description

        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(*pool.map(describe, ["auto", 2]), sep="\\n")
    """
    auto, counted = passes(tmp_path, source).splitlines()
    assert auto == "this process"
    assert counted == "2 local processes"


GUARD = threading.Lock()


class Model:
    def __init__(self):
        self.guard = threading.Lock()

    def simulate(self, x, *args):
        return 0.0


def closure():
    guard = threading.Lock()
    return lambda x: guard.locked()


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ({"fun": max, "args": (1, Model())}, "args[1].guard"),
        ({"fun": closure()}, "fun > closure variable guard"),
        ({"fun": partial(Model().simulate)}, "fun.func.__self__.guard"),
        ({"fun": lambda x, guard=GUARD: 0}, "fun > default of guard"),
        ({"fun": lambda x: GUARD.locked()}, "fun > global variable GUARD"),
        (
            {"fun": max, "constraints": {"type": "eq", "fun": closure()}},
            "constraints[0].fun > closure variable guard",
        ),
    ],
)
def test_what_cannot_be_sent_is_named(given, name):
    with pytest.raises(parmin.InputError) as caught:
        parmin.minimize(x0=[1.0], workers=2, **given)
    assert f": {name} is a lock" in str(caught.value)

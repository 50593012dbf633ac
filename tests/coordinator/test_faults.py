"""Crashes, hangs and exceptions of the simulation."""

import inspect
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from backends.backend_support import FOREVER, passes
from distributed import Client, LocalCluster

import parmin
from parmin import InputError, Status

pytestmark = pytest.mark.filterwarnings("ignore:an evaluation failed")

UNRELIABLE = f"""
    import ctypes, psutil, warnings, zlib
    warnings.filterwarnings("ignore", "an evaluation failed")

    def fun(x):
        def claims(fault):  # So that each occurs, wherever the method goes.
            try:
                os.symlink(x.tobytes().hex(), fault)
            except FileExistsError:
                pass
            return os.readlink(fault) == x.tobytes().hex()

        lot = zlib.crc32(x.tobytes()) % 30
        if x.any():
            if lot == 0 or claims("segfault"):
                ctypes.string_at(0)
            if lot == 1 or claims("hang"):
                ctypes.PyDLL(None).sleep({FOREVER})
            if lot == 2 or claims("raise"):
                raise ValueError("tangled")
        return {{"fun": (x[0] - 1) ** 2 + (x[1] - 2) ** 2, "ineq": 2 - x[0] - x[1]}}

    def solve(workers):
        guards = {{"eval_timeout": 1, "retries": 0}}
        result = parmin.minimize(fun, [0, 0], workers=workers, n_workers=2, **guards)
        assert result.success and np.allclose(result.x, [0.5, 1.5], atol=1e-4), result
        reasons = " ".join(failure["reason"] for failure in result.failures)
        assert all(word in reasons for word in ("signal 11", "timeout", "tangled")), reasons
"""


@pytest.mark.parametrize(("workers", "ranks"), [(2, 0), ("dask", 0), ("mpi", 3)])
def test_segfaults_hangs_and_exceptions_cost_their_evaluations_alone(tmp_path, workers, ranks):
    source = f"""
    solve({workers!r})
    print(end="ok" if {ranks} or not psutil.Process().children(recursive=True) else "left")
    """
    assert passes(tmp_path, UNRELIABLE + source, ranks, UCX_ERROR_SIGNALS="") == "ok" * (ranks or 1)


def test_dask_workers_leave_and_join_in_mid_run():
    def fun(x):
        return np.cosh(x - 1).sum() + x[0] * x[1] / 2

    def replace_workers(x):
        if not replaced:
            replaced.extend(client.nthreads())
            cluster.scale(3)
            client.wait_for_workers(3)
            client.retire_workers(replaced, close_workers=True)

    replaced = []
    addresses = {"dashboard_address": "127.0.0.1:0", "host": "127.0.0.1", "protocol": "tcp"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **addresses) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        result = parmin.minimize(
            fun, [3, -2], workers=client, n_workers=2, callback=replace_workers
        )
    assert (len(replaced), result.nfailed) == (2, 0)
    assert np.array_equal(result.x, parmin.minimize(fun, [3, -2], workers=1, n_workers=2).x)


def test_a_daemonic_worker_isolates_and_its_pool_can_end(tmp_path):
    source = """
        import multiprocessing

        if __name__ == "__main__":
            with multiprocessing.get_context("fork").Pool(1) as pool:
                worker = pool.apply(os.getpid)
                result = parmin.minimize(
                    lambda x: os.getppid(), [0], workers=pool.map, isolate=True, max_evaluations=1
                )
                pool.close()
                pool.join()
            print(result.fun == worker)
    """
    assert passes(tmp_path, source) == "True\n"


def test_isolation_from_this_process_leaves_no_child():
    before = psutil.Process().children()
    with ThreadPoolExecutor(1) as threads:
        for workers in (1, threads):
            result = parmin.minimize(
                lambda x: os.getpid(), [0], workers=workers, isolate=True, max_evaluations=1
            )
            assert result.fun != os.getpid()
            assert psutil.Process().children() == before


def test_what_cannot_reach_a_child_is_named():
    with pytest.raises(InputError, match=r"args\[0\] is a lock"):
        parmin.minimize(max, [0], args=threading.Lock(), workers=1, isolate=True)


@pytest.mark.parametrize("deaths", [1, 2])
def test_a_death_within_a_search_repeats_that_point_alone(tmp_path, deaths):
    log, fatal = tmp_path / "calls", []

    def valley(x):
        return (x[0] - 1) ** 4 + (x[0] - x[1]) ** 2 + np.cosh(x[2] - x[1])

    def recorded(x):
        # The third evaluation of a search, which has then made two.
        caller = next(frame for frame in _frames() if frame.f_code.co_name in ("pursue", "perform"))
        if caller.f_locals.get("spent") == 2 and not fatal:
            fatal.append(x.tobytes().hex())
        return np.nan if deaths == 2 and x.tobytes().hex() in fatal else valley(x)

    def mortal(x):
        with log.open("a") as file:
            file.write(x.tobytes().hex() + "\n")
        if x.tobytes().hex() in fatal and log.read_text().count(fatal[0]) <= deaths:
            os.kill(os.getpid(), signal.SIGKILL)
        return valley(x)

    plan = {"method": "chazan-miranker", "grain": "line-search", "n_workers": 2, "max_rounds": 60}
    expected = parmin.minimize(recorded, [0, 0, 0], workers=1, **plan)
    result = parmin.minimize(mortal, [0, 0, 0], workers=2, **plan)
    calls = log.read_text().split()
    assert calls.count(fatal[0]) == 2
    assert len(calls) - 1 == len(set(calls)) == result.nfev == expected.nfev
    assert (result.nfailed, result.nrounds) == (deaths - 1, expected.nrounds)
    assert np.array_equal(result.x, expected.x)


def _frames():
    frame = inspect.currentframe()
    while frame := frame.f_back:
        yield frame


def test_later_exceptions_are_listed_and_warned_of_once_or_raised():
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) in (3, 5):
            raise KeyError("mesh")
        return (x - 1) @ (x - 1)

    with pytest.warns(RuntimeWarning, match="mesh") as warned:
        result = parmin.minimize(fun, [0, 0], workers=1)
    assert len(warned) == 1
    assert result.success
    assert [list(each["x"]) for each in result.failures] == [list(calls[2]), list(calls[4])]
    calls.clear()
    with pytest.raises(KeyError, match="mesh"):
        parmin.minimize(fun, [0, 0], workers=1, on_error="raise")


def test_nan_everywhere_fails_quickly_and_is_never_repeated():
    calls = []
    result = parmin.minimize(lambda x: calls.append(x[0]) or np.nan, [0], workers=1, retries=3)
    assert (result.status, "NaN" in result.message) == (Status.FAILED, True)
    assert len(calls) == len(set(calls)) < 30


def test_what_is_no_exception_passes_through():
    class Enough(BaseException):
        pass

    def refuse(*arguments):
        raise Enough

    with pytest.raises(Enough):
        parmin.minimize(refuse, [0], workers=1)
    with pytest.raises(Enough):
        parmin.minimize(sum, [0], workers=refuse, n_workers=2)


@pytest.mark.parametrize(
    "keywords",
    [{"eval_timeout": 0}, {"isolate": "yes"}, {"retries": -1}, {"on_error": "go"}, {"run_dir": 1}],
)
def test_bad_keywords_are_named(keywords):
    with pytest.raises(InputError, match=next(iter(keywords))):
        parmin.minimize(sum, [0], workers=1, **keywords)

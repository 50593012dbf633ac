"""The workers that parmin starts: local processes, and a local Dask cluster."""

import ctypes
import importlib
import os
import signal
import subprocess
import time
from contextlib import closing

import psutil
import pytest
from backend_support import (
    FOREVER,
    Counted,
    finish,
    is_gone,
    on_each_worker,
    passes,
    run,
    start_script,
    tasks,
    wait_until,
)

from parmin.backends import open_backend
from parmin.backends.dask.cluster import LocalDaskBackend
from parmin.backends.local.process_pool import LocalBackend

both = pytest.mark.parametrize("workers", [2, "dask"])


@pytest.fixture(scope="module", params=[LocalBackend, LocalDaskBackend])
def backend(request):
    with closing(request.param(2)) as backend:
        yield backend


def test_a_death_costs_one_task_and_the_replacement_loads_once(backend, tmp_path):
    def crash_on_one(shared, number):
        if number == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.05)
        return len(shared.data)

    counted = Counted(tmp_path / "log", 100_000_000)
    backend.share("large", counted)
    on_each_worker(backend, "large", id, tmp_path)
    assert len(counted.loaders()) == 2
    ended = run(backend, "large", crash_on_one, range(6))
    assert "died" in ended.pop(1).lost
    assert [done.value for done in ended] == [100_000_000] * 5
    pids = on_each_worker(backend, "large", lambda shared: os.getpid(), tmp_path)
    assert len(counted.loaders()) == len(set(counted.loaders()) | set(pids)) == 3
    backend.withdraw("large")


def test_withdrawing_stops_a_task_and_its_program(backend, tmp_path):
    def hang(shared, note):
        program = subprocess.Popen(["sleep", str(FOREVER)])
        note.write_text(f"{os.getpid()} {program.pid}")
        ctypes.PyDLL(None).sleep(FOREVER)  # With the GIL held.

    note = tmp_path / "pids"
    backend.share("hang", None)
    backend.submit(tasks("hang", hang, [note]))
    wait_until(lambda: note.exists() and note.read_text())
    stuck = [psutil.Process(int(pid)) for pid in note.read_text().split()]
    assert backend.collect(0.05) == []
    backend.withdraw("hang")
    wait_until(lambda: all(map(is_gone, stuck)))

    backend.share("next", 7)
    assert on_each_worker(backend, "next", lambda shared: shared, tmp_path) == [7, 7]
    backend.withdraw("next")


def test_workers_follow_a_changed_import_path(backend, tmp_path, monkeypatch):
    name = f"model_of_{type(backend).__name__}"
    (tmp_path / f"{name}.py").write_text("def answer():\n    return 42\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend("")
    backend.share("path", importlib.import_module(name).answer)
    assert run(backend, "path", lambda shared, _: shared(), [0])[0].value == 42
    backend.withdraw("path")


def test_workers_ignore_ctrl_c_and_start_no_workers_of_their_own(backend):
    def nest(shared, argument):
        signal.raise_signal(signal.SIGINT)
        return open_backend("auto").description

    backend.share("nest", None)
    assert run(backend, "nest", nest, [0])[0].value == "this process"
    backend.withdraw("nest")


def test_a_problem_that_kills_every_worker_that_loads_it_ends_the_run(monkeypatch):
    class Poison:
        def __reduce__(self):
            return os._exit, (9,)

    monkeypatch.setattr("parmin.backends.transport.pool.FALSE_STARTS", 0)
    with closing(open_backend(2)) as backend, pytest.raises(RuntimeError, match="status 9"):
        backend.share("poison", Poison())


@both
def test_a_run_limits_threads_ends_on_time_and_leaves_nothing(tmp_path, workers):
    source = f"""
        import psutil, threadpoolctl

        def fun(x):
            if x[0] != 1:
                time.sleep({FOREVER})
            return max([1] + [pool["num_threads"] for pool in threadpoolctl.threadpool_info()])

        before = dict(os.environ)
        result = parmin.minimize(
            fun, [1.0], workers={workers!r}, n_workers=2, max_time=1, progress=False
        )
        assert result.status is parmin.Status.BUDGET
        assert dict(os.environ) == before
        print(result.fun, psutil.Process().children(recursive=True))
    """
    assert passes(tmp_path, source) == "1.0 []\n"


@both
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_workers_end_with_the_head(tmp_path, workers, blow):
    source = f"""
        import ctypes, subprocess

        def fun(x):
            subprocess.Popen(["sleep", "{FOREVER}"])
            open("started", "w").close()
            ctypes.PyDLL(None).sleep({FOREVER})

        parmin.minimize(fun, [1.0], workers={workers!r}, n_workers=2, progress=False)
    """
    head = start_script(tmp_path, source)
    wait_until(lambda: (tmp_path / "started").exists() or head.poll() is not None)
    assert head.returncode is None, finish(head).stderr
    family = psutil.Process(head.pid).children(recursive=True)
    if blow == signal.SIGINT:
        os.killpg(head.pid, blow)  # As a terminal does.
    else:
        head.kill()
    assert finish(head).stderr.count("KeyboardInterrupt") <= 1
    assert family
    wait_until(lambda: all(map(is_gone, family)))

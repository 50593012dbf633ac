"""The caller's Dask cluster, when a worker holds the GIL, crashes or falls silent."""

import ctypes
import logging
import os
import signal
from contextlib import closing

import pytest
from backend_support import LOOPBACK, run, tasks, wait_until
from distributed import Client, LocalCluster

from parmin.backends import open_backend
from parmin.backends.dask import client as dask_client


@pytest.fixture(scope="module")
def cluster():
    options = {"scheduler_kwargs": {"allowed_failures": 0}, "silence_logs": logging.CRITICAL}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "environ", os.environ.copy())  # Nannies write to it.
        with LocalCluster(n_workers=2, threads_per_worker=1, **options, **LOOPBACK) as cluster:
            yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture
def hold(tmp_path):
    """A task that keeps the GIL until the test ends, as compiled code does that opens a pipe."""
    pipe, mark = tmp_path / "pipe", tmp_path / "holding"
    os.mkfifo(pipe)

    def hold(shared, argument):
        mark.write_text(str(os.getpid()))
        ctypes.PyDLL(None).open(bytes(pipe), os.O_RDONLY)

    hold.mark = mark
    yield hold
    os.close(os.open(pipe, os.O_RDWR))
    pipe.unlink()


def test_nothing_waits_for_a_worker_that_holds_the_gil(client, hold):
    def pids(backend, key):
        backend.share(key, None)
        return {done.value for done in run(backend, key, lambda *_: os.getpid(), range(4))}

    with closing(open_backend(client)) as backend:
        backend.share("held", None)
        backend.submit(tasks("held", hold, [0]))
        wait_until(lambda: hold.mark.exists() and hold.mark.read_text())
        (free,) = pids(backend, "beside it")
        assert free != int(hold.mark.read_text())
        backend.withdraw("held")
        assert pids(backend, "after it") == {free}
    with closing(open_backend(client)) as backend:
        assert pids(backend, "the next solve") == {free}


def test_only_the_task_that_crashes_its_worker_is_lost(client):
    def crash_on_zero(shared, number):
        return number or os.kill(os.getpid(), signal.SIGKILL)

    # By its address, a cluster that is smaller than the plan may yet grow, and gets every task.
    with closing(open_backend(client.scheduler.address, n_workers=8)) as backend:
        backend.share("key", None)
        crashed, *others = run(backend, "key", crash_on_zero, range(8))
    assert "died" in crashed.lost
    assert [done.value for done in others] == list(range(1, 8))


def test_a_worker_that_outlasts_its_time_to_live_names_the_setting(
    cluster, client, hold, monkeypatch
):
    monkeypatch.setattr(dask_client, "CENSUS_INTERVAL", 0)
    scheduler = cluster.scheduler

    async def outlast(pid):
        """Dask waits for 5 s at least, so the last heartbeat is moved back instead."""
        (worker,) = [each for each in scheduler.workers.values() if each.pid == pid]
        worker.last_seen -= 2 * scheduler.worker_ttl
        scheduler.loop.add_callback(scheduler.check_worker_ttl)
        scheduler.loop.call_later(0.2, os.kill, pid, signal.SIGKILL)  # Its nanny is as slow.

    with closing(open_backend(client)) as backend:
        backend.share("key", None)
        backend.submit(tasks("key", hold, [0]))
        wait_until(lambda: hold.mark.exists() and hold.mark.read_text())
        client.sync(outlast, int(hold.mark.read_text()))
        with pytest.warns(RuntimeWarning, match="distributed.scheduler.worker-ttl"):
            (done,) = backend.collect(None)
            run(backend, "key", lambda *_: None, [0])
    assert "distributed.scheduler.worker-ttl" in done.lost

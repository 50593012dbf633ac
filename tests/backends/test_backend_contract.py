"""What the protocol promises, on every back end that needs no launcher."""

import multiprocessing
import threading
import time
import uuid
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass

import pytest
from backend_support import run, tasks
from distributed import Client, LocalCluster

from parmin import InputError
from parmin.backends import open_backend

SPAWN = multiprocessing.get_context("spawn")
IN_PROCESS = ("serial", "map", "threads")


def dask_client(opened):
    addresses = {"dashboard_address": "127.0.0.1:0", "host": "127.0.0.1", "protocol": "tcp"}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **addresses)
    return opened.enter_context(Client(opened.enter_context(cluster), set_as_default=False))


WORKERS = {
    "serial": lambda opened: 1,
    "map": lambda opened: map,
    "threads": lambda opened: opened.enter_context(ThreadPoolExecutor(2)),
    "pool.map": lambda opened: opened.enter_context(SPAWN.Pool(2)).map,
    "processes": lambda opened: opened.enter_context(ProcessPoolExecutor(2, SPAWN)),
    "local": lambda opened: 2,
    "dask": lambda opened: "dask",
    "client": dask_client,
}


@pytest.fixture(scope="module", params=WORKERS)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def backend(kind):
    with ExitStack() as opened:
        yield opened.enter_context(closing(open_backend(WORKERS[kind](opened), 2)))


@pytest.fixture
def key(backend):
    key, offset = uuid.uuid4().hex, 10
    backend.share(key, lambda x: x + offset)
    yield key
    backend.withdraw(key)


def apply(shared, argument):
    return shared(argument)


def test_runs_more_tasks_than_workers_on_a_closure(backend, key):
    ended = run(backend, key, apply, range(7))
    assert [done.value for done in ended] == list(range(10, 17))
    assert not any(done.lost for done in ended)
    assert backend.collect(None) == []


def test_results_hold_local_classes(backend, key):
    class ModelError(Exception):
        pass

    @dataclass(frozen=True)
    class Report:
        error: Exception

    (done,) = run(backend, key, lambda shared, text: Report(ModelError(text)), ["mesh"])
    assert isinstance(done.value, Report)
    assert isinstance(done.value.error, ModelError)


@pytest.mark.parametrize("error", [KeyError("depth"), SystemExit(3)])
def test_raises_what_a_task_raises_and_goes_on(backend, key, error):
    def fail(shared, argument):
        raise error

    with pytest.raises(type(error)):
        run(backend, key, fail, [0])
    assert run(backend, key, apply, [1])[0].value == 11


def test_withdrawing_one_problem_spares_another(backend, key):
    backend.share("other", lambda x: -x)
    assert [done.value for done in run(backend, "other", apply, [1, 2])] == [-1, -2]
    backend.submit(tasks("other", lambda shared, seconds: time.sleep(seconds), [0, 0.1, 0.1, 0]))
    backend.withdraw("other")
    assert [done.value for done in run(backend, key, apply, [1, 2, 3])] == [11, 12, 13]
    assert backend.collect(0.2) == []


def test_serves_a_background_thread(backend, key):
    with ThreadPoolExecutor(1) as background:
        assert background.submit(run, backend, key, apply, [5]).result()[0].value == 15


def test_a_lock_is_used_in_this_process_and_named_otherwise(backend, kind):
    def use():
        backend.share("lock", {"guard": threading.Lock()})
        try:
            return run(backend, "lock", lambda shared, _: shared["guard"].locked(), [0])[0].value
        finally:
            backend.withdraw("lock")

    if kind in IN_PROCESS:
        assert use() is False
    else:
        with pytest.raises(InputError, match=r"\['guard'\] is a lock"):
            use()


def test_a_problem_that_a_worker_cannot_load_is_explained(backend, kind):
    class Unloadable:
        def __reduce__(self):
            return __import__, ("a_module_of_the_head",)

    def use():
        backend.share("unloadable", Unloadable())
        try:
            return run(backend, "unloadable", lambda shared, _: 1, [0])[0].value
        finally:
            backend.withdraw("unloadable")

    if kind in IN_PROCESS:
        assert use() == 1
    else:
        with pytest.raises(InputError, match=r"cannot load the problem.*a_module_of_the_head"):
            use()

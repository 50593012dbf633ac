"""Maps and executors that the caller opened."""

import multiprocessing
import os
import pickle
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import closing

import pytest
from backend_support import Counted, on_each_worker, run, tasks

import parmin
from parmin.backends import open_backend
from parmin.backends.transport import shipment

HEAVY = 1_000_000


class Halt(BaseException):
    pass


def test_a_map_gets_all_queued_tasks_in_one_call_and_the_object_itself():
    calls, shared = [], []

    def recording(task, items):
        calls.append(len(items))
        return [task(item) for item in items]

    backend = open_backend(recording, 2)
    backend.share("key", shared)
    backend.submit(tasks("key", list.append, [1, 2, 3]))
    backend.submit(tasks("key", list.append, [4, 5]))
    assert len(backend.collect(None)) == 5
    assert (calls, shared) == ([5], [1, 2, 3, 4, 5])


def test_a_base_exception_passes_through_a_map():
    def halt(*arguments):
        raise Halt

    with pytest.raises(Halt):
        parmin.minimize(halt, [1.0], workers=map)
    with pytest.raises(Halt):
        parmin.minimize(sum, [1.0], workers=halt)


@pytest.mark.parametrize("wrong", [lambda task, items: None, lambda task, items: items])
def test_a_map_that_returns_something_else_is_refused(wrong):
    with pytest.raises(parmin.InputError, match="must return what task"):
        parmin.minimize(sum, [1.0], workers=wrong)


class Wire(Executor):
    """One pickling worker, which notes how often the problem comes by."""

    _max_workers = 1
    crossings = 0

    def submit(self, function, *arguments):
        message = pickle.dumps((function, arguments))
        self.crossings += len(message) > HEAVY
        function, arguments = pickle.loads(message)
        future = Future()
        future.set_result(function(*arguments))
        return future


@pytest.mark.parametrize("as_map", [False, True])
def test_a_large_problem_crosses_once_and_again_for_a_new_worker(monkeypatch, as_map):
    wire = Wire()
    backend = open_backend(wire.map if as_map else wire)
    backend.share("key", bytes(HEAVY))
    for crossings in (1, 2):
        monkeypatch.setattr(shipment, "_received", {})
        for _ in range(4):
            assert run(backend, "key", lambda shared, _: len(shared), [0])[0].value == HEAVY
        assert wire.crossings == crossings


def test_an_executors_workers_load_once_and_stay_open(tmp_path):
    counted = Counted(tmp_path / "log", HEAVY)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        with closing(open_backend(executor)) as backend:
            backend.share("key", counted)
            run(backend, "key", lambda shared, _: None, range(10))
            pids = on_each_worker(backend, "key", lambda shared: os.getpid(), tmp_path)
            backend.withdraw("key")
        assert counted.loaders() == sorted(pids)
        assert executor.submit(abs, -1).result() == 1

"""What runs on a Dask worker.

A worker fetches a problem from the scheduler with its first task. Sending it to all, as a plugin
or as scattered data, would wait for every worker whose compiled code holds the GIL.
"""

import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from distributed import get_worker
from distributed.utils import sync

from parmin.backends.dask.on_scheduler import OWNERS, PROBLEMS
from parmin.backends.transport.worker import Worker

_turns: dict[str, threading.Lock] = {}
"""They belong to the process, as a model's modules do, however many Dask workers it has."""


@dataclass
class _Store:
    problems: dict[str, Worker] = field(default_factory=dict)
    loading: threading.Lock = field(default_factory=threading.Lock)


_stores: WeakKeyDictionary[Any, _Store] = WeakKeyDictionary()


def perform(name: str, turn: str | None, message: bytes) -> bytes:
    """The reply to a task, which is empty if its problem has been withdrawn.

    Tasks that name the same `turn` run one at a time in a process.
    """
    with _taking(turn) if turn else nullcontext(False) as has_waited:
        if has_waited and name not in _metadata(OWNERS):
            return b""
        problem = _load(name)
        return problem.answer(message) if problem else b""


def clean_up(names: Collection[str]) -> None:
    """Let go of problems, and so of their processes."""
    for name in names:
        _store().problems.pop(name, None)


@contextmanager
def _taking(turn: str) -> Iterator[bool]:
    """Says whether another task had it first."""
    lock = _turns.setdefault(turn, threading.Lock())
    is_taken = lock.locked()
    with lock:
        yield is_taken


def _load(name: str) -> Worker | None:
    store = _store()
    if problem := store.problems.get(name):
        return problem
    with store.loading:
        if name not in store.problems:
            clean_up(store.problems.keys() - _metadata(OWNERS).keys())
            if load := _metadata(PROBLEMS, name):
                problem = Worker()
                problem.answer(load)  # If it cannot be loaded, each of its tasks says why.
                store.problems[name] = problem
        return store.problems.get(name)


def _store() -> _Store:
    return _stores.setdefault(get_worker(), _Store())


def _metadata(*keys: str) -> Any:
    worker = get_worker()
    return sync(worker.loop, worker.scheduler.get_metadata, keys=list(keys), default={})

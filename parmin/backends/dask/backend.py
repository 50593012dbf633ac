"""Tasks on a Dask cluster, whoever started it.

Compiled code that holds the GIL leaves its worker deaf for a whole evaluation. So the head waits
for the scheduler alone, and keeps tasks back until a worker is free for them.
"""

import asyncio
import math
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from concurrent.futures import Future as Reply
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from pkgutil import resolve_name
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker, fire_and_forget, get_worker, wait
from toolz import pipe

from parmin.backends.dask import on_scheduler, on_worker
from parmin.backends.dask.dashboard import DaskDashboard
from parmin.backends.protocol import Backend, Done, Refusal, Task, is_thread_safe, lost
from parmin.backends.transport.outstanding import Outstanding
from parmin.backends.transport.pickling import dumps, outcome, pack
from parmin.backends.transport.worker import Load

PATIENCE = 10.0
"""Seconds to wait for a scheduler's answer where the run can do without it."""

SETTLING = 0.5
"""Seconds for workers that are thought to be free to do their clean-up."""

INTERVAL = 0.1
"""Seconds between looks for a worker that has become free with no result to show for it."""

cloudpickle.register_pickle_by_value(on_scheduler)


@dataclass(frozen=True)
class _Problem:
    name: str
    """Unique on the cluster, which other clients use too."""
    turn: str | None
    """What its tasks take turns by within a process, unless threads may share it."""


@dataclass(frozen=True)
class _Sent:
    future: "Future[bytes]"  # Older releases of Dask do not take the subscript.
    at: float
    is_alone: bool
    """No other task is sent while this one is out."""


class DaskBackend(Backend):
    def __init__(self, client: Client, count: int, opened: ExitStack) -> None:
        self.client = client
        self.n_workers, self.description = count, f"{count} Dask worker{'s' * (count > 1)}"
        self._opened = opened
        self.dashboard = opened.enter_context(closing(DaskDashboard(client)))
        # A solve within a task must not wait for the turn that this task has.
        self._turn = "nested" if is_dask_worker() else "model"
        self._problems: dict[str, _Problem] = {}
        self._withdrawn: list[str] = []
        self._queue: deque[Task] = deque()
        self._suspects: deque[Task] = deque()
        self._sent: dict[Task, _Sent] = {}
        self._outstanding: Outstanding[Reply[bytes | Exception]] = Outstanding()
        self._cleaning: dict[str, Future[None]] = {}
        self._detained: list[str] = []
        """The worker of each task that still runs for a problem that has been withdrawn."""

    def share(self, key: str, shared: Any) -> None:
        load, name = dumps(Load(key, pack(shared), self._import_path())), uuid.uuid4().hex
        self.client.run_on_scheduler(on_scheduler.enter, name, self.client.id)
        self.client.set_metadata([on_scheduler.PROBLEMS, name], load)
        self._problems[key] = _Problem(name, None if is_thread_safe(shared) else self._turn)

    def withdraw(self, key: str) -> None:
        problem = self._problems.pop(key)
        self._withdrawn.append(problem.name)
        self._queue = deque(task for task in self._queue if task.key != key)
        self._suspects = deque(task for task in self._suspects if task.key != key)
        self._outstanding.withdraw(key)
        futures = [self._sent.pop(task).future for task in list(self._sent) if task.key == key]
        # The solve's result is in hand, and must not be lost with a cluster that has gone.
        with suppress(Exception):
            begun = self._ask(on_scheduler.strike, problem.name, [each.key for each in futures])
            self._abandon(futures, begun)
            if not self._problems:  # Until then, workers drop old problems as they load new ones.
                self._clean_up()

    def submit(self, tasks: Sequence[Task]) -> None:
        self._queue.extend(tasks)
        self._dispatch()

    def collect(self, timeout: float | None) -> list[Done]:
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while self._sent or self._queue or self._suspects:
            self._watch()
            self._dispatch()
            # One at a time, so that a task that raises costs no other its result.
            for reply, task in self._outstanding.ended(min(deadline - time.monotonic(), INTERVAL)):
                if done := self._read(task, reply.result()):
                    return [done]
            if time.monotonic() >= deadline:
                break
        return []

    def close(self) -> None:
        with self._opened:
            for key in list(self._problems):
                self.withdraw(key)
            self._cleaning.clear()  # The scheduler keeps a task for as long as its future lives.

    def _import_path(self) -> list[str]:
        """Workers that parmin did not start keep their own."""
        return []

    def _places(self, takes_turns: bool) -> float:
        """How many tasks the cluster should have at once."""
        return self.n_workers

    def _watch(self) -> None:
        """Called often while tasks are outstanding."""
        if self.client.status == "closed":
            raise RuntimeError("the Dask client was closed, or lost its scheduler, during a solve")

    def _abandon(self, futures: list["Future[bytes]"], begun: dict[str, str]) -> None:
        """Dask would let a cancelled task run on, yet take its worker for free and give it more."""
        fire_and_forget([future for future in futures if future.key in begun])
        self.client.cancel([future for future in futures if future.key not in begun])
        self._detained += begun.values()

    def _obituary(self, worker: str) -> str:
        return f"the Dask worker {worker} died"

    def _ask(self, question: Callable[..., Any], *arguments: Any) -> Any:
        return self._briefly(self.client.run_on_scheduler, question, *arguments)

    def _threads_by_worker(self) -> dict[str, int]:
        threads: dict[str, int] = self._briefly(self.client.nthreads)
        return threads

    def _briefly(self, method: Callable[..., Any], *arguments: Any) -> Any:
        if self.client.status != "running":
            raise ConnectionError("the Dask client has no scheduler")
        return self.client.sync(method, *arguments, callback_timeout=PATIENCE)

    def _dispatch(self) -> None:
        if self._suspects and not self._sent:
            self._send([self._suspects.popleft()], is_alone=True)
        if self._suspects or not self._queue or any(s.is_alone for s in self._sent.values()):
            return
        places = self._places(self._problems[self._queue[0].key].turn is not None)
        self._cleaning = {at: future for at, future in self._cleaning.items() if not future.done()}
        free = max(places - len(self._cleaning) - len(self._detained), 1) - len(self._sent)
        if tasks := [self._queue.popleft() for _ in range(int(min(free, len(self._queue))))]:
            self._send(tasks, is_alone=False)

    def _send(self, tasks: list[Task], is_alone: bool) -> None:
        problems = [self._problems[task.key] for task in tasks]
        calls = [
            methodcaller("__call__", problem.name, problem.turn, dumps(task))
            for problem, task in zip(problems, tasks, strict=True)
        ]
        keys = [f"{task.label}-{uuid.uuid4().hex}" for task in tasks]
        futures = self.client.map(_by_name(on_worker.perform), calls, key=keys)
        loop: Any = self.client.loop
        for future, task in zip(futures, tasks, strict=True):
            self._sent[task] = _Sent(future, time.time(), is_alone)
            reply = asyncio.run_coroutine_threadsafe(_fetch(self.client, future), loop.asyncio_loop)
            self._outstanding.add(reply, task)

    def _clean_up(self) -> None:
        call, self._withdrawn = methodcaller("__call__", self._withdrawn), []
        for worker in self._threads_by_worker():
            future = self.client.submit(
                _by_name(on_worker.clean_up),
                call,
                key=f"{on_scheduler.CLEAN_UP}-{uuid.uuid4().hex}",
                workers=[worker],
                allow_other_workers=True,  # Or it would stay for good, should that worker leave.
            )
            fire_and_forget(future)
            if worker not in self._detained:
                self._cleaning[worker] = future
        if self._detained:
            # Until they are done, a detained worker may look no busier to Dask than the others.
            wait(list(self._cleaning.values()), timeout=SETTLING)

    def _read(self, task: Task, reply: bytes | Exception) -> Done | None:
        """The end of a task, or None if it is to run again."""
        sent = self._sent.pop(task)
        sent.future.release()  # An error's traceback would keep it, and so its task, alive.
        if isinstance(reply, KilledWorker):
            worker = reply.last_worker.address
            reason = self._obituary(worker)
            if sent.is_alone or self._ask(on_scheduler.died_alone, sent.future.key):
                return lost(task, worker, sent.at, reason)
            # Dask blames every task that a worker had been given, even those that had not begun.
            self._suspects.append(task)
            return None
        if isinstance(reply, ImportError):
            message = f"install this version of parmin on the Dask workers too ({reply})"
            raise Refusal.of(task.key, message) from reply
        if isinstance(reply, CancelledError) or not reply:
            raise RuntimeError(f"the Dask cluster dropped a task: {reply or 'it was restarted'}")
        if isinstance(reply, Exception):
            raise reply
        done: Done = outcome(reply)
        return done


def is_dask_worker() -> bool:
    with suppress(ValueError):
        return get_worker() is not None
    return False


def _by_name(function: Callable[..., Any]) -> Callable[[methodcaller], Any]:
    """The scheduler unpickles tasks. It needs no parmin if only the worker looks a function up."""
    return partial(pipe, f"{function.__module__}:{function.__name__}", resolve_name)


async def _fetch(client: Client, future: "Future[bytes]") -> bytes | Exception:
    """On the client's own loop, since the worker that has the result may be busy again."""
    try:
        reply: bytes = await client.gather(future, asynchronous=True)
    except Exception as error:
        return error
    return reply

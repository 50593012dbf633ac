"""A Dask cluster that is already running: a client, a cluster object or a scheduler's address."""

import os
import time
import uuid
import warnings
from collections import deque
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, suppress
from functools import partial
from operator import methodcaller
from pkgutil import resolve_name
from typing import Any

from distributed import Client, Future, KilledWorker, WorkerPlugin, default_client, get_worker
from toolz import pipe

from parmin.backends.dask.dashboard import DaskDashboard
from parmin.backends.protocol import Backend, Done, Task, lost
from parmin.backends.transport.outstanding import Outstanding
from parmin.backends.transport.pickling import attempt, dumps, outcome, pack
from parmin.backends.transport.worker import Load, Worker
from parmin.problem.errors import InputError

CONNECT_TIMEOUT = 10.0

QUIET_WAIT = 10.0
"""Seconds to wait for a cluster's first worker before saying so."""

ARRIVAL_GAP = 1.0
"""Workers that join within this many seconds of each other are counted as one batch."""

CENSUS_INTERVAL = 2.0
"""Seconds between counts of the workers, during a solve."""


def open_backend(workers: Any, n_workers: int | None) -> Backend:
    with ExitStack() as opened:
        client = workers if isinstance(workers, Client) else opened.enter_context(_connect(workers))
        if client.asynchronous or client.status != "running":
            raise InputError("the Dask client must be open, and not asynchronous")
        return ElasticDaskBackend(client, _count_threads(client), n_workers, opened.pop_all())


def current_client() -> Client | None:
    with suppress(ValueError):
        client: Client = default_client()
        return None if client.asynchronous else client
    return None


def is_dask_worker() -> bool:
    with suppress(ValueError):
        return get_worker() is not None
    return False


class DaskBackend(Backend):
    def __init__(self, client: Client, count: int, opened: ExitStack) -> None:
        self.client = client
        self.n_workers, self.description = count, f"{count} Dask worker{'s' * (count > 1)}"
        self._opened = opened
        self.dashboard = opened.enter_context(closing(DaskDashboard(client)))
        self._plugins: dict[str, str] = {}
        self._outstanding: Outstanding[Future[bytes]] = Outstanding()
        self._submitted: dict[Task, float] = {}
        self._ended: deque[tuple[Task, bytes]] = deque()

    def share(self, key: str, shared: Any) -> None:
        # A plugin also reaches workers that join later. Scattered data does not, and slows rounds.
        plugin = _Holder(dumps(Load(key, pack(shared), self._import_path())))
        name = self._plugins[key] = f"parmin-{uuid.uuid4().hex}"
        try:
            self._register(plugin, name)
        except BaseException:
            with suppress(Exception):  # A worker that refused the plugin also refuses to drop it.
                self.withdraw(key)
            raise

    def withdraw(self, key: str) -> None:
        name = self._plugins.pop(key)
        self._ended = deque(entry for entry in self._ended if entry[0].key != key)
        self._submitted = {task: at for task, at in self._submitted.items() if task.key != key}
        if futures := self._outstanding.withdraw(key):
            self._cancel(futures)
        self.client.unregister_worker_plugin(name)

    def submit(self, tasks: Sequence[Task]) -> None:
        if not tasks:
            return
        calls = [methodcaller("__call__", self._plugins[task.key], dumps(task)) for task in tasks]
        keys = [f"{task.label}-{uuid.uuid4().hex}" for task in tasks]
        # The scheduler unpickles tasks. It needs no parmin if only the worker looks `_perform` up.
        perform = partial(pipe, f"{__name__}:{_perform.__name__}", resolve_name)
        futures = self.client.map(perform, calls, key=keys)
        for future, task in zip(futures, tasks, strict=True):
            self._outstanding.add(future, task)
            self._submitted[task] = time.time()

    def collect(self, timeout: float | None) -> list[Done]:
        if not self._ended and (first := next(self._outstanding.ended(timeout), None)):
            self._fetch(dict([first, *self._outstanding.ended(0)]))
        # One at a time, so that a task that raises costs no other its result.
        return [outcome(self._ended.popleft()[1])] if self._ended else []

    def close(self) -> None:
        with self._opened:
            for key in list(self._plugins):
                self.withdraw(key)

    def _import_path(self) -> list[str]:
        """Workers that parmin did not start keep their own."""
        return []

    def _cancel(self, futures: list[Future[bytes]]) -> None:
        """Dask lets a task that has started run to its end."""
        self.client.cancel(futures)

    def _register(self, plugin: "_Holder", name: str) -> None:
        try:
            self.client.register_plugin(plugin, name)
        except ImportError as error:
            raise InputError(f"install parmin on the Dask workers too ({error})") from error
        for receipt in self.client.run(_receipt, name, on_error="ignore").values():
            outcome(receipt)

    def _fetch(self, ended: dict[Future[bytes], Task]) -> None:
        # One request for all: each costs a round trip through the scheduler to a worker.
        replies = self.client.gather({future.key: future for future in ended}, errors="skip")
        for future, task in ended.items():
            reply = replies.get(future.key) or self._explain(future, task)
            self._ended.append((task, reply))
            del self._submitted[task]

    def _explain(self, future: Future[bytes], task: Task) -> bytes:
        """The reply for a task that gave none."""
        try:
            return future.result()
        except KilledWorker as error:
            worker = error.last_worker.address
            done = lost(task, worker, self._submitted[task], f"the Dask worker {worker} died")
            return attempt(lambda: done)
        except CancelledError as error:
            raise RuntimeError(f"the Dask cluster dropped a task: {error}") from error


class ElasticDaskBackend(DaskBackend):
    """The caller's cluster, whose workers may come and go with the jobs of a batch system."""

    def __init__(self, client: Client, count: int, planned: int | None, opened: ExitStack) -> None:
        super().__init__(client, count, opened)
        # Without a plan of the caller's, `n_workers` is the plan, and must not change with time.
        self._most = max(count, planned or count)
        self._counted = self._manned = time.monotonic()
        self._has_warned = False

    def collect(self, timeout: float | None) -> list[Done]:
        if self._outstanding and time.monotonic() - self._counted >= CENSUS_INTERVAL:
            self._take_census()
        return super().collect(timeout)

    def _take_census(self) -> None:
        try:
            count = sum(self.client.nthreads().values())
        except Exception:  # A scheduler that has gone shows in the tasks, with the reason.
            return
        finally:
            self._counted = time.monotonic()
        self.n_workers = max(self.n_workers, min(count, self._most))
        if count:
            self._manned, self._has_warned = self._counted, False
        elif self._counted - self._manned >= QUIET_WAIT and not self._has_warned:
            self._has_warned = True
            message = "the Dask cluster has lost all its workers; waiting for new ones"
            warnings.warn(message, RuntimeWarning, stacklevel=2)


class _Holder(WorkerPlugin):
    """Keeps one shared object on a Dask worker."""

    def __init__(self, load: bytes) -> None:
        self._load = load

    def setup(self, worker: Any) -> None:
        # A failure is kept, not raised: that would stop a worker from joining at all.
        self.worker = Worker()
        self.receipt = self.worker.answer(self._load)
        del self._load

    def teardown(self, worker: Any) -> None:
        self.worker = Worker()  # Lets go of the shared object, and so of its processes.


def _receipt(name: str, dask_worker: Any) -> bytes:
    holder: _Holder = dask_worker.plugins[name]
    return holder.receipt


def _perform(name: str, message: bytes) -> bytes:
    holder = get_worker().plugins.get(name)
    return holder.worker.answer(message) if isinstance(holder, _Holder) else b""  # Withdrawn.


def _connect(cluster: Any) -> Client:
    # In two steps, so as to close a client that fails. Left open, it holds up the exit for 20 s.
    client = Client.__new__(Client)
    try:
        Client.__init__(client, cluster, timeout=CONNECT_TIMEOUT, set_as_default=False)
        return client
    # With no certificate, Dask raises TypeError for a tls:// address.
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        with suppress(Exception):
            client.close()
        remedy = 'check the address, or use workers="dask" to start a local cluster'
        if str(cluster).startswith("tls://"):
            remedy = (
                "check the address, and that Dask's settings distributed.comm.tls.ca-file, "
                ".client.cert and .client.key name this cluster's certificates"
            )
        raise InputError(
            f"cannot reach a Dask scheduler at {cluster} ({error}); {remedy}"
        ) from error


def _count_threads(client: Client) -> int:
    """How many tasks the cluster can run at once, after waiting for it to have any workers."""
    if count := sum(client.nthreads().values()):
        return int(count)
    # An adaptive cluster starts workers only for a task.
    bait = client.submit(os.getpid, pure=False)
    try:
        bait.result(QUIET_WAIT)
    except TimeoutError:
        warnings.warn("the Dask cluster has no workers yet; waiting", RuntimeWarning, stacklevel=2)
        bait.result()
    while (joined := sum(client.nthreads().values())) > count:
        count = joined
        time.sleep(ARRIVAL_GAP)
    return max(int(count), 1)

"""The caller's own `concurrent.futures.Executor`."""

import operator
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from typing import Any

from parmin.backends.protocol import Backend, Done, Task
from parmin.backends.transport.outstanding import Outstanding
from parmin.backends.transport.shipment import Consignment, Reply, Shipment, pool_size, read


def open_backend(workers: Executor, n_workers: int | None) -> Backend:
    return ExecutorBackend(workers, pool_size(workers, n_workers))


class ExecutorBackend(Backend):
    """A problem goes with its first `n_workers` tasks, and then only to a worker that lacks it."""

    def __init__(self, executor: Executor, count: int) -> None:
        self.n_workers, self.description = count, f"a {type(executor).__name__} of {count}"
        self._executor = executor
        self._shipments: dict[str, Shipment] = {}
        self._submitted: Counter[str] = Counter()
        self._outstanding: Outstanding[Future[Reply]] = Outstanding()

    def share(self, key: str, shared: Any) -> None:
        self._shipments[key] = Shipment(shared)

    def withdraw(self, key: str) -> None:
        del self._shipments[key], self._submitted[key]
        for future in self._outstanding.withdraw(key):
            future.cancel()

    def submit(self, tasks: Sequence[Task]) -> None:
        for task in tasks:
            self._submit(task, laden=self._submitted[task.key] < self.n_workers)

    def collect(self, timeout: float | None) -> list[Done]:
        for future, task in self._outstanding.ended(timeout):
            if isinstance(done := read(future.result()), Done):
                return [done]
            self._submit(task, laden=True)
        return []

    def _submit(self, task: Task, laden: bool) -> None:
        live = [shipment.token for shipment in self._shipments.values()]
        consignment = Consignment(task, self._shipments[task.key], laden, live)
        self._outstanding.add(self._executor.submit(operator.call, consignment), task)
        self._submitted[task.key] += 1

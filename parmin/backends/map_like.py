"""A callable like `map`, which gets all of a round's tasks in one call."""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from parmin.backends.protocol import Backend, Done, Task
from parmin.backends.transport.shipment import Consignment, Shipment, pool_size, read
from parmin.problem.errors import InputError

Map: TypeAlias = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]


def open_backend(workers: Map, n_workers: int | None) -> Backend:
    count = 1 if workers is map else pool_size(getattr(workers, "__self__", None), n_workers)
    return MapBackend(workers, count)


class MapBackend(Backend):
    """A problem goes with every task until `n_workers` workers are known to have it.

    A worker that still lacks it hands its tasks back, for a further call of the map.
    """

    blocks = is_lockstep = True

    def __init__(self, function: Map, count: int) -> None:
        self.n_workers, self.description = count, "the given map"
        self._map = function
        self._shipments: dict[str, Shipment] = {}
        self._holders: dict[str, set[str]] = {}
        self._queue: list[Task] = []

    def share(self, key: str, shared: Any) -> None:
        self._shipments[key], self._holders[key] = Shipment(shared), set()

    def withdraw(self, key: str) -> None:
        del self._shipments[key], self._holders[key]
        self._queue = [task for task in self._queue if task.key != key]

    def submit(self, tasks: Sequence[Task]) -> None:
        self._queue += tasks

    def collect(self, timeout: float | None) -> list[Done]:
        waiting = {task.ticket: task for task in self._queue}
        self._queue = []
        ended = self._call(waiting, laden=False) if waiting else []
        return ended + self._call(waiting, laden=True) if waiting else ended

    def _call(self, waiting: dict[int, Task], laden: bool) -> list[Done]:
        """Call the map once, and take the tasks that it performs out of `waiting`."""
        live = [shipment.token for shipment in self._shipments.values()]
        scarce = {key: len(holders) < self.n_workers for key, holders in self._holders.items()}
        items = [
            Consignment(task, self._shipments[task.key], laden or scarce[task.key], live)
            for task in waiting.values()
        ]
        returned = self._map(operator.call, items)
        replies = list(returned) if np.iterable(returned) else []
        if len(replies) != len(items) or not all(isinstance(r, Done | bytes) for r in replies):
            raise InputError(
                "workers(task, items) must return what task(item) returns for each item, as `map` "
                "does; to use a Dask client, pass the client itself"
            )
        ended = [done for done in map(read, replies) if isinstance(done, Done)]
        for done in ended:
            self._holders[waiting.pop(done.ticket).key].add(done.worker)
        return ended

"""Futures in flight, and the order in which they end."""

import time
from collections.abc import Callable, Iterator
from queue import Empty, SimpleQueue
from typing import Any, Generic, Protocol, TypeVar

from parmin.backends.protocol import Task


class _Future(Protocol):
    def add_done_callback(self, callback: Callable[[Any], Any], /) -> None: ...


F = TypeVar("F", bound=_Future)


class Outstanding(Generic[F]):
    def __init__(self) -> None:
        self._tasks: dict[F, Task] = {}
        self._ended: SimpleQueue[F] = SimpleQueue()

    def __len__(self) -> int:
        return len(self._tasks)

    def add(self, future: F, task: Task) -> None:
        self._tasks[future] = task
        future.add_done_callback(self._ended.put)

    def of(self, key: str) -> list[F]:
        return [future for future, task in self._tasks.items() if task.key == key]

    def withdraw(self, key: str) -> list[F]:
        """Forget the futures of one shared object, and return them."""
        futures = self.of(key)
        for future in futures:
            del self._tasks[future]
        return futures

    def ended(self, timeout: float | None) -> Iterator[tuple[F, Task]]:
        """Each future as it ends, until the time is up or none is left."""
        started = time.monotonic()
        while self._tasks:
            left = None if timeout is None else max(started + timeout - time.monotonic(), 0)
            try:
                future = self._ended.get(timeout=left)
            except Empty:
                return
            if future in self._tasks:
                yield future, self._tasks.pop(future)

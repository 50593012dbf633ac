"""Tasks run one after another in this process."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from parmin.backends.protocol import Backend, Done, Task, perform


def open_backend(workers: int, n_workers: int | None) -> Backend:
    return SerialBackend()


class SerialBackend(Backend):
    n_workers = 1
    description = "this process"
    blocks = True

    def __init__(self) -> None:
        self._shared: dict[str, Any] = {}
        self._queue: deque[Task] = deque()

    def share(self, key: str, shared: Any) -> None:
        self._shared[key] = shared

    def withdraw(self, key: str) -> None:
        del self._shared[key]
        self._queue = deque(task for task in self._queue if task.key != key)

    def submit(self, tasks: Sequence[Task]) -> None:
        self._queue.extend(tasks)

    def collect(self, timeout: float | None) -> list[Done]:
        if not self._queue:
            return []
        # One at a time, so that the coordinator can record each result and watch the clock.
        task = self._queue.popleft()
        return [perform(task, self._shared[task.key])]

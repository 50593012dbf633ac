"""Workers on a simulated clock, whose evaluations take uneven times. The head takes none."""

import heapq
import math
import zlib
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parmin.backends.protocol import Backend, Done, Task, perform
from parmin.problem.arrays import Array

SPREAD = 0.5
STRAGGLERS, DELAY = 0.03, 10
CAUSES = "point", "machine"
"""Whether a second try at a point takes as long as the first, or draws a new time."""


class Simulated(Backend):
    """Runs each task at once, and holds its result back until it would have ended."""

    def __init__(self, count: int, seconds: Callable[[Array], float]) -> None:
        self.n_workers, self.description, self._seconds = count, "simulated workers", seconds
        self._now, self._shared = 0.0, dict[str, Any]()
        self._queue: deque[Task] = deque()
        self._running: list[tuple[float, int, Done]] = []

    def clock(self) -> float:
        return self._now

    def share(self, key: str, shared: Any) -> None:
        self._shared[key] = shared

    def withdraw(self, key: str) -> None:
        del self._shared[key]

    def submit(self, tasks: Sequence[Task]) -> None:
        self._queue += tasks

    def collect(self, timeout: float | None) -> list[Done]:
        while self._queue and len(self._running) < self.n_workers:
            task = self._queue.popleft()
            done = perform(task, self._shared[task.key])
            seconds = sum(self._seconds(each.evaluation.x) for each in done.value.evaluations)
            heapq.heappush(self._running, (self._now + seconds, task.ticket, done))
        deadline = self._now + (math.inf if timeout is None else timeout)
        if self._running and self._running[0][0] <= deadline:
            self._now, _, done = heapq.heappop(self._running)
            return [done]
        self._now = deadline
        return []


def times(cause: str | None, seed: int = 0) -> Callable[[Array], float]:
    """Log-normal with mean 1, and a few far longer still. With no cause, every time is 1."""
    tries: Counter[bytes] = Counter()

    def seconds(x: Array) -> float:
        tries[x.tobytes()] += cause == "machine"
        random = np.random.default_rng([zlib.crc32(x.tobytes()), tries[x.tobytes()], seed])
        usual = random.lognormal(-(SPREAD**2) / 2, SPREAD)
        return usual * (DELAY if random.random() < STRAGGLERS else 1)

    return seconds if cause else lambda x: 1.0

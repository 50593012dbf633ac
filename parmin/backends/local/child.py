"""Child processes that make a worker's calls for it, so that it outlives a crash or a hang."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from parmin.backends.local.process_pool import LocalBackend
from parmin.backends.protocol import Done, Task

INTERVAL = 0.1
"""Seconds between looks at whether a call is still wanted."""

_KEY = "child"


class Children:
    """One for each thread that calls at the same time. A child serves until it dies or hangs."""

    def __init__(self, shared: Any, prepare: Callable[[Any, None], None]) -> None:
        self._shared, self._prepare = shared, prepare
        self._idle: list[LocalBackend] = []
        self._closed = False
        self._guard = threading.Lock()

    def call(
        self, function: Callable[[Any, Any], Any], argument: Any, timeout: float | None
    ) -> Done | None:
        """`function(shared, argument)`, or None after `timeout`, which leaves out the start-up."""
        with self._guard:
            ready = self._idle.pop() if self._idle else None
        child, done = ready or LocalBackend(1), None
        try:
            if not ready:
                child.share(_KEY, self._shared)
                self._perform(child, self._prepare, None, math.inf)
            done = self._perform(child, function, argument, timeout or math.inf)
            return done
        finally:
            with self._guard:
                if sound := done and not done.lost and not self._closed:
                    self._idle.append(child)
            if not sound:
                child.close()

    def close(self) -> None:
        """Calls that are under way in other threads are cancelled."""
        with self._guard:
            self._closed, idle, self._idle = True, self._idle, []
        for child in idle:
            child.close()

    def _perform(
        self, child: LocalBackend, function: Callable[[Any, Any], Any], argument: Any, limit: float
    ) -> Done | None:
        child.submit([Task(0, "evaluation", _KEY, function, argument)])
        deadline = time.monotonic() + limit
        while not (ended := child.collect(INTERVAL)):
            if self._closed:
                raise CancelledError
            if time.monotonic() > deadline:
                return None
        return ended[0]

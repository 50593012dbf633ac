"""Stops a running task in a process that cannot be killed and replaced, such as an MPI rank."""

import signal
import threading
from collections.abc import Callable
from typing import Any, Self

from parmin.backends.protocol import T

INTERVAL = 0.25
"""Seconds between looks at whether a task is still wanted."""


class _Interrupted(BaseException):
    """Not an Exception, so that it passes through the user's code."""


class Interruptions:
    """While it is entered, SIGINT is ignored, except as sent by this object to end a call.

    That reaches Python code, sleeps and waits for a subprocess, but not compiled code. Outside
    the main thread, which alone handles signals, it does nothing.
    """

    def __init__(self, is_stopped: Callable[[], bool]) -> None:
        self._is_stopped = is_stopped
        self._running: object = None
        self._unwanted: object = None
        self._over = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = signal.signal(signal.SIGINT, self._handle)
            self._caller = threading.get_ident()
            self._watcher.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._watcher.ident:
            self._over.set()
            self._watcher.join()
            signal.signal(signal.SIGINT, self._previous or signal.SIG_DFL)

    def call(self, function: Callable[[], T]) -> T | None:
        """The function's result, or None if it was stopped."""
        try:
            try:
                self._running = object()
                return function()
            finally:
                self._running = None
        except _Interrupted:
            return None

    def _watch(self) -> None:
        while not self._over.wait(INTERVAL):
            running = self._running
            if running and running is not self._unwanted and self._is_stopped():
                self._unwanted = running
                if hasattr(signal, "pthread_kill"):
                    signal.pthread_kill(self._caller, signal.SIGINT)
                else:  # Windows, which wakes the main thread whichever thread has the signal.
                    signal.raise_signal(signal.SIGINT)

    def _handle(self, number: int, frame: Any) -> None:
        # The call that was seen may have ended since, and another begun.
        if self._running and self._running is self._unwanted:
            self._running = None
            raise _Interrupted

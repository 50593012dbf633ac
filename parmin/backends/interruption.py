"""Stops a running task in a process that cannot be killed and replaced, such as an MPI rank."""

import signal
import threading
from collections.abc import Callable
from typing import Any, Self

from parmin.backends.protocol import T

INTERVAL = 0.1
"""Seconds between looks at whether a task is still wanted."""


class _Interrupted(BaseException):
    """Not an Exception, so that it passes through the user's code."""


class Interruptions:
    """While it is entered, SIGINT is ignored, except as sent by this object to end a call.

    That reaches Python code, sleeps and waits for a subprocess, but not compiled code. Outside
    the main thread, which alone handles signals, it does nothing.
    """

    def __init__(self, is_stopped: Callable[[], bool] | None) -> None:
        self._in_main_thread = threading.current_thread() is threading.main_thread()
        self._is_stopped = is_stopped if hasattr(signal, "pthread_kill") else None
        self._running = self._stopping = False

    def __enter__(self) -> Self:
        if self._in_main_thread:
            self._previous = signal.signal(signal.SIGINT, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._in_main_thread:
            signal.signal(signal.SIGINT, self._previous or signal.SIG_DFL)

    def call(self, function: Callable[[], T]) -> T | None:
        """The function's result, or None if it was stopped."""
        if not (self._in_main_thread and (is_stopped := self._is_stopped)):
            return function()
        over, caller = threading.Event(), threading.get_ident()

        def watch() -> None:
            while not over.wait(INTERVAL):
                if is_stopped():
                    self._stopping = True
                    signal.pthread_kill(caller, signal.SIGINT)
                    return

        watcher = threading.Thread(target=watch, daemon=True)
        self._running, self._stopping = True, False
        try:
            watcher.start()
            result = function()
            self._running = False
            return result
        except _Interrupted:
            return None
        finally:
            self._running = False
            over.set()
            watcher.join()

    def _handle(self, number: int, frame: Any) -> None:
        if self._running and self._stopping:
            self._running = False
            raise _Interrupted

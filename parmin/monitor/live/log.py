"""Progress as plain lines, for the log of a batch job."""

import time
from collections.abc import Callable
from typing import TextIO

from parmin.coordinator.events import Event, Finished, Iterated, Progressed, Started, Traced
from parmin.monitor.live.state import State
from parmin.monitor.text import clock_time

# The pause between lines grows with the run, so that ten hours fill about 150 of them.
PAUSE_SHARE = 0.25
SHORTEST_PAUSE = 2.0
LONGEST_PAUSE = 300.0


class ProgressLog:
    def __init__(
        self,
        stream: TextIO,
        clock: Callable[[], float] = time.monotonic,
        prefix: str = "",
        started: float | None = None,
    ) -> None:
        """One of several solves that `started` together has a `prefix` to each of its lines."""
        self._stream, self._clock, self._prefix = stream, clock, prefix
        self._state = State()
        self._started = clock() if started is None else started
        self._due = SHORTEST_PAUSE
        self._written_at, self._written = 0.0, ""

    def __call__(self, event: Event) -> None:
        self._state.update(event)
        elapsed = self._clock() - self._started
        if self._state.notice:
            self._print(self._state.notice)
        match event:
            case Started():
                self._print(self._state.title)
            case Iterated(iteration) if iteration.bit_count() <= 1 and not self._prefix:
                # Iterations 0, 1, 2, 4, 8, ... show the course of even the shortest run.
                self._write(elapsed)
            case Traced() if len(self._state.fronts).bit_count() == 1:
                self._write(elapsed)
            case Progressed(busy=0) if elapsed >= self._due:
                self._write(elapsed)
                pause = min(max(PAUSE_SHARE * elapsed, SHORTEST_PAUSE), LONGEST_PAUSE)
                self._due = elapsed + pause
            case Progressed() if elapsed >= self._written_at + LONGEST_PAUSE:
                # The best point changes only once all tasks are back. This is a sign of life.
                self._write(elapsed)
            case Finished(result) if result is not None:
                self._write(elapsed)
        if self._prefix and isinstance(event, Finished):
            self._print(self._state.verdict)

    def _write(self, elapsed: float) -> None:
        line = self._state.line()
        if line != self._written:
            self._print(f"{clock_time(elapsed)}  {line}")
            self._written_at, self._written = elapsed, line

    def _print(self, line: str) -> None:
        print(f"{self._prefix}: " * bool(self._prefix) + line, file=self._stream, flush=True)

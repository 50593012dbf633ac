"""Progress as plain lines, for the log of a batch job."""

import time
from collections.abc import Callable
from typing import TextIO

from parmin.coordinator.events import Event, Finished, Iterated, Progressed, Started
from parmin.monitor.live.state import State
from parmin.monitor.text import clock_time

# The pause between lines grows with the run, so that ten hours fill about 150 of them.
PAUSE_SHARE = 0.25
SHORTEST_PAUSE = 2.0
LONGEST_PAUSE = 300.0


class ProgressLog:
    def __init__(self, stream: TextIO, clock: Callable[[], float] = time.monotonic) -> None:
        self._stream, self._clock = stream, clock
        self._state = State()
        self._started = clock()
        self._due = SHORTEST_PAUSE
        self._written_at, self._written = 0.0, ""

    def __call__(self, event: Event) -> None:
        self._state.update(event)
        elapsed = self._clock() - self._started
        if self._state.notice:
            print(self._state.notice, file=self._stream, flush=True)
        match event:
            case Started():
                print(self._state.title, file=self._stream, flush=True)
            case Iterated(iteration) if iteration.bit_count() <= 1:
                # Iterations 0, 1, 2, 4, 8, ... show the course of even the shortest run.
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

    def _write(self, elapsed: float) -> None:
        line = self._state.line()
        if line != self._written:
            print(f"{clock_time(elapsed)}  {line}", file=self._stream, flush=True)
            self._written_at, self._written = elapsed, line

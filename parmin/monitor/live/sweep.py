"""Progress of a sweep: a row for each value on a terminal, or lines that name theirs in a log."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from parmin.coordinator.events import Event, Finished, Observer, Started
from parmin.monitor.live.log import ProgressLog
from parmin.monitor.live.progress import is_redrawable, progress_stream
from parmin.monitor.live.state import State
from parmin.monitor.text import clock_time, printable, table, value_label

if TYPE_CHECKING:
    from rich.live import Live

MOST_ROWS = 20
"""A display that is taller than its terminal cannot redraw itself."""

_FIGURES = "best", "violation", "rounds", "evaluations"


class SweepProgress:
    def __init__(self, key: str, values: Sequence[Any], progress: bool | None) -> None:
        self._key, self._labels = key, [value_label(value) for value in values]
        self._stream = progress_stream(progress)
        self._states: list[State | None] = [None] * len(values)
        """Of each value's solve that is running, or else of its best."""
        self._started = time.monotonic()
        self._live: Live | None = None

    def observer(self, index: int) -> Observer:
        """For one solve of that value, which may have several."""
        if not self._stream:
            return lambda event: None
        if not is_redrawable(self._stream):
            prefix = printable(f"{self._key} = {self._labels[index]}")
            return ProgressLog(self._stream, prefix=prefix, started=self._started)
        state, earlier = State(), self._states[index]

        def follow(event: Event) -> None:
            state.update(event)
            if isinstance(event, Started):
                self._states[index] = state
                self._show()
            elif isinstance(event, Finished) and earlier and not _is_better(state, earlier):
                self._states[index] = earlier

        return follow

    def close(self) -> None:
        if self._live:
            self._live.stop()

    def _show(self) -> None:
        from parmin.monitor.live.terminal import live_display  # rich is slow to import.

        if self._stream and not self._live:
            self._live = live_display(self._stream, self._text, stays=False)  # The summary follows.
            self._live.start(refresh=True)

    def _text(self) -> str:
        rows = [
            [label, state.verdict, *map(state.figures().__getitem__, _FIGURES)]
            if state
            else [label, "waiting"]
            for label, state in zip(self._labels, self._states, strict=True)
        ]
        over = sum(row[1] not in ("running", "waiting") for row in rows)
        running = sorted(range(len(rows)), key=lambda index: rows[index][1] != "running")
        shown = (rows[index] for index in sorted(running[:MOST_ROWS]))
        elapsed = clock_time(time.monotonic() - self._started)
        whole = table([[self._key, "state", *_FIGURES], *shown])
        return f"{whole}\n{over} of {len(rows)} values done in {elapsed}"


def _is_better(state: State, other: State) -> bool:
    return (state.verdict != "solved", state.fun) < (other.verdict != "solved", other.fun)

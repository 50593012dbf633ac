"""Progress as a display that redraws itself on a terminal."""

import sys
import time
from collections.abc import Callable
from typing import TextIO

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from parmin.coordinator.events import Event, Finished, Started
from parmin.monitor.findings.front_charts import sketch
from parmin.monitor.live.state import State
from parmin.monitor.text import clock_time

MOST_MINIMA = 5


def live_display(stream: TextIO, draw: Callable[[], RenderableType], stays: bool = True) -> Live:
    return Live(
        console=Console(file=stream, markup=False, emoji=False, highlight=False),
        get_renderable=draw,
        transient=not stays,
        # What the model prints goes above the display, unless it is bound for a file.
        redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
    )


class ProgressDisplay:
    """Events only update the state. Rich's thread draws it, so that a round never waits."""

    def __init__(self, stream: TextIO) -> None:
        self._state = State()
        self._started = time.monotonic()
        self._live = live_display(stream, self._draw)

    def __call__(self, event: Event) -> None:
        self._state.update(event)
        if isinstance(event, Started):
            self._live.start(refresh=True)
        elif self._state.notice:
            self._live.console.print(self._state.notice)
        elif isinstance(event, Finished):
            self._live.stop()

    def _draw(self) -> Group:
        state = self._state
        workers = Table.grid(padding=(0, 1))
        bar = ProgressBar(state.n_workers, state.busy, width=20, complete_style="bar.finished")
        workers.add_row(bar, f"{state.busy} of {state.n_workers} busy")
        grid = Table.grid(padding=(0, 2))
        grid.add_column(style="dim")
        for caption, text in state.figures().items():
            grid.add_row(caption, text)
        grid.add_row("workers", workers)
        grid.add_row("time", clock_time(time.monotonic() - self._started))
        return Group(Text(state.title, "bold"), grid, *self._findings())

    def _findings(self) -> list[Text]:
        """While the run lasts. After it, the summary has them."""
        state = self._state
        if state.verdict != "running":
            return []
        if state.front and len(state.front.x):
            lines = list(sketch(state.front))
        else:
            lines = state.minima.section(MOST_MINIMA).splitlines()
        return [Text(line, no_wrap=True, overflow="ellipsis") for line in lines]

"""Progress in the output of a notebook's cell."""

import threading
from typing import Any, ClassVar

from parmin.coordinator.events import Event, Started
from parmin.monitor.drawing.markup import embedded, note, tag
from parmin.monitor.live.panel import RunPanel

INTERVAL = 0.5
"""Seconds between redrawings, each of which is a message to the browser."""

MOST_PANELS = 4


class CellDisplay:
    """One output for all the runs that a cell begins, since a loop may begin thousands.

    A thread draws it while a run is open, so that a round never waits.
    """

    _latest: ClassVar["CellDisplay | None"] = None
    _lock: ClassVar = threading.RLock()

    def __init__(self, shell: Any) -> None:
        self._shell, self._cell = shell, shell.execution_count
        self._panels: list[RunPanel] = []
        self._count = 0
        self._handle: Any = None
        self._shown: object = None
        self._timer: threading.Timer | None = None

    @classmethod
    def of_current_cell(cls, shell: Any) -> "CellDisplay":
        with cls._lock:
            if cls._latest is None or cls._latest._cell != shell.execution_count:
                cls._latest = cls(shell)
            return cls._latest

    def add(self, panel: RunPanel) -> None:
        with self._lock:
            finished = [each for each in self._panels if each.is_finished][:MOST_PANELS]
            self._panels = [panel, *(p for p in self._panels if not p.is_finished or p in finished)]
            self._count += 1
            if self._handle is None:
                # The last state must reach the cell before the kernel reports that it is idle.
                self._shell.events.register("post_execute", self._close)
                self._draw()
            if self._timer is None:
                self._schedule()

    def _schedule(self) -> None:
        self._timer = threading.Timer(INTERVAL, self._tick)
        self._timer.daemon = True
        self._timer.start()

    def _tick(self) -> None:
        with self._lock:
            # Looking before drawing makes sure that the end of the last run is drawn.
            is_over, self._timer = all(each.is_finished for each in self._panels), None
            self._draw()
            if not is_over:
                self._schedule()

    def _close(self) -> None:
        with self._lock:
            self._shell.events.unregister("post_execute", self._close)
            self._draw()
            if CellDisplay._latest is self:
                CellDisplay._latest = None

    def _draw(self) -> None:
        from IPython.display import display

        panels = sorted(self._panels, key=lambda panel: panel.is_finished)[:MOST_PANELS]
        hidden = self._count - len(panels)
        rest = note(f"And {hidden:,} more.") if hidden else None
        shown = {
            "text/html": embedded(tag("div", *(panel.element() for panel in panels), rest)),
            "text/plain": "\n".join(panel.text() for panel in panels),
        }
        if self._handle is None:
            self._handle = display(shown, raw=True, display_id=True)
        elif shown != self._shown:
            self._handle.update(shown, raw=True)
        self._shown = shown


class NotebookProgress:
    def __init__(self, shell: Any) -> None:
        self._shell, self._panel = shell, RunPanel()

    def __call__(self, event: Event) -> None:
        self._panel(event)
        if isinstance(event, Started):
            CellDisplay.of_current_cell(self._shell).add(self._panel)

"""Chooses where progress is shown: standard error, a notebook, and the back end's dashboard."""

import os
import sys
from typing import Any, TextIO

from parmin.backends.protocol import Dashboard
from parmin.coordinator.events import Observer
from parmin.monitor.live.log import ProgressLog
from parmin.monitor.streams import forgiving


def observers_for(
    progress: bool | None, alone: bool, dashboard: Dashboard | None
) -> list[Observer]:
    """A dashboard is kept up in any case. Its address is printed if progress is."""
    observers = progress_observers(progress, alone)
    if dashboard is None:
        return observers
    from parmin.monitor.live.panel import DashboardPanel

    if observers and (line := dashboard.announcement()):
        print(line, file=forgiving(sys.stderr), flush=True)
    return [*observers, DashboardPanel(dashboard)]


def progress_observers(progress: bool | None, alone: bool = True) -> list[Observer]:
    """True always shows progress, None only on a terminal or in a notebook, and False never.

    Only a run that is `alone` can have the terminal to itself.
    """
    if (progress is None or progress) and (shell := _kernel_shell()):
        from parmin.monitor.live.notebook import NotebookProgress

        return [NotebookProgress(shell)]
    if not (stream := progress_stream(progress if alone else bool(progress))):
        return []
    if not (alone and is_redrawable(stream)):
        return [ProgressLog(stream)]
    from parmin.monitor.live.terminal import ProgressDisplay  # rich is slow to import.

    return [ProgressDisplay(stream)]


def progress_stream(progress: bool | None) -> TextIO | None:
    if sys.stderr is None or not (sys.stderr.isatty() if progress is None else progress):
        return None
    return forgiving(sys.stderr)


def is_redrawable(stream: TextIO) -> bool:
    return stream.isatty() and os.environ.get("TERM") != "dumb"


def _kernel_shell() -> Any:
    """IPython's shell, if this process is a Jupyter kernel."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return shell if hasattr(shell, "kernel") else None

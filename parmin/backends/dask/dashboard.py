"""Keeps the parmin page of a Dask scheduler up to date, from a thread of its own."""

import threading
import uuid
import warnings
from ipaddress import ip_address
from urllib.parse import urljoin

import cloudpickle
from distributed import Client
from distributed.utils import format_dashboard_link

from parmin.backends.dask import page as dask_page
from parmin.backends.protocol import Panel

INTERVAL = 1.0
"""Seconds between updates."""

PATIENCE = 3.0
"""Seconds to wait for the last update, which a scheduler that has died never takes."""

MOST_PANELS = 8

cloudpickle.register_pickle_by_value(dask_page)


class DaskDashboard:
    """The page rests on Dask's internals, so whatever goes wrong with it only warns."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._panels: list[Panel] = []
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None
        self._is_announced = False

    def announcement(self) -> str | None:
        if self._is_announced:
            return None
        self._is_announced = True
        try:
            return f"Dashboard: {self._directions()}"
        except Exception as error:
            _warn("the Dask dashboard's address is not known", error)
            return None

    def show(self, panel: Panel, style: str) -> None:
        finished = [each for each in self._panels if each.is_finished][:MOST_PANELS]
        self._panels = [panel, *(p for p in self._panels if not p.is_finished or p in finished)]
        if not self._thread:
            self._thread = threading.Thread(target=self._publish, args=[style], daemon=True)
            self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread:
            self._thread.join(PATIENCE)

    def _directions(self) -> str:
        """Dask's link has the scheduler's address, even if the dashboard listens on loopback."""
        link = self._client.dashboard_link
        machine, address, port = self._client.run_on_scheduler(dask_page.listener)
        direct = format_dashboard_link(address, port)
        if not ip_address(address).is_loopback or direct == link:
            return urljoin(link, "parmin")
        tunnel = f"ssh -N -L {port}:{address}:{port} {machine}"
        return f"{urljoin(direct, 'parmin')} on {machine} (from elsewhere: {tunnel})"

    def _publish(self, style: str) -> None:
        key, sent, is_last = [dask_page.TOPIC, uuid.uuid4().hex], None, False
        try:
            self._client.run_on_scheduler(dask_page.add_page, style)
            while not is_last:
                is_last = self._closing.wait(INTERVAL if sent else 0)
                panels = sorted(self._panels, key=lambda panel: panel.is_finished)
                post = {
                    "client": self._client.id,
                    "is_running": not panels[0].is_finished,
                    "html": "".join(panel.html() for panel in panels[:MOST_PANELS]),
                }
                if post != sent:
                    self._client.set_metadata(key, sent := post)
        except Exception as error:
            _warn("the Dask dashboard goes without its parmin page", error)


def _warn(what: str, error: Exception) -> None:
    warnings.warn(f"{what} ({type(error).__name__}: {error})", RuntimeWarning, stacklevel=2)

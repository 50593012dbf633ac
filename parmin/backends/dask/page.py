"""The /parmin page of a Dask scheduler.

This module travels to the scheduler by value, so it must import nothing from parmin.
"""

import socket
from typing import Any

from tornado.web import RequestHandler

TOPIC = "parmin"
"""Under this key of the scheduler's metadata, each client keeps its runs' HTML."""

_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>parmin</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,"><style>%(style)s
body { max-width: none; padding: 0; display: grid; grid-template-columns: minmax(0, 3fr) 2fr;
  height: 100vh }
main { overflow-y: auto; padding: 0 24px 24px } aside { display: flex; flex-direction: column;
  padding: 28px 16px 16px; border-left: 1px solid var(--rule) }
iframe { flex: 1; border: 0; background: #fff } a { color: var(--accent) }
@media (max-width: 800px) { body { display: block; height: auto } aside { height: 70vh } }
</style></head><body><main>%(runs)s</main>
<aside><p id="gone" class="warn" hidden>The scheduler no longer answers.</p>%(stream)s</aside>
<script>
async function refresh() {
  const reply = await fetch("?runs").catch(() => null);
  document.getElementById("gone").hidden = Boolean(reply?.ok);
  if (reply?.ok) document.querySelector("main").innerHTML = await reply.text();
}
// Bokeh counts days under the axis, such as "-1 days" where Dask's first bar begins before time 0.
function mendAxis() {
  const axis = frames[0]?.Bokeh?.documents[0]?.roots()[0]?.below?.[0];
  if (axis?.bounds !== "auto") return;
  axis.setv({bounds: [0, 1e15]}, {sync: false});
  if (axis.formatter.context) axis.formatter.setv({context: null}, {sync: false});
}
setInterval(mendAxis, 200);
(function repeat() { refresh().finally(() => setTimeout(repeat, 1000)); })();
</script></body></html>"""

_STREAM = """<p><a href="status">Dask's own pages</a></p>
<iframe src="individual-task-stream" title="Task stream"></iframe>"""

_NO_STREAM = """<p class="note">The task stream needs Dask's dashboard to be on, and Bokeh where
the scheduler runs: <code>pip install bokeh</code></p>"""

_CUT_OFF = """<h2 class="bad">Contact with the run below was lost. This is its last state.</h2>"""

MOST_CLIENTS = 10
"""A scheduler that lives long keeps the runs of only so many."""


class _Handler(RequestHandler):
    def initialize(self, scheduler: Any, style: str) -> None:
        self._scheduler, self._style = scheduler, style

    def get(self) -> None:
        posts = reversed(self._scheduler.get_metadata([TOPIC], {}).values())
        runs = "".join(_CUT_OFF * self._is_cut_off(post) + post["html"] for post in posts)
        self.set_header("Cache-Control", "no-store")
        if "runs" in self.request.arguments:
            self.write(runs)
            return
        # The only further application that Dask mounts by itself is Bokeh's.
        mounted = self._scheduler.http_application.applications
        stream = _STREAM if any(hasattr(each, "app_paths") for each in mounted) else _NO_STREAM
        self.write(_PAGE % {"style": self._style, "runs": runs, "stream": stream})

    def _is_cut_off(self, post: dict[str, Any]) -> bool:
        return post["is_running"] and post["client"] not in self._scheduler.clients


def listener(dask_scheduler: Any) -> tuple[str, str, int]:
    """Runs on the scheduler: its machine's name, and the address and port of its dashboard."""
    server = dask_scheduler.http_server
    return socket.gethostname(), server.address, server.port


def add_page(style: str, dask_scheduler: Any) -> None:
    """Runs on the scheduler, once for each client."""
    clients = dask_scheduler.get_metadata([TOPIC], {})
    for key in list(clients)[: 1 - MOST_CLIENTS]:
        del clients[key]
    application = dask_scheduler.http_application
    if not getattr(application, "has_parmin_page", False):
        # Under any prefix, since a scheduler does not tell which its dashboard has.
        route = r".*/parmin", _Handler, {"scheduler": dask_scheduler, "style": style}
        application.add_handlers(".*", [route])
        application.has_parmin_page = True

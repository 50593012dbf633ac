"""The parmin page of a Dask dashboard, without a browser."""

import asyncio
import re
import subprocess
import sys
import time
from contextlib import suppress
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest
from distributed import Client, LocalCluster, Worker
from monitor_support import LOOPBACK, climb, climb_with_hostile_names

import parmin
from parmin.backends.dask import dashboard as dask_dashboard
from parmin.backends.dask import page as dask_page

pytestmark = pytest.mark.filterwarnings("ignore:an evaluation failed")

BARE_SCHEDULER = f"""
import asyncio, sys
sys.modules["parmin"] = sys.modules["bokeh"] = None
from distributed import Scheduler

async def serve():
    async with Scheduler(port=0, **{LOOPBACK}) as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()

asyncio.run(serve())
"""


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **LOOPBACK)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def address_in(printed):
    (address,) = re.findall(r"^Dashboard: (http://127\.0\.0\.1:\d+/parmin)$", printed, re.M)
    return address


def fetch(address):
    with build_opener(ProxyHandler({})).open(address) as reply:
        return reply.read().decode()


def wait_for(text, address):
    while True:
        with suppress(HTTPError):  # The page is added a moment after the run starts.
            if text in (page := fetch(address)):
                return page
        time.sleep(0.1)


def test_a_callers_cluster_keeps_the_page_after_the_run(client, capsys):
    result = climb_with_hostile_names(None, workers=client, progress=True)
    address = address_in(capsys.readouterr().err)
    runs = fetch(f"{address}?runs")
    assert runs in fetch(address)
    assert f"<dt>best</dt><dd>{-result.fun:.7g}</dd>" in runs
    assert "<dt>failures</dt><dd>1</dd>" in runs
    assert "Latest failure: ValueError" in runs
    assert "&lt;img" in runs
    assert "<img" not in runs


def test_several_runs_share_the_page_and_one_announcement(client, capsys):
    problems = [{"x0": [1.0] * size} for size in (2, 3)]
    parmin.minimize_many(problems, fun=sum, workers=client, max_rounds=1, progress=True)
    page = fetch(address_in(capsys.readouterr().err))
    assert "over 2 variables" in page
    assert "over 3 variables" in page


def test_the_cluster_that_parmin_starts_has_a_live_page(capsys):
    def watch(x):
        address = address_in(capsys.readouterr().err)
        assert "Running." in wait_for("<dt>iteration</dt><dd>1", address)
        raise StopIteration

    result = parmin.minimize(
        sum, [1.0], bounds=[(0, 9)], workers="dask", n_workers=1, callback=watch, progress=True
    )
    assert result.status is parmin.Status.INTERRUPTED


def test_a_run_whose_client_has_gone_is_not_left_running(client):
    with Client(client.scheduler.address, set_as_default=False) as leaver:
        dashboard = dask_dashboard.DaskDashboard(leaver)
        address = address_in(dashboard.announcement())
        dashboard.show(SimpleNamespace(is_finished=False, html=lambda: "unfinished"), "")
        dashboard.close()
        wait_for("unfinished", address)
        assert "was lost" not in fetch(address)
    wait_for("was lost", address)


def test_a_page_that_cannot_be_added_only_warns(client, monkeypatch, capsys):
    monkeypatch.setattr(dask_page, "add_page", lambda style: 1 // 0)
    monkeypatch.setattr(dask_dashboard, "PATIENCE", 60)
    with pytest.warns(RuntimeWarning, match="goes without its parmin page"):
        assert climb(None, workers=client).success
    assert "Dashboard:" not in capsys.readouterr().err


def test_the_scheduler_needs_neither_parmin_nor_bokeh(capsys):
    with subprocess.Popen([sys.executable, "-c", BARE_SCHEDULER], stdout=subprocess.PIPE) as bare:
        try:
            address = bare.stdout.readline().decode().strip()
            asyncio.run(climb_beside_a_worker(address))
            page = fetch(address_in(capsys.readouterr().err))
        finally:
            bare.kill()
    assert "Budget." in page
    assert "pip install bokeh" in page


async def climb_beside_a_worker(address):
    async with Worker(address, nthreads=1, **LOOPBACK):
        await asyncio.to_thread(climb, None, workers=address, max_rounds=2, progress=True)

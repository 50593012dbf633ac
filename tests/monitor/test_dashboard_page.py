"""The parmin page of a Dask dashboard, without a browser."""

import re
import subprocess
import sys
import time
from urllib.request import ProxyHandler, build_opener

import pytest
from distributed import Client, LocalCluster
from distributed.protocol.pickle import dumps
from monitor_support import LOOPBACK, climb, climb_with_hostile_names

import parmin
from parmin.backends import dask_dashboard, dask_page

pytestmark = pytest.mark.filterwarnings("ignore:an evaluation failed")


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
        while "<dt>iteration</dt><dd>1" not in (page := fetch_when_there(address)):
            time.sleep(0.1)
        assert "Running." in page
        raise StopIteration

    def fetch_when_there(address):
        try:
            return fetch(address)
        except OSError:
            return ""

    result = parmin.minimize(
        sum, [1.0], bounds=[(0, 9)], workers="dask", n_workers=1, callback=watch, progress=True
    )
    assert result.status is parmin.Status.INTERRUPTED


def test_a_page_that_cannot_be_added_only_warns(client, monkeypatch, capsys):
    monkeypatch.setattr(dask_page, "add_page", lambda style: 1 // 0)
    monkeypatch.setattr(dask_dashboard, "PATIENCE", 60)
    with pytest.warns(RuntimeWarning, match="goes without its parmin page"):
        assert climb(None, workers=client).success
    assert "Dashboard:" not in capsys.readouterr().err


def test_the_scheduler_needs_no_parmin():
    script = (
        "import pickle, sys; sys.modules['parmin'] = None; "
        "print(pickle.load(sys.stdin.buffer).__name__)"
    )
    loaded = subprocess.check_output(
        [sys.executable, "-c", script], input=dumps(dask_page.add_page)
    )
    assert loaded.split() == [b"add_page"]

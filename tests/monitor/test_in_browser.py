"""The report and the dashboard in headless Chromium. Run these with `pytest -m browser`."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from urllib.parse import urljoin

import pytest
from distributed import LocalCluster
from monitor_support import LOOPBACK, climb, climb_with_hostile_names

from parmin.coordinator.journal.reader import read_journal
from parmin.monitor.report.html_page import report_html
from parmin.monitor.report.snapshot import Snapshot

pytestmark = [pytest.mark.browser, pytest.mark.filterwarnings("ignore:an evaluation failed")]

TASK_NAMES = """() => window.Bokeh?.documents[0]?.roots()[0]?.renderers
    .some(each => [...(each.data_source.data.name ?? [])].includes("evaluation"))"""
NO_DAYS = "() => !Bokeh.documents[0].roots()[0].below[0].formatter.context"


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert chromium, "install Chromium, or set CHROMIUM to it"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-gpu", "--disable-quic"]
        )
        page = browser.new_page()
        page.set_default_timeout(120_000)
        yield page
        browser.close()


def test_the_report_draws_itself_and_loads_nothing(page, tmp_path):
    climb_with_hostile_names(tmp_path)
    report = tmp_path / "report.html"
    report.write_text(report_html(Snapshot.of(read_journal(tmp_path))), encoding="utf-8")
    requests, messages = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: messages.append(message.text))
    page.goto(report.as_uri())
    assert (requests, messages) == ([report.as_uri()], [])
    assert "<img src=x" in page.inner_text("h1")
    assert page.locator("img").count() == 0
    assert page.locator("polyline").first.bounding_box()["height"] > 50
    assert page.locator("path.failed").count() == 1
    page.click("summary")
    assert "Traceback" in page.inner_text("details")


def test_the_dashboard_follows_a_run_beside_the_task_stream(page):
    seen = Event()

    def pause(x):
        seen.wait(120)

    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **LOOPBACK) as cluster,
        ThreadPoolExecutor() as thread,
    ):
        climb(None, workers=cluster, max_rounds=1)
        page.goto(urljoin(cluster.dashboard_link, "parmin"))
        page.get_by_text("Budget.").wait_for()
        stream = page.frames[1]
        stream.wait_for_selector("canvas")
        run = thread.submit(climb_with_hostile_names, None, workers=cluster, callback=pause)
        page.get_by_text("Running.").wait_for()
        seen.set()
        page.get_by_text("Solved.").wait_for()
        assert run.result().success
        stream.wait_for_function(TASK_NAMES)
        stream.wait_for_function(NO_DAYS)
        assert page.locator("section").count() == 2
        assert page.locator("img").count() == 0

"""The report and the dashboard in headless Chromium. Run these with `pytest -m browser`."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from urllib.parse import urljoin

import numpy as np
import pytest
from distributed import LocalCluster
from monitor_support import LOOPBACK, climb, climb_with_hostile_names

import parmin
from parmin.coordinator.journal.reader import read_journal
from parmin.monitor.report.html_page import report_html
from parmin.monitor.report.snapshot import Snapshot

pytestmark = [pytest.mark.browser, pytest.mark.filterwarnings("ignore:an evaluation failed")]

TASK_NAMES = """() => window.Bokeh?.documents[0]?.roots()[0]?.renderers
    .some(each => [...(each.data_source.data.name ?? [])].includes("evaluation"))"""
NO_DAYS = "() => !Bokeh.documents[0].roots()[0].below[0].formatter.context"
BROKEN_NUMBERS = r"""() => {
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), broken = [];
  for (let text; text = texts.nextNode();)
    for (const found of text.data.matchAll(/-?\d[\d.]*(e[-+]\d+)?/g)) {
      const range = new Range();
      range.setStart(text, found.index);
      range.setEnd(text, found.index + found[0].length);
      if (range.getClientRects().length > 1) broken.push(found[0]);
    }
  return broken;
}"""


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


def show(page, directory, width=1000):
    report = directory / "report.html"
    report.write_text(report_html(Snapshot.of(read_journal(directory))), encoding="utf-8")
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(report.as_uri())
    return report.as_uri()


def test_the_report_draws_itself_and_loads_nothing(page, tmp_path):
    climb_with_hostile_names(tmp_path)
    requests, messages = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: messages.append(message.text))
    address = show(page, tmp_path)
    assert (requests, messages) == ([address], [])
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


@pytest.mark.parametrize("width", [360, 1000])
def test_no_number_breaks_and_nothing_widens_the_page(page, tmp_path, width):
    def fun(x):
        doping, gap = np.log10(x[0] / 2.812345e13), x[1] * 1e9
        return {"fun": -1.234567e-9 * np.exp(-(doping**2)) + 1e-10 * gap, "ineq": x[1] - 1.2345e-9}

    keywords = {"bounds": [(1e11, 1e16), (0, 1e-8)], "scale": ["log", 1e-9]}
    names = ["doping" * 30, "gap"]
    parmin.minimize(fun, [1e14, 5e-9], names=names, workers=1, run_dir=tmp_path, **keywords)
    show(page, tmp_path, width)
    assert page.evaluate(BROKEN_NUMBERS) == []
    assert page.evaluate("document.documentElement.scrollWidth") == width
    track, dot = (
        page.locator(f"td svg {part}").first.bounding_box() for part in ("line", "circle")
    )
    assert (dot["x"] + dot["width"] / 2 - track["x"]) / track["width"] == pytest.approx(
        0.49, abs=0.02
    )


def test_a_front_is_drawn_with_its_knee_within_a_narrow_page(page, tmp_path):
    def fun(x):
        return {"fun": {"mass": x[0], "sag": 1 / x[0]}}

    parmin.pareto(fun, [2], bounds=[(1, 9)], points=7, workers=1, n_workers=8, run_dir=tmp_path)
    show(page, tmp_path, 360)
    curve, knee = (page.locator(part).first.bounding_box() for part in (".curve", ".ring circle"))
    assert curve["width"] > 200
    assert curve["x"] < knee["x"] < curve["x"] + curve["width"] / 2
    assert page.evaluate("document.documentElement.scrollWidth") == 360

"""Progress and results in a real Jupyter kernel."""

import sys

import pytest
from jupyter_client.manager import KernelManager

PATIENCE = 120

SETUP = """
import pathlib, time
import parmin

def bowl(x):
    return {"fun": (x - 3) @ (x - 3), "ineq": 2 - x[0]}
"""


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kernel")
    manager = KernelManager(ip="127.0.0.1", connection_file=str(folder / "kernel.json"))
    manager.kernel_spec.argv[0] = sys.executable
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("IPYTHONDIR", str(folder))
        manager.start_kernel(cwd=str(folder))
    client = manager.client()
    client.start_channels()
    try:
        client.wait_for_ready(PATIENCE)
        run(client, SETUP)
        yield client
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def run(kernel, code, watch=lambda page: None):
    """A cell's outputs, by the type of their message."""

    def receive(message):
        outputs.setdefault(message["msg_type"], []).append(message["content"])
        watch(message["content"].get("data", {}).get("text/html", ""))

    outputs = {}
    reply = kernel.execute_interactive(code, timeout=PATIENCE, output_hook=receive)
    assert reply["content"]["status"] == "ok", reply["content"]
    return outputs


def test_a_cell_shows_a_run_as_it_goes_and_then_its_result(kernel, tmp_path):
    def release(page):
        if "Running" in page and "polyline" in page:
            (tmp_path / "seen").touch()

    code = f"""
def wait_until_seen(x):
    while not pathlib.Path({str(tmp_path / "seen")!r}).exists():
        time.sleep(0.02)

parmin.minimize(bowl, [0, 0], workers=1, callback=wait_until_seen)
"""
    outputs = run(kernel, code, release)
    (first,), last = outputs["display_data"], outputs["update_display_data"][-1]
    assert first["transient"] == last["transient"]
    assert "Solved. " in last["data"]["text/html"]
    (result,) = outputs["execute_result"]
    assert "status: SOLVED" in result["data"]["text/plain"]
    for part in ("Solved. ", "<polyline", "violation"):
        assert part in result["data"]["text/html"]
    assert "stream" not in outputs


def test_the_runs_of_a_cell_share_one_output(kernel):
    outputs = run(
        kernel, "parmin.minimize_many([{}] * 6, fun=bowl, x0=[0, 0], workers=1, max_rounds=3);"
    )
    assert len(outputs["display_data"]) == 1
    page = outputs["update_display_data"][-1]["data"]["text/html"]
    assert (page.count("Budget. "), "And 2 more" in page) == (4, True)


def test_progress_can_be_turned_off(kernel):
    outputs = run(kernel, "parmin.minimize(bowl, [0, 0], workers=1, progress=False);")
    assert outputs.keys() == {"status", "execute_input"}


def test_a_cell_gives_the_address_of_the_dashboard(kernel):
    code = """
from distributed import Client

local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
with Client(processes=False, protocol="tcp", n_workers=1, threads_per_worker=1, **local):
    with parmin.Coordinator() as coordinator:
        coordinator.minimize(bowl, [0, 0], max_rounds=2)
"""
    outputs = run(kernel, code)
    assert "Dashboard: http://127.0.0.1:" in "".join(each["text"] for each in outputs["stream"])
    assert "Budget. " in outputs["update_display_data"][-1]["data"]["text/html"]

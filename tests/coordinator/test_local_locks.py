"""A run directory on a file system whose locks do not reach from one node to another."""

import fcntl
import os
import signal
import socket

import pytest
from backends.backend_support import finish, start_script, wait_until

import parmin
from parmin.coordinator.journal import lease
from parmin.coordinator.journal.reader import read_journal

FIRST = """
    from parmin.coordinator.journal import lease
    lease.RENEWAL, lease.TERM = 0.02, 0.4

    def fun(x):
        if x[0] != 3:
            open("waiting", "w").close()
            while not os.path.exists("go"):
                time.sleep(0.01)
        return x @ x

    parmin.minimize(fun, [3], workers=1, run_dir="run", max_evaluations=4)
"""


@pytest.fixture
def first(tmp_path, monkeypatch):
    """A live run, whose lock this process does not feel."""
    monkeypatch.setattr(fcntl, "lockf", lambda *arguments: None)
    process = start_script(tmp_path, FIRST)
    wait_until(lambda: (tmp_path / "waiting").exists() or process.poll() is not None)
    yield process
    process.kill()
    finish(process)


def second(folder):
    return parmin.minimize(lambda x: x @ x, [3], workers=1, run_dir=folder / "run")


def move_to_another_node(monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "another-node")
    monkeypatch.setattr(lease, "RENEWAL", 0.02)


@pytest.mark.filterwarnings("ignore:the function or its data changed")
def test_a_live_run_keeps_others_out_and_a_killed_one_does_not(first, tmp_path, monkeypatch):
    journal = (tmp_path / "run/journal.jsonl").read_bytes()
    with pytest.MonkeyPatch.context() as node:
        for _ in ("on the same node", "on another"):
            assert read_journal(tmp_path / "run").alive
            with pytest.raises(parmin.InputError, match="another run is using"):
                second(tmp_path)
            move_to_another_node(node)
    assert (tmp_path / "run/journal.jsonl").read_bytes() == journal

    first.kill()
    wait_until(lambda: not read_journal(tmp_path / "run").alive)
    assert second(tmp_path).success
    assert not (tmp_path / "run" / lease.NAME).exists()


@pytest.mark.filterwarnings("ignore:the function or its data changed")
def test_a_run_that_passed_for_dead_writes_no_more(first, tmp_path, monkeypatch):
    move_to_another_node(monkeypatch)
    monkeypatch.setattr(lease, "TERM", 0.4)
    first.send_signal(signal.SIGSTOP)
    os.waitpid(first.pid, os.WUNTRACED)
    assert second(tmp_path).success
    journal = (tmp_path / "run/journal.jsonl").read_bytes()

    (tmp_path / "go").touch()
    first.send_signal(signal.SIGCONT)
    assert "another run has taken over" in finish(first).stderr
    assert (tmp_path / "run/journal.jsonl").read_bytes() == journal

"""Ctrl-C and SIGTERM."""

import os
import signal
import time
from contextlib import suppress

import psutil
import pytest
from backends.backend_support import (
    FOREVER,
    finish,
    is_gone,
    is_open_mpi,
    passes,
    start_script,
    wait_until,
)

import parmin
from parmin import Status
from parmin.coordinator.journal.reader import read_journal


@pytest.mark.parametrize(
    ("workers", "ranks", "blow"),
    [
        (2, 0, signal.SIGTERM),
        ("dask", 0, signal.SIGINT),
        ("mpi", 2, signal.SIGINT),
        ("mpi", 2, signal.SIGTERM),
    ],
)
def test_a_signal_ends_with_the_best_point_and_leaves_nothing(tmp_path, workers, ranks, blow):
    source = f"""
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)

        def fun(x):
            if x[0] != 1:
                open("busy", "w").close()
                time.sleep({FOREVER})
            return 7

        result = parmin.minimize(fun, [1], workers={workers!r}, n_workers=1, run_dir="run")
        if parmin.backends.is_head():
            print("ended", result.status.name, result.fun, result.nfailed)
    """
    head = start_script(tmp_path, source, ranks)
    wait_until(lambda: (tmp_path / "busy").exists() or head.poll() is not None)
    family = psutil.Process(head.pid).children(recursive=True)
    os.kill(head.pid, blow)
    ended = finish(head)
    assert [entry.evaluation.fun for entry in read_journal(tmp_path / "run").entries] == [7]
    if not (ranks and is_open_mpi()):  # Its launcher leaves the ranks no time to print.
        assert "ended INTERRUPTED 7.0 0" in ended.stdout, ended.stderr
    assert "Traceback" not in ended.stderr
    wait_until(lambda: all(map(is_gone, family)))


def test_after_sigterm_no_later_solve_starts_work(tmp_path):
    source = """
        import signal
        calls = []

        def fun(x):
            calls.append(x)
            if len(calls) == 2:
                signal.raise_signal(signal.SIGTERM)
            return x @ x

        results = [parmin.minimize(fun, [1], workers=1, run_dir=name) for name in "ab"]
        results += parmin.minimize_many([{"x0": [3]}], fun=fun, workers=2)
        with parmin.Coordinator(workers=1) as coordinator:
            results += [coordinator.minimize(fun, [start]) for start in (4, 5)]
        print(len(calls), *(f"{result.status.name}:{result.nfev}" for result in results))
    """
    assert passes(tmp_path, source).split() == ["2", "INTERRUPTED:1", *["INTERRUPTED:0"] * 4]


@pytest.fixture
def defaults():
    """A shell starts background jobs with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def interrupting(x):
    if x[0] != 1:
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.2)
    return x[0] ** 2


def test_every_one_of_many_problems_is_interrupted(defaults):
    results = parmin.minimize_many([{"x0": [1]}] * 4, fun=interrupting, workers=1)
    assert [result.status for result in results] == [Status.INTERRUPTED] * 4
    assert results[0].fun == 1


def test_a_coordinator_serves_on_after_an_interruption(defaults):
    with parmin.Coordinator(workers=1) as coordinator:
        assert coordinator.minimize(interrupting, [1]).status is Status.INTERRUPTED
        assert coordinator.minimize(lambda x: x[0] ** 2, [1]).success
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


def test_a_second_ctrl_c_ends_at_once(defaults):
    def stubborn(x):
        with suppress(BaseException):
            signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        parmin.minimize(stubborn, [1], workers=1)


def test_the_callers_own_handler_stays(defaults):
    seen = []
    signal.signal(signal.SIGINT, lambda number, frame: seen.append(number))
    result = parmin.minimize(interrupting, [1], workers=1, max_evaluations=2)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    assert (result.status, seen) == (Status.BUDGET, [signal.SIGINT])

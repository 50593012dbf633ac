"""On real workers, a run ends without an evaluation that hangs, and survives being killed."""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
from backend_support import PATIENCE, passes, run_script

import parmin
from parmin.coordinator.journal.reader import read_journal

SOURCE = """
    import signal
    from contextlib import suppress
    from pathlib import Path
    from parmin.coordinator.journal.reader import read_journal

    def fun(x):
        with open("calls", "a") as file:
            file.write(x.tobytes().hex() + "\\n")
        calls = len(Path("calls").read_text().split())
        if calls >= int(os.environ.get("FATAL", 10**6)):
            os.kill(read_journal(Path("run")).sittings[-1].pid, signal.SIGKILL)
        if calls >= 8:
            with suppress(FileExistsError):
                os.mkdir("hung")  # Atomic, or all the workers might hang at once.
                for _ in range(100_000):
                    time.sleep(0.05)
        time.sleep(0.05 * (calls % 5 == 0))
        return (x[0] - 1) ** 2 + 3 * (x[0] ** 2 - x[1]) ** 2

    result = parmin.minimize(fun, [0, 0], workers={workers!r}, asynchronous=True, run_dir="run")
    if parmin.backends.is_head():
        print(result.success, result.nfailed, result.x.round(3).tolist())
"""
SOLVED = "True 0 [1.0, 1.0]\n"


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - x[0]) ** 2


def test_mpi_ranks(tmp_path):
    assert passes(tmp_path, SOURCE.format(workers="mpi"), ranks=4) == SOLVED


def test_dask_workers(tmp_path):
    source = SOURCE.format(workers="dask").replace("asynchronous", "n_workers=3, asynchronous")
    assert passes(tmp_path, source) == SOLVED


def test_local_processes_that_are_killed_at_random_moments(tmp_path):
    source, moments = SOURCE.format(workers=3), sorted(random.Random(0).sample(range(12, 32), 2))
    for moment in moments:
        assert run_script(tmp_path, source, FATAL=str(moment)).returncode != 0
    assert passes(tmp_path, source) == SOLVED
    journal = read_journal(tmp_path / "run")
    assert not journal.restarts
    paid = Counter((tmp_path / "calls").read_text().split())
    unrecorded = paid - Counter(entry.evaluation.x.tobytes().hex() for entry in journal.entries)
    # Each sitting leaves what was in flight, and each resumption checks one point.
    assert unrecorded.total() <= 3 * (len(moments) + 1) + len(moments)


def test_threads():
    calls, over = count(), threading.Event()

    def fun(x):
        if next(calls) == 5:
            assert over.wait(PATIENCE)
        return bowl(x)

    with ThreadPoolExecutor(4) as threads:
        result = parmin.minimize(fun, [0, 0], workers=threads, asynchronous=True)
        over.set()
    assert (result.success, result.nfailed) == (True, 0)
    assert result.x == pytest.approx([1, 1], abs=1e-4)


def test_a_run_that_waits_says_how_much():
    calls = count()

    def fun(x):
        time.sleep(0.3 * (next(calls) % 8 == 3))
        return bowl(x)

    with ThreadPoolExecutor(8) as threads:
        assert 0 < parmin.minimize(fun, [0, 0], workers=threads, max_rounds=2).waiting <= 1
    assert parmin.minimize(fun, [0, 0], workers=1, n_workers=4, max_rounds=1).waiting == 0

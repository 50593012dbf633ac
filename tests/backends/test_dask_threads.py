"""Dask workers with several threads, which a model that keeps a work array cannot share."""

import sys
import time
from contextlib import closing

import numpy as np
import pytest
from backend_support import LOOPBACK, wait_until
from distributed import Client, LocalCluster, get_client

import parmin
from parmin.backends import open_backend
from parmin.coordinator.evaluator import Evaluator
from parmin.jobs.parsing import load_job

WORK = np.zeros(2)


def with_work_array(x):
    WORK[:] = x - [1, 2]
    time.sleep(0.005)
    return WORK @ WORK


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, processes=False, **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("n_workers", [None, 4])
def test_a_work_array_gives_the_serial_answer(client, n_workers):
    serial = parmin.minimize(with_work_array, [5, 5], workers=1, n_workers=n_workers)
    with pytest.warns(RuntimeWarning, match="3 of the .* 4 threads.*threads_per_worker=1"):
        result = parmin.minimize(with_work_array, [5, 5], n_workers=n_workers)
    assert result.x == pytest.approx([1, 2], abs=1e-4)
    assert (result.x.tolist(), result.nfev) == (serial.x.tolist(), serial.nfev)


@pytest.mark.filterwarnings("ignore:.*threads stay idle")
def test_problems_that_are_all_sent_at_once_take_turns_too(client):
    problems = [{"x0": [start, 0]} for start in range(4)]
    # By its address, a cluster that is smaller than the plan may yet grow, and gets every task.
    results = parmin.minimize_many(
        problems, fun=with_work_array, workers=client.scheduler.address, n_workers=8, max_rounds=2
    )
    for result in results:
        assert result.fun == with_work_array(result.x)


@pytest.mark.filterwarnings("ignore:.*threads stay idle")
def test_a_solve_within_an_evaluation_does_not_wait_for_its_own_turn(client):
    def outer(x):
        return parmin.minimize(lambda y: 7.0, [0], workers=get_client(), max_evaluations=1).fun

    assert parmin.minimize(outer, [0], workers=client, max_evaluations=1).fun == 7


def test_the_clients_executor_lets_threads_overlap(client, tmp_path):
    def meet(x):
        (tmp_path / str(x[0])).touch()
        wait_until(lambda: len(list(tmp_path.iterdir())) == 2)
        return 0.0

    problems, executor = [{"x0": [0]}, {"x0": [1]}], client.get_executor(pure=False)
    results = parmin.minimize_many(problems, fun=meet, workers=executor, max_evaluations=1)
    assert [result.nfailed for result in results] == [0, 0]


def test_programs_and_isolated_models_use_every_thread(client, tmp_path):
    def capacity(model, isolate):
        (tmp_path / "job.toml").write_text(
            f'[model]\n{model}\n[variables]\nx = {{ start = 1 }}\n[objective]\nminimize = "f"'
        )
        problem = load_job(tmp_path / "job.toml").problem()
        return backend.capacity(Evaluator(problem.simulation, problem.box, isolate, None, 0))

    (tmp_path / "model.py").write_text("def simulate(x):\n    return {'f': x}")
    with closing(open_backend(client)) as backend:
        assert capacity(f'command = ["{sys.executable}", "{{x}}"]', isolate=False) == 4
        assert capacity('python = "model.py:simulate"', isolate=True) == 4
        assert capacity('python = "model.py:simulate"', isolate=False) == 1

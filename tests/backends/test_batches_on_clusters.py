"""Many solves at once on real ranks and a real Dask cluster, where one of them fails."""

import json
import os

import pytest
from backend_support import passes

import parmin


def wells(x, tilt=0.2):
    return (x[0] ** 2 - 1) ** 2 + tilt * x[0]


def broken(x):
    raise ValueError("the mesh is tangled")


def solve_batches(workers):
    common = {"x0": [1.2], "bounds": [(-2, 2)], "n_workers": 2, "tol": 1e-4, "progress": False}
    problems = [{"fun": wells}, {"fun": broken}, {"fun": wells, "args": (-0.2,)}]
    first, failed, last = parmin.minimize_many(problems, workers=workers, **common)
    with parmin.Coordinator(workers) as coordinator:
        fine = coordinator.submit(wells, starts=4, grain="evaluation", **common)
        failing = coordinator.submit(broken, **common)
        coarse = coordinator.submit(wells, starts=4, grain="subproblem", **common)
        results = [first, last, fine.result(), coarse.result()]
        return {
            "errors": [repr(failed.error), repr(failing.exception())],
            "x": [result.x[0] for result in results if result.success],
            "counts": [[result.nfev, result.nrounds] for result in results],
        }


@pytest.fixture(scope="module")
def in_process():
    outcome = solve_batches(1)
    assert outcome["errors"] == ["ValueError('the mesh is tangled')"] * 2
    assert outcome["x"] == pytest.approx([0.9740, 1.0241, -1.0241, -1.0241], abs=1e-3)
    return outcome


def test_every_rank_gets_every_result(in_process, tmp_path):
    source = """
        import json
        from test_batches_on_clusters import solve_batches

        with open(f"{os.getpid()}.json", "w") as file:
            json.dump(solve_batches("mpi"), file)
    """
    passes(tmp_path, source, ranks=3)
    assert [json.loads(file.read_text()) for file in tmp_path.glob("*.json")] == [in_process] * 3


@pytest.mark.filterwarnings("ignore:.*threads stay idle")
def test_a_dask_cluster_gives_the_same(in_process, monkeypatch):
    from distributed import LocalCluster  # Here, since the ranks import this file.

    monkeypatch.setattr(os, "environ", os.environ.copy())  # Nannies write to it.
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as cluster:
        assert solve_batches(cluster) == in_process
        assert {"evaluation", "subproblem"} <= cluster.scheduler.task_prefixes.keys()

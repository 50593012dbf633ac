"""Dask clusters: the caller's, and what is particular to the one that parmin starts."""

import socket
import sys
import threading
from contextlib import closing
from types import ModuleType

import psutil
import pytest
from backend_support import LOOPBACK, Counted, on_each_worker, tasks, wait_until
from distributed import Client, LocalCluster, get_worker

import parmin
from parmin.backends import open_backend
from parmin.backends.dask import client as dask_client
from parmin.backends.dask import on_scheduler, on_worker
from parmin.backends.dask.dashboard import DaskDashboard


@pytest.fixture
def cluster():
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **LOOPBACK) as cluster:
        yield cluster


@pytest.mark.parametrize("form", ["client", "cluster", "address", "auto"])
def test_the_callers_cluster_does_the_work_and_stays_open_and_clean(cluster, form):
    with Client(cluster) as client:
        forms = {"client": client, "cluster": cluster, "address": cluster.scheduler_address}

        def fun(x):
            assert get_worker().get_current_task().startswith("evaluation-")
            return x @ x

        result = parmin.minimize(fun, [1.0], workers=forms.get(form, form), max_rounds=2)
        assert (result.nfev, result.nfailed) == (2, 0)
        assert not cluster.scheduler.task_metadata[on_scheduler.PROBLEMS]
        (worker,) = cluster.workers.values()
        wait_until(lambda: not on_worker._stores[worker].problems and not cluster.scheduler.tasks)
        assert client.submit(abs, -1).result() == 1


def test_a_late_joiner_loads_the_problem_once(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(dask_client, "CENSUS_INTERVAL", 0)
    counted = Counted(tmp_path / "log", 1_000_000)
    with closing(open_backend(cluster)) as backend:
        backend.share("key", counted)
        cluster.scale(2)
        cluster.wait_for_workers(2)
        backend.n_workers = 2
        names = on_each_worker(backend, "key", lambda shared: get_worker().name, tmp_path)
    assert len(set(names)) == len(counted.loaders()) == 2


def test_an_empty_cluster_is_waited_for(monkeypatch):
    monkeypatch.setattr(dask_client, "QUIET_WAIT", 0.01)
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **LOOPBACK) as cluster:

        def grow(*warning):
            threading.Thread(target=cluster.scale, args=(2,)).start()
            notices.append(str(warning[0]))

        notices = []
        monkeypatch.setattr("warnings.showwarning", grow)
        with closing(open_backend(cluster)) as backend:
            assert backend.n_workers == 2
        assert "no workers yet" in notices[0]


def test_an_adaptive_cluster_sees_the_tasks_that_it_should_grow_for(cluster, tmp_path):
    cluster.adapt(minimum=1, maximum=2, interval="50ms", target_duration="100ms")
    with closing(open_backend(cluster)) as backend:
        backend.share("key", None)
        backend.submit(tasks("key", lambda *_: wait_until((tmp_path / "release").exists), range(3)))
        cluster.wait_for_workers(2)
        (tmp_path / "release").touch()
        assert not any(backend.collect(None)[0].lost for _ in range(3))


def test_the_problem_of_a_client_that_has_gone_is_dropped(cluster):
    with Client(cluster, set_as_default=False) as client:
        open_backend(client).share("key", None)
    wait_until(lambda: client.id not in cluster.scheduler.clients)
    with closing(open_backend(cluster)) as backend:
        backend.share("key", None)
        assert len(cluster.scheduler.task_metadata[on_scheduler.PROBLEMS]) == 1


def test_a_problem_that_cannot_be_loaded_fails_alone(cluster):
    class Unloadable:
        def __reduce__(self):
            return __import__, ("a_module_of_the_head",)

    problems = [{"args": Unloadable()}, {"args": 0}]
    failed, other = parmin.minimize_many(
        problems, fun=lambda x, _: x @ x, x0=[1.0], workers=cluster, max_evaluations=2
    )
    assert "a_module_of_the_head" in str(failed.error)
    assert other.nfev == 2


@pytest.mark.filterwarnings("ignore:the Dask dashboard")
def test_the_result_outlives_the_client(cluster):
    def close(x):
        client.close()
        raise StopIteration

    client = Client(cluster, set_as_default=False)
    assert parmin.minimize(lambda x: x @ x, [1.0], workers=client, callback=close).nit == 1


def test_workers_that_come_and_go_are_counted_and_missed(cluster, monkeypatch, tmp_path):
    notices, release = [], tmp_path / "release"
    monkeypatch.setattr(dask_client, "CENSUS_INTERVAL", 0)
    monkeypatch.setattr(dask_client, "QUIET_WAIT", 0)
    monkeypatch.setattr("warnings.showwarning", lambda *warning: notices.append(str(warning[0])))
    with closing(open_backend(cluster, n_workers=2)) as backend:
        backend.share("key", None)
        cluster.scale(0)
        wait_until(lambda: not backend.client.nthreads())
        backend.submit(tasks("key", lambda *_: wait_until(release.exists), [0]))
        wait_until(lambda: backend.collect(0) or notices)
        cluster.scale(3)
        cluster.wait_for_workers(3)
        assert backend.collect(0) == []
        assert backend.n_workers == 2
        release.touch()
        assert not backend.collect(None)[0].lost
    assert notices == ["the Dask cluster has lost all its workers; waiting for new ones"]


def test_the_client_of_dask_mpi_does_not_wait_for_the_other_ranks(cluster, monkeypatch):
    monkeypatch.setenv("PMI_RANK", "1")
    monkeypatch.setenv("PMI_SIZE", "3")
    with Client(cluster) as client:
        assert parmin.backends._choose(None) == "mpi"
        monkeypatch.setitem(sys.modules, "dask_mpi", ModuleType("dask_mpi"))
        assert parmin.backends._choose(None) is client


def test_a_dashboard_on_loopback_is_announced_with_its_tunnel(monkeypatch):
    with (
        LocalCluster(n_workers=0, processes=False, **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        port = cluster.scheduler.http_server.port
        # Dask's link for a scheduler that listens on a network. It is never opened.
        monkeypatch.setattr(Client, "dashboard_link", f"http://head.invalid:{port}/status")
        line = DaskDashboard(client).announcement()
    assert f"http://127.0.0.1:{port}/parmin" in line
    assert f"ssh -N -L {port}:127.0.0.1:{port} {socket.gethostname()}" in line


def test_a_closed_client_and_a_dead_address_are_explained(cluster, monkeypatch):
    client = Client(cluster, set_as_default=False)
    client.close()
    with pytest.raises(parmin.InputError, match="must be open"):
        open_backend(client)
    monkeypatch.setattr(dask_client, "CONNECT_TIMEOUT", 0.2)
    with socket.socket() as deaf, pytest.raises(parmin.InputError, match="cannot reach"):
        deaf.bind(("127.0.0.1", 0))
        open_backend(f"127.0.0.1:{deaf.getsockname()[1]}")
    with pytest.raises(parmin.InputError, match="this cluster's certificates"):
        open_backend(cluster.scheduler_address.replace("tcp", "tls"))


def test_the_local_cluster_listens_on_loopback_only():
    def listeners():
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [one for member in family for one in member.net_connections()]
        return {one.laddr for one in sockets if one.status == psutil.CONN_LISTEN}

    before = listeners()
    with closing(open_backend("dask", n_workers=1)) as backend:
        backend.share("key", None)
        assert backend.n_workers == 1
        assert {address.ip for address in listeners() - before} == {"127.0.0.1"}

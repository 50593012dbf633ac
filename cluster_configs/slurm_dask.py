"""Slurm with Dask: the scheduler runs where you type this, and each worker is a job of its own.

    parmin run job.toml --workers slurm_dask.py:start --n-workers 16

It needs parmin's extra `jobqueue`, and a working directory that the compute nodes share. The
command prints the SSH tunnel to the dashboard: ssh -N -L 8787:127.0.0.1:8787 LOGIN_NODE
"""

from pathlib import Path

import dask
from dask_jobqueue import SLURMCluster

INTERFACE = "ib0"
"""The cluster's inner network, on this node and the compute nodes. `ip -brief address` lists it."""


def start(n_workers: int) -> SLURMCluster:
    # Compiled code that holds the GIL silences a worker, which Dask would take for dead.
    dask.config.set({"distributed.scheduler.worker-ttl": None})
    cluster = SLURMCluster(
        # For each worker. Add queue="..." and account="..." if your site asks for them.
        cores=1,
        processes=1,
        memory="2GB",
        walltime="04:00:00",
        log_directory="dask-logs",
        interface=INTERFACE,
        # A scheduler runs code for whoever reaches it. So: TLS, with a key made for this run,
        # which the workers read from a file that only you can.
        security=True,
        shared_temp_directory=str(Path.cwd()),
        # Dashboards have no login, and would otherwise listen on every interface.
        scheduler_options={"dashboard_address": "127.0.0.1:8787"},
        worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
    )
    # Unlike `scale`, this replaces a worker whose job has reached its time limit.
    cluster.adapt(minimum=n_workers, maximum=n_workers)
    return cluster

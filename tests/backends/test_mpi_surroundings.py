"""What an MPI job passes on to the programs of a model, and what it needs of its machine."""

import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from backend_support import MPI_SETTINGS, PATIENCE, SEARCH_PATH, launcher, passes

from parmin.backends.mpi.inheritance import child_environment
from parmin.backends.mpi.interruption import Interruptions

SETTINGS = {
    "OPAL_PREFIX": "/opt/openmpi",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_orte_base_help_aggregate": "0",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "PRTE_MCA_plm_ssh_agent": "rsh",
    "PMIX_MCA_gds": "hash",
    "PMIX_INSTALL_PREFIX": "/opt/pmix",
    "HYDRA_IFACE": "ib0",
    "SLURM_JOB_ID": "7",
    "SLURM_STEP_GPUS": "1",
}
ALLOCATION = ["SLURM_JOBID=1", "SLURM_NODELIST=localhost", "SLURM_TASKS_PER_NODE=1"]


def inherited(monkeypatch, environment):
    monkeypatch.setattr(os, "environ", environment)
    return child_environment()


@pytest.mark.parametrize(
    "launched",
    [
        "",
        "PMI_RANK PMI_SIZE PMI_FD MPI_LOCALRANKID HYDI_CONTROL_FD",
        "OMPI_COMM_WORLD_RANK OMPI_MCA_ess OMPI_MCA_orte_hnp_uri OMPI_MCA_orte_launch",
        "PMIX_RANK PMIX_NAMESPACE PMIX_SERVER_URI41 PRTE_LAUNCHED OMPI_MCA_num_procs",
        "PMIX_RANK SLURM_STEP_ID SLURM_STEPID SLURM_STEP_NUM_TASKS SLURM_PMIX_MAPPING_SERV",
        "SLURM_STEP_ID SLURM_STEP_NUM_TASKS",
    ],
)
def test_the_users_settings_stay_and_the_launchers_go(monkeypatch, launched):
    environment = inherited(monkeypatch, SETTINGS | dict.fromkeys(launched.split(), "1"))
    assert SETTINGS.items() <= environment.items()
    assert not environment.keys() & launched.split()


def test_the_users_binding_stands_and_that_of_the_outer_job_does_not(monkeypatch):
    old, new = "OMPI_MCA_hwloc_base_binding_policy", "PRTE_MCA_hwloc_default_binding_policy"
    own = {old: "core", new: "core", "PMI_NO_FORK": "1"}
    assert inherited(monkeypatch, own) == own
    outer = {old: "core", "PMIX_RANK": "1", "OMPI_MCA_orte_launch": "1"}
    assert inherited(monkeypatch, outer)[old] == "none"


def test_a_rank_runs_mpi_programs_within_a_slurm_step_and_they_are_not_bound(tmp_path):
    (tmp_path / "solver.py").write_text(
        "import os\nfrom mpi4py import MPI\n"
        "print('size =', MPI.COMM_WORLD.size, '\\ncores =', len(os.sched_getaffinity(0)))"
    )
    source = f"""
        for name in [name for name in os.environ if "rmaps" in name]:
            del os.environ[name]  # The tests' leave to oversubscribe would unbind by itself.
        os.sched_setaffinity(0, {os.sched_getaffinity(0)})

        def outputs(*command):
            solver = [*command, sys.executable, "solver.py", "{{x}}"]
            return parmin.Program(solver, read=["size", "cores"])({{"x": 0}})

        from mpi4py import MPI
        alone = outputs("env", *{ALLOCATION})
        launched = outputs({launcher()[-1]!r}, "-n", "1")
        print(*(int(each[name]) for each in (alone, launched) for name in ("size", "cores")))
    """
    printed = passes(tmp_path, source, ranks=1, SLURM_STEP_ID="0", SLURM_STEPID="0")
    assert printed.split() == ["1", str(len(os.sched_getaffinity(0)))] * 2


def test_the_pbs_recipe_needs_no_parmin_on_the_path_of_its_ranks(tmp_path):
    """Its mpirun is the real one, with the bare path of a shell that SSH has started."""
    folder = tmp_path / ".venv/bin"
    folder.mkdir(parents=True)
    (folder / "activate").write_text(f"PATH={shlex.quote(f'{folder}{os.pathsep}{SEARCH_PATH}')}")
    (folder / "mpirun").write_text(
        f'#!/bin/sh\nshift 4\nPATH=/usr/sbin:/usr/bin:/sbin:/bin {shlex.join(launcher())} -n 1 "$@"'
    )
    (folder / "parmin").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m parmin "$@"')
    for name in ("mpirun", "parmin"):
        (folder / name).chmod(0o755)
    (tmp_path / "nodes").write_text("localhost\n")
    job = {"PBS_O_WORKDIR": str(tmp_path), "PBS_NODEFILE": "nodes", "JOB": "--help"}
    recipe = Path(__file__).parents[2] / "cluster_configs/pbs_mpi.pbs"
    printed = subprocess.check_output(
        ["bash", recipe], env=os.environ | MPI_SETTINGS | job, text=True, timeout=PATIENCE
    )
    assert printed.startswith("usage: parmin run")


def test_a_task_is_stopped_where_a_signal_cannot_be_aimed_at_a_thread(monkeypatch):
    def spin():
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            time.sleep(0.01)
        return "not stopped"

    monkeypatch.delattr(signal, "pthread_kill")  # As on Windows.
    with Interruptions(lambda: True) as interruptions:
        assert interruptions.call(spin) is None

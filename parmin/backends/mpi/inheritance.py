"""The environment of a worker's child, which may start an MPI job of its own."""

import os
import re

_JOB_MARKS = {"PMI_RANK", "PMI_FD", "PMI_PORT", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"}
"""A launcher has set at least one of these. Without one, no variable is a launcher's."""

_OF_THE_JOB = re.compile(
    r"""
    # How to reach the launcher, and as which rank.
    PMI_.* | PMIX_(?!MCA_|.*PREFIX$).* | MPI_LOCAL.* | HYDI_CONTROL_FD
    | PRTE_(LAUNCHED|SHARED_FS) | PRTE_MCA_(ess.*|prte_.*_uri) | OPAL_USER_PARAMS_GIVEN
    | OMPI_((COMM_)?WORLD_.*|APP_CTX_NUM_PROCS|NUM_APP_CTX|FIRST_RANKS|UNIVERSE_SIZE)
    | OMPI_(ARGV|COMMAND|FILE_LOCATION|TOOL_NAME)
    # Open MPI passes more of this in the form of settings.
    | OMPI_MCA_(ess.*|pmix|initial_wdir|num_procs|num_restarts|cpu_type|mpi_oversubscribe)
    | OMPI_MCA_shmem_RUNTIME_QUERY_hint
    | OMPI_MCA_orte_(ess_.*|.*_uri|.*_session_dir|app_num|launch|num_nodes|num_restarts|node_regex
        |bound_at_launch|externally_bound|base_applied_binding|precondition_transports)
    """,
    re.VERBOSE,
)

_OF_THE_COMMAND_LINE = re.compile(
    "OMPI_MCA_(hwloc_base_binding_policy|rmaps_base_(mapping|ranking)_policy)"
)
"""Open MPI 4 exports its own --bind-to, --map-by and --rank-by like this."""

_OF_THE_STEP = re.compile("SLURM_(STEPID|STEP_(?!GPUS).*|PMI.*)")
"""Open MPI 4 takes a process that has these for one of srun's ranks, and aborts if it is not."""

_UNBINDING = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    # Open MPI 5 does not bind a job that may oversubscribe. The binding "none" would do too,
    # but makes an error of a --map-by that asks for several cores for each rank.
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
"""Left to itself, every mpirun of Open MPI binds its ranks to the machine's first cores."""

_PLACEMENT = re.compile("(OMPI|PRTE)_MCA_(hwloc|rmaps)_.*_policy")


def child_environment() -> dict[str, str]:
    """This process's, with the user's MPI settings and without its place in a job.

    A child that had that place would load MPI in its parent's name, and abort or hang.
    """
    foreign = [_OF_THE_STEP]
    if _JOB_MARKS & os.environ.keys():
        foreign.append(_OF_THE_JOB)
    if "OMPI_MCA_orte_launch" in os.environ:
        foreign.append(_OF_THE_COMMAND_LINE)
    kept = {
        name: value
        for name, value in os.environ.items()
        if not any(pattern.fullmatch(name) for pattern in foreign)
    }
    # Each release of Open MPI has its own prefix. A placement that the user has chosen stands.
    placed = {name.partition("_")[0] for name in kept if _PLACEMENT.fullmatch(name)}
    return kept | {
        name: value for name, value in _UNBINDING.items() if name.partition("_")[0] not in placed
    }


def become_child() -> None:
    """Take on `child_environment` in a process that has inherited its parent's."""
    environment = child_environment()
    for name in os.environ.keys() - environment.keys():
        del os.environ[name]
    os.environ.update(environment)

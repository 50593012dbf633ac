"""The memory that the head needs for a job, against what it may have."""

import math
import sys
import warnings

from parmin.problem.errors import InputError

LEAST_MATRICES, USUAL_MATRICES = 4, 20
"""Of variables by variables and outputs: those of one set of differences, with its cache, and
those that runs with 2,000 to 3,000 variables were measured to hold at their peak.
"""

TRIFLE = 100e6
"""Bytes that are not worth a look at the limits, nor a word."""

REMEDY = "use fewer variables or constraints, or give the head more memory"


def needed_memory(variables: int, outputs: int) -> float:
    return USUAL_MATRICES * 8.0 * variables * (variables + outputs)


def require_memory(variables: int, outputs: int) -> None:
    """Refuses a job that cannot fit, and warns of one that may not."""
    needed = needed_memory(variables, outputs)
    if needed < TRIFLE or needed < (available := _available()):
        return
    message = (
        f"{variables:,} variables need about {gigabytes(needed)} of memory, and this process may "
        f"have {gigabytes(available)}; {REMEDY}"
    )
    if needed * LEAST_MATRICES / USUAL_MATRICES > available:
        raise InputError(message)
    warnings.warn(message, RuntimeWarning, stacklevel=1)


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"


def _available() -> float:
    """Within the machine, its control group, and `ulimit`."""
    from distributed.system import memory_limit

    limits = [float(memory_limit())]
    if sys.platform != "win32":
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            soft, _ = resource.getrlimit(kind)
            limits.append(math.inf if soft == resource.RLIM_INFINITY else soft)
    return min(limits)

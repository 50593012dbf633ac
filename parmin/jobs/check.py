"""One evaluation of a job's start point, for a person to read."""

import reprlib
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from parmin.jobs.job import Job
from parmin.jobs.model import Limit
from parmin.jobs.summary import requirement, section, variables_section
from parmin.monitor.text import counted, number
from parmin.problem.arrays import as_array
from parmin.problem.errors import InputError
from parmin.problem.evaluation import EvaluationError

LONGEST_LIST = 12
"""The values of one output that are shown in full."""


def check(job: Job) -> str:
    """Raises InputError if the outputs are not what the job needs."""
    start = [variable.start for variable in job.variables]
    clock = time.perf_counter()
    try:
        outputs = job.function.outputs(np.array(start))
    except EvaluationError as error:
        raise error.at_start() from None
    seconds = time.perf_counter() - clock
    job.function.interpret(outputs)
    for name in (job.objective, *(limit.output for limit in job.limits)):
        if not np.isfinite(as_array(outputs[name], name)).all():
            raise InputError(
                f"the output {name!r} is not finite at the start ({_shown(outputs[name])}); "
                "choose a start at which the model works"
            )
    parts = [
        variables_section(job, start),
        section("Outputs", [(str(name), _shown(value)) for name, value in outputs.items()]),
        section("Constraints", [_limit_row(limit, outputs) for limit in job.limits]),
        f"The job is valid. One evaluation took {seconds:.3g} s.",
    ]
    return "\n\n".join(filter(None, parts))


def _shown(output: object) -> str:
    try:
        values = as_array(output, "output").ravel()
    except InputError:
        return reprlib.repr(output)
    if len(values) > LONGEST_LIST:
        return (
            f"{counted(len(values), 'value')} from {number(values.min())} to {number(values.max())}"
        )
    return ", ".join(map(number, values))


def _limit_row(limit: Limit, outputs: Mapping[str, Any]) -> tuple[str, str, str]:
    margins = limit.margin(as_array(outputs[limit.output], limit.output))
    worst = np.max(np.abs(margins) if limit.side == "equal" else -margins, initial=0.0)
    state = f"violated by {number(worst)}" if worst else "holds"
    return limit.output, requirement(limit), state

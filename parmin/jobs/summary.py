"""The result of a job, for a person to read."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import OptimizeResult

from parmin.jobs.job import Job, Variable
from parmin.jobs.model import Limit
from parmin.monitor.course import course
from parmin.monitor.report.best_point import NEAR, RELATIONS
from parmin.monitor.text import counted, number, printable, table
from parmin.programs.program import Program

COMMONEST_FAILURES = 5


def summarize(job: Job, result: OptimizeResult) -> str:
    reasons = Counter(failure["reason"] for failure in result.failures)
    parts = [
        printable(f"{result.status.name.capitalize()}: {result.message}"),
        section("Objective", [(job.objective, number(job.labels.shown(result.fun)))]),
        variables_section(job, result.x),
        section("Active or violated constraints", list(_binding(job, result))),
        _minima_section(job, result.minima),
        section(
            "Commonest failures",
            [(f"{count} x", reason) for reason, count in reasons.most_common(COMMONEST_FAILURES)],
        ),
        printable(f"The failed evaluations' files are kept in {job.model.directory}")
        if reasons and isinstance(job.model, Program)
        else "",
        f"Method: {course(result.history, result.method)}\n"
        f"{counted(result.nrounds, 'round')}, {counted(result.nfev, 'evaluation')}, "
        f"{counted(result.nfailed, 'failure')}, efficiency {result.efficiency:.0%}",
    ]
    return "\n\n".join(filter(None, parts))


def section(title: str, rows: Sequence[Sequence[str]]) -> str:
    return f"{title}\n{table(rows, indent='  ')}" if rows else ""


def variables_section(job: Job, x: Sequence[float]) -> str:
    pairs = zip(job.variables, x, strict=True)
    return section("Variables", [(v.name, number(value), _place(v, value)) for v, value in pairs])


def requirement(limit: Limit) -> str:
    return f"{RELATIONS[limit.side]} {number(limit.value)}"


def _minima_section(job: Job, minima: Sequence[OptimizeResult]) -> str:
    rows = [
        (number(job.labels.shown(minimum.fun)), f"from {counted(minimum.count, 'start')}")
        for minimum in minima
    ]
    return section("Local minima", rows) if len(rows) > 1 else ""


def _place(variable: Variable, value: float) -> str:
    if variable.lower == variable.upper:
        return "fixed"
    if value == variable.lower:
        return "on its lower bound"
    return "on its upper bound" if value == variable.upper else ""


def _binding(job: Job, result: OptimizeResult) -> Iterator[tuple[str, str, str, str]]:
    limits = {limit.name: limit for limit in job.limits}
    multipliers = np.concatenate([result.multipliers["ineq"], result.multipliers["eq"]])
    for (name, margin), multiplier in zip(result.constraints.items(), multipliers, strict=True):
        limit_name = re.sub(r"\[\d+\]$", "", name)
        limit, index = limits[limit_name], name.removeprefix(limit_name)
        value = limit.output_at(margin)
        near = math.isclose(value, limit.value, rel_tol=NEAR)
        broken = margin != 0 if limit.side == "equal" else margin < 0
        if near or broken or multiplier > 0:
            # Success means that the solver, which knows the outputs' scales, found x feasible.
            state = "violated" if broken and not (near or result.success) else "active"
            yield limit.output + index, number(value), requirement(limit), state

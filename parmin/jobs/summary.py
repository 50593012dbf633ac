"""The result of a job, for a person to read."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from parmin.jobs.job import Job, Variable
from parmin.jobs.model import Limit
from parmin.monitor.course import course
from parmin.monitor.fit import Misfit, fit_sections
from parmin.monitor.fit_estimates import Estimates
from parmin.monitor.report.best_point import NEAR, RELATIONS
from parmin.monitor.text import counted, number, printable, section, waiting_advice, with_error
from parmin.problem.cases import in_case, split_case
from parmin.problem.evaluation import Block
from parmin.programs.program import Program

COMMONEST_FAILURES = 5


def summarize(job: Job, result: OptimizeResult) -> str:
    reasons = Counter(failure["reason"] for failure in result.failures)
    misfit, estimates = misfit_of(job, result), Estimates.of(result, job.labels.variables)
    objective = with_error(job.labels.shown(result.fun), result.get("fun_error"))
    parts = [
        printable(f"{result.status.name.capitalize()}: {result.message}"),
        section("Objective", [(job.objective, objective)]),
        variables_section(job, result.x, estimates),
        *(fit_sections(misfit, estimates) if misfit else ()),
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
        f"{counted(result.nfailed, 'failure')}"
        + f", efficiency {result.efficiency:.0%}"
        * bool(result.efficiency),
        waiting_advice(result, "--asynchronous"),
    ]
    return "\n\n".join(filter(None, parts))


def variables_section(job: Job, x: Sequence[float], estimates: Estimates | None = None) -> str:
    rows = []
    for index, (variable, value) in enumerate(zip(job.variables, x, strict=True)):
        error = estimates.error(index) if estimates else ""
        rows.append((variable.name, number(value), _place(variable, value) or error))
    return section("Variables, with their standard errors" if estimates else "Variables", rows)


def misfit_of(job: Job, result: Mapping[str, Any]) -> Misfit | None:
    if not job.fit or result.get("residuals") is None:
        return None
    # Without data, a result does not say where one output ends and the next begins.
    together = Block(", ".join(job.fit.outputs), len(result["residuals"]))
    return Misfit.of(result["residuals"], job.free_variables, job.fit.data, [together])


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
        is_whole = split_case(name, job.constants.cases)[1] is not None
        block = name if is_whole else re.sub(r"\[\d+\]$", "", name)
        limit_name, case = split_case(block, job.constants.cases)
        limit, index = limits[limit_name], name.removeprefix(block)
        value = limit.output_at(margin)
        near = math.isclose(value, limit.value, rel_tol=NEAR)
        broken = margin != 0 if limit.side == "equal" else margin < 0
        if near or broken or multiplier > 0:
            # Success means that the solver, which knows the outputs' scales, found x feasible.
            state = "violated" if broken and not (near or result.success) else "active"
            yield in_case(limit.output, case) + index, number(value), requirement(limit), state

"""The result of a job, for a person to read."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from scipy.optimize import OptimizeResult

from parmin.coordinator.journal.limits import requirements
from parmin.coordinator.journal.subject import Subject
from parmin.jobs.job import Job
from parmin.jobs.model import Limit
from parmin.jobs.told_model import ToldModel
from parmin.monitor.findings.course import course
from parmin.monitor.findings.design import Design, layout_of, relation
from parmin.monitor.findings.effects import Effects
from parmin.monitor.findings.fit import Misfit, fit_sections
from parmin.monitor.findings.fit_estimates import Estimates
from parmin.monitor.findings.front import Front
from parmin.monitor.findings.minima import Minima
from parmin.monitor.findings.ranges import ranges_of, variables_section
from parmin.monitor.report.status import COMMONEST_FAILURES
from parmin.monitor.text import (
    counted,
    printable,
    section,
    spare_advice,
    waiting_advice,
    with_error,
)
from parmin.problem.evaluation import Block
from parmin.programs.program import Program


def summarize(job: Job, result: OptimizeResult) -> str:
    reasons = Counter(failure["reason"] for failure in result.failures)
    subject, is_told = job.subject(), isinstance(job.model, ToldModel)
    parts = [
        printable(f"{result.status.name.capitalize()}: {result.message}"),
        *(front_of(subject, result).sections() if job.points else _design(job, subject, result)),
        section(
            "Commonest failures",
            [(f"{count} x", reason) for reason, count in reasons.most_common(COMMONEST_FAILURES)],
        ),
        printable(f"The failed evaluations' files are kept in {job.model.directory}")
        if reasons and isinstance(job.model, Program)
        else "",
        f"Method: {result.method if job.points else course(result.history, result.method)}\n"
        f"{counted(result.nrounds, 'round')}, {counted(result.nfev, 'evaluation')}, "
        f"{counted(result.nfailed, 'failure')}"
        + f", efficiency {result.efficiency:.0%}"
        * bool(result.efficiency),
        waiting_advice(result, "--asynchronous"),
        spare_advice(result, 'starts = "auto"' if is_told else "--starts auto"),
    ]
    return "\n\n".join(filter(None, parts))


def _design(job: Job, subject: Subject, result: OptimizeResult) -> Iterator[str]:
    labels, ranges = job.labels, ranges_of(subject)
    misfit, estimates = misfit_of(job, result), Estimates.of(result, labels.variables)
    objective = with_error(labels.shown(result.fun), result.get("fun_error"))
    yield section("Objective", [(labels.objective, objective)])
    yield variables_section(ranges, result.x, estimates)
    yield from fit_sections(misfit, estimates) if misfit else ()
    if design := Design.of(subject, result):
        rows = [each.row(labels) for each in design.limits if each.state != "inactive"]
        yield section("Active or violated constraints", rows)
    if effects := Effects.of(result, labels, requirements(subject, layout_of(result, subject))):
        yield from effects.sections()
    yield Minima.of(result.minima, labels, ranges).section()


def front_of(subject: Subject, result: Mapping[str, Any]) -> Front:
    limits = requirements(subject, layout_of(result, subject))
    return Front.of(result, subject.labels, ranges_of(subject), limits)


def misfit_of(job: Job, result: Mapping[str, Any]) -> Misfit | None:
    if not job.fit or result.get("residuals") is None:
        return None
    # Without data, a result does not say where one output ends and the next begins.
    together = Block(", ".join(job.fit.outputs), len(result["residuals"]))
    return Misfit.of(result["residuals"], job.free_variables, job.fit.data, [together])


def requirement(limit: Limit) -> str:
    return relation(limit.side, limit.value)

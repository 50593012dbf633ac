"""What a person should know of a job before paying for a run."""

import reprlib
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from parmin.api import solve
from parmin.coordinator.journal.identity import difference, is_same_model, subject_of
from parmin.coordinator.journal.lines import NAME
from parmin.coordinator.journal.named_files import NamedFiles
from parmin.coordinator.journal.reader import read_journal
from parmin.coordinator.reuse.earlier import read_earlier
from parmin.coordinator.reuse.intake import is_unused_run_dir
from parmin.coordinator.settings import Settings
from parmin.jobs.by_case import ByCase, apart, entry_by_entry
from parmin.jobs.cluster_file import require_workers
from parmin.jobs.constants import NO_CONSTANTS
from parmin.jobs.job import Job
from parmin.jobs.memory import TRIFLE, gigabytes, needed_memory, require_memory
from parmin.jobs.model import Limit
from parmin.jobs.probe import Probe, probe, significant_digits
from parmin.jobs.sampling import Sample, Sampler
from parmin.jobs.summary import misfit_of, requirement
from parmin.monitor.findings.effects import STEP
from parmin.monitor.findings.ranges import ranges_of, variables_section
from parmin.monitor.text import counted, number, printable, section
from parmin.problem.arrays import Array, as_array
from parmin.problem.cases import in_case
from parmin.problem.errors import InputError
from parmin.problem.evaluation import EvaluationError
from parmin.problem.measurements import Measurements
from parmin.problem.simulation import OUTPUT_LIMIT

LONGEST_LIST = 12
"""The values of one output that are shown in full."""

REHEARSED_SWEEPS = 20
"""Over the variables: enough for any method to measure its start, and no wait."""

FEW_DIGITS = 6
"""With fewer, differences say little, and the minimum is found only roughly."""


def check(job: Job, probing: bool = False, run_dir: Path | None = None) -> str:
    """Raises InputError for what a run would refuse. Only `probing` costs more than the start."""
    start = [variable.start for variable in job.variables]
    require_workers(job.workers)
    job.require_solvable()
    cases = job.constants.cases
    note = _journal_note(job.with_run_dir(run_dir), run_dir) if run_dir else ""
    reuse = _reuse_note(job, run_dir)
    with closing(Sampler(job)) as sampler:
        outputs, excerpts, seconds = _first_sample(job, sampler, np.array(start))
        values = {name: _numbers(outputs[name], name) for name in job.used_outputs}
        size = 1 + sum(limit.values_in(values[limit.source]).size for limit in job.limits)
        _rehearse(job, _StandIn(values, np.array(start)), size)
        found = probe(job, sampler, outputs) if probing else None
    parts = [
        variables_section(ranges_of(job.subject()), start),
        section("Constants", _settings(job.constants.shared)),
        section("Cases", [(name, _in_line(own)) for name, own in cases.items()]),
        section("Outputs", [(str(name), _shown(value)) for name, value in apart(outputs).items()]),
        section("Read from", [row for each in excerpts.items() for row in _origin_rows(*each)]),
        *_fit_sections(job, outputs),
        section(
            "Constraints",
            [row for each in job.limits for row in _limit_rows(each, values[each.source])],
        ),
        *(_findings(job, found) if found else [_first_digits(job, outputs)]),
        _resources(job, size),
        note,
        reuse,
        f"The job is valid. One evaluation took {seconds:.3g} s"
        + f", with {counted(len(cases), 'case')} in turn" * bool(cases)
        + ".",
    ]
    return "\n\n".join(filter(None, parts))


def _numbers(output: object, name: str) -> Array | ByCase:
    return output if isinstance(output, ByCase) else as_array(output, name)


def _settings(constants: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [(name, _shown(value)) for name, value in constants.items()]


def _in_line(constants: Mapping[str, Any]) -> str:
    return "; ".join(map(" = ".join, _settings(constants)))


def _first_sample(job: Job, sampler: Sampler, start: Array) -> Sample:
    is_isolated = job.settings.isolate or job.settings.eval_timeout
    try:
        sample = sampler.isolated(start) if is_isolated else sampler.here(start)
    except EvaluationError as error:
        raise error.at_start() from None
    job.function.interpret(sample.outputs)
    for name in job.used_outputs:
        if not np.isfinite(job.counted_values(name, output := sample.outputs[name])).all():
            raise InputError(
                f"the output {name!r} is not finite at the start ({_shown(output)}); "
                "choose a start at which the model works"
            )
    return sample


def _origin_rows(name: str, excerpt: list[str]) -> list[tuple[str, str]]:
    file, *lines = excerpt
    return [(name, file), *(("", f"  {line}") for line in lines)]


def _fit_sections(job: Job, outputs: Mapping[str, Any]) -> Iterator[str]:
    """What was read from the data, for the user to recognize, and how far off the start is."""
    if not job.fit:
        return
    yield section("Data", [_data_row(each) for each in job.fit.data])
    residuals = np.concatenate(list(job.function.interpret(outputs)["residuals"].values()))
    if misfit := misfit_of(job, {"residuals": residuals}):
        yield section("Residuals at the start", misfit.rows())
        if misfit.degrees_of_freedom < 1:
            yield (
                f"With {counted(len(residuals), 'residual')} for "
                f"{counted(job.free_variables, 'variable')}, the fit can give no standard errors."
            )


def _data_row(data: Measurements) -> tuple[str, str, str, str]:
    def span(values: Array) -> str:
        return " to ".join(dict.fromkeys(map(number, (values.min(), values.max()))))

    if not data.present.any():
        return data.name, data.source, "no readings", ""
    sigma = "no sigma" if data.sigma is None else f"sigma {span(data.units)}"
    return data.name, data.source, span(data.readings[data.present]), sigma


@dataclass(frozen=True)
class _StandIn:
    """A model that costs nothing: the start's outputs, each on a gentle slope."""

    values: Mapping[str, Array | ByCase]
    start: Array
    identity: str = ""

    def __call__(self, variables: Mapping[str, Any]) -> Mapping[str, Any]:
        distance = np.hstack(list(variables.values())) - self.start
        rise = np.sum(distance / (1 + np.abs(self.start)))

        def risen(values: Array) -> Array:
            return values + rise * (1 + np.abs(values))

        return {name: entry_by_entry(risen, each) for name, each in self.values.items()}


def _rehearse(job: Job, stand_in: _StandIn, size: int) -> None:
    """Runs to the first iteration, by which a method has refused what it cannot take."""

    def stop(x: Array) -> None:
        raise StopIteration

    n = job.free_variables
    if size <= OUTPUT_LIMIT:
        require_memory(n, size)
    budget = REHEARSED_SWEEPS * (n + 1) if needed_memory(n, size) < TRIFLE and not job.points else 1
    method = {key: getattr(job.settings, key) for key in ("method", "inner", "options", "grain")}
    settings = Settings(**method, callback=stop, max_evaluations=budget, progress=False)
    rehearsal = replace(job, model=stand_in, formulas=(), settings=settings, constants=NO_CONSTANTS)
    solve(rehearsal.problem(), settings, 1)


def _shown(output: object) -> str:
    try:
        values = as_array(output, "output").ravel()
    except InputError:
        return reprlib.repr(output)
    if len(values) > LONGEST_LIST:
        low, high = number(np.fmin.reduce(values)), number(np.fmax.reduce(values))
        return f"{counted(len(values), 'value')} from {low} to {high}"
    return ", ".join(map(number, values))


def _limit_rows(limit: Limit, source: Array | ByCase) -> Iterator[tuple[str, str, str]]:
    for case, values in limit.values_by_case(source).items():
        margins = limit.margin(values)
        worst = np.max(np.abs(margins) if limit.side == "equal" else -margins, initial=0.0)
        state = f"violated by {number(worst)}" if worst else "holds"
        yield in_case(limit.output, case), requirement(limit), state


def _first_digits(job: Job, outputs: Mapping[str, Any]) -> str:
    values = {name: job.counted_values(name, outputs[name]) for name in job.measured_outputs}
    rows = [
        (name, f"at least {counted(significant_digits([each]), 'digit')}")
        for name, each in values.items()
    ]
    return (
        f"{section('Precision', rows)}\n"
        "  With --probe, more evaluations show whether these repeat, and what each variable does."
    )


def _findings(job: Job, found: Probe) -> Iterator[str]:
    rows = []
    for name in job.measured_outputs:
        samples = found.values[name]
        digits, spread = significant_digits(samples), found.spread[name]
        if all(np.array_equal(samples[0], other) for other in samples):
            advice = "no variable changed it"
        else:
            advice = "print more, or expect a rough answer" * (digits < FEW_DIGITS)
        repeats = f"differs by {spread:.2g} between runs" if spread else "repeats"
        rows.append((name, counted(digits, "digit"), repeats, advice))
    yield section("Precision", rows)
    title = f"Effects of a rise of {STEP:.0%}, from {counted(found.evaluations, 'more evaluation')}"
    yield section(title, list(found.effects.items()))


def _resources(job: Job, outputs: int) -> str:
    n, cases = job.free_variables, len(job.constants.cases) or 1
    rows = [
        (
            f"{(n + 1) * cases:,} workers",
            "make an iteration one round, and are the number to reach first",
        ),
        (
            f"{job.ample_workers:,} workers",
            "add central differences and curvature; more gain less",
        ),
    ]
    if (memory := needed_memory(n, outputs)) >= TRIFLE:
        rows.append((gigabytes(memory), "of memory, roughly, on the head"))
    return section("Resources", rows) if n else ""


def _journal_note(job: Job, directory: Path) -> str:
    """It is no fault of the job, which may have been edited on purpose."""
    if not (directory / NAME).exists():
        return ""
    try:
        past, problem = read_journal(directory, in_memory=False), job.problem()
    except InputError as error:
        return printable(f"A run would be refused: {error}")
    if not past.has_successes:
        return ""
    then, data = past.sittings[-1].problem, NamedFiles(problem).difference(past)
    if job.settings.reuse or not (why := data or difference(then, subject_of(problem))):
        return ""
    flags = "--fresh" + f" or --reuse {directory}" * (not data and is_same_model(then, problem))
    return printable(
        f"A run needs {flags}, since {directory} holds the journal of another problem: {why}."
    )


def _reuse_note(job: Job, run_dir: Path | None) -> str:
    if not job.settings.reuse or is_unused_run_dir(source := Path(job.settings.reuse), run_dir):
        return ""
    earlier = read_earlier(source, job.problem(), job.settings.tolerance)
    found, noun = (
        earlier.cases or earlier.evaluations,
        "simulation" if earlier.cases else "evaluation",
    )
    return printable(f"{source} has {counted(len(found), noun)} to reuse.")

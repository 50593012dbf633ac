"""The commands that read a job file: run, check, ask and tell."""

import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from parmin.api import solve
from parmin.backends import open_backend
from parmin.backends.environment import is_nested
from parmin.backends.mpi.launcher import find_launch
from parmin.backends.protocol import T
from parmin.cli.output import created, reserve_stdout, say
from parmin.coordinator.journal.writer import set_aside
from parmin.coordinator.reuse.intake import is_unused_run_dir
from parmin.jobs import asking
from parmin.jobs.check import check as checked
from parmin.jobs.cluster_file import started
from parmin.jobs.job import Job
from parmin.jobs.json_result import result_json, sweep_json
from parmin.jobs.memory import require_memory
from parmin.jobs.overrides import Override
from parmin.jobs.parsing import SOLVER_KEYS, load_job, load_variants
from parmin.jobs.run_directory import default_run_dir
from parmin.jobs.summary import summarize
from parmin.jobs.sweep.directory import FOLDER, require_no_sweep, set_sweep_aside
from parmin.jobs.sweep.series import Series
from parmin.jobs.sweep.solving import solve_sweep
from parmin.problem.errors import InputError


def run(arguments: Namespace) -> bool:
    output = reserve_stdout() if arguments.json else sys.stdout
    work = _on_head(lambda: _prepared(arguments), getattr(arguments, "workers", "auto"))
    job = work if isinstance(work, Job) else work.jobs[0]
    with started(job.workers, job.settings.n_workers) as workers:
        if isinstance(work, Series):
            outcome = solve_sweep(work, workers)
            say(sweep_json(work, outcome) if arguments.json else outcome.summary, output)
            return outcome.success
        result = solve(job.problem(), job.settings, workers)
        say(result_json(job, result) if arguments.json else summarize(job, result), output)
        return bool(result.success)


def check(arguments: Namespace) -> bool:
    def work() -> str:
        job = load_job(arguments.job, _overrides(arguments))
        return checked(job, arguments.probe, _run_dir(arguments, job))

    say(_on_head(work), sys.stdout)
    return True


def ask(arguments: Namespace) -> bool:
    job, run_dir = _told_job(arguments)
    if arguments.fresh:
        set_aside(run_dir)
    job = job.with_settings(reuse=arguments.reuse or job.settings.reuse)
    sheet, state = asking.ask(job, arguments.output)
    if arguments.output:
        # Excel needs the byte order mark beyond ASCII, and scripts stumble over it.
        encoding = "utf-8" if sheet.isascii() else "utf-8-sig"
        with created(arguments.output, encoding, run_dir) as file:
            file.write(sheet)
    else:
        say(sheet.removesuffix("\n"), sys.stdout)
    say(state, sys.stderr)
    return True


def tell(arguments: Namespace) -> bool:
    say(asking.tell(_told_job(arguments)[0], arguments.file), sys.stdout)
    return True


def _overrides(arguments: Namespace) -> list[Override]:
    return list(map(Override.parse, arguments.set))


def _swept(arguments: Namespace, flags: dict[str, Any]) -> list[Override]:
    """One for each value of the sweep, if there is one."""
    if len(arguments.sweep) > 1:
        raise InputError(
            "--sweep takes one key; to move several together, make them follow one constant"
        )
    swept = [each for text in arguments.sweep for each in Override.parse_series(text)]
    if swept and swept[0].path in [("solver", name) for name in flags]:
        raise InputError(f"{swept[0].key} is swept, and set by a flag too; remove the flag")
    return swept


def _prepared(arguments: Namespace) -> Job | Series:
    """Under the flags, and with a run directory that is ready."""
    flags = {name: value for name, value in vars(arguments).items() if name in SOLVER_KEYS}
    if arguments.no_journal and "run_dir" in flags:
        raise InputError("give either --run-dir or --no-journal, not both")
    overrides, swept = _overrides(arguments), _swept(arguments, flags)
    jobs = load_variants(arguments.job, [[*overrides, each] for each in swept] or [overrides])
    home = _run_dir(arguments, jobs[0])
    run_dir = home / FOLDER if swept else home
    if source := flags.get("reuse", jobs[0].settings.reuse):
        if not is_unused_run_dir(source, home):
            require_no_sweep(source)
        elif swept:
            flags["reuse"] = None
    jobs = [_under(flags, job, None if arguments.no_journal else run_dir) for job in jobs]
    work = Series(swept, jobs) if swept else jobs[0]
    if arguments.fresh:  # Last, so that bad input sets nothing aside.
        (set_sweep_aside if swept else set_aside)(run_dir)
    return work


def _under(flags: dict[str, Any], job: Job, run_dir: Path | None) -> Job:
    settings = {name: value for name, value in flags.items() if name != "workers"}
    job = replace(job.with_settings(**settings), workers=flags.get("workers", job.workers))
    require_memory(job.free_variables, 1 + len(job.limits))
    job.require_solvable()
    return job.with_run_dir(run_dir) if run_dir else job.with_settings(run_dir=None)


def _told_job(arguments: Namespace) -> tuple[Job, Path]:
    job = load_job(arguments.job, _overrides(arguments), is_told=True)
    require_memory(job.free_variables, 1 + len(job.limits))
    run_dir = _run_dir(arguments, job)
    return job.with_run_dir(run_dir), run_dir


def _run_dir(arguments: Namespace, job: Job) -> Path:
    given = getattr(arguments, "run_dir", None)
    return Path(given or job.settings.run_dir or default_run_dir(arguments.job))


def _on_head(work: Callable[[], T], workers: int | str = "auto") -> T:
    """Under MPI, rank 0 works and all ranks get its result or its error. So none is left waiting
    for another that saw different files.
    """
    if not find_launch() or is_nested() or workers not in ("auto", "mpi"):
        return work()
    with closing(open_backend("mpi")) as ranks:
        return ranks.lead(work)

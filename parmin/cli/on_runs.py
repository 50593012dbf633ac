"""The commands that read a run directory: status, report, export and stop."""

import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TextIO

from parmin.cli.output import created, piped, say
from parmin.coordinator.journal.lines import NAME
from parmin.jobs.json_result import sweep_status_json
from parmin.jobs.run_directory import find_run_dir, job_name
from parmin.jobs.stop import stop as stopped
from parmin.jobs.sweep.directory import Manifest, find_sweep
from parmin.monitor.report.export import (
    write_cases,
    write_csv,
    write_estimates,
    write_fit,
    write_front,
)
from parmin.monitor.report.html_page import report_html
from parmin.monitor.report.snapshot import Snapshot, read_run
from parmin.monitor.report.status import status_json, status_text
from parmin.monitor.report.sweep import sweep_text, write_sweep
from parmin.monitor.report.sweep_page import sweep_html
from parmin.monitor.text import printable
from parmin.problem.errors import InputError

FIT_TABLES = {"estimates": write_estimates, "fit": write_fit}


def status(arguments: Namespace) -> bool:
    directory, manifest = _found(arguments.directory)
    if manifest:
        text = sweep_status_json(manifest) if arguments.json else sweep_text(manifest.standing())
    else:
        run = Snapshot.of(read_run(directory))
        text = status_json(run) if arguments.json else status_text(run)
    say(text, sys.stdout)
    return True


def report(arguments: Namespace) -> bool:
    (directory, manifest), name = _found(arguments.directory), job_name(arguments.directory)
    if manifest:
        page = sweep_html(manifest.standing(), name)
    else:
        page = report_html(Snapshot.of(read_run(directory)), name)
    path = arguments.output or directory / "report.html"
    with created(path, "utf-8", directory) as file:
        file.write(page)
    say(printable(str(path)), sys.stdout)
    return True


def export(arguments: Namespace) -> bool:
    directory, manifest = _found(arguments.directory, arguments.table)
    if manifest:
        write = _sweep_table(manifest, arguments.table)
    else:
        write = _run_table(directory, arguments.table, arguments.wide)
    if arguments.output:
        # Without the byte order mark, Excel reads the file in a local encoding.
        with created(arguments.output, "utf-8-sig", directory) as file:
            write(file)
    else:
        with piped(sys.stdout):
            write(sys.stdout)
    return True


def stop(arguments: Namespace) -> bool:
    is_over, words = stopped(*_found(arguments.directory))
    say(printable(words), sys.stdout)
    return is_over


def _found(given: Path, table: str | None = None) -> tuple[Path, Manifest | None]:
    """A run directory may hold a run and a sweep. Its journal, or a table, says which is meant."""
    directory = find_run_dir(given)
    is_run = given.name == NAME or (table not in (None, "sweep") and (directory / NAME).exists())
    return directory, None if is_run else find_sweep(directory, at_any_age=table == "sweep")


def _sweep_table(manifest: Manifest, table: str | None) -> Callable[[TextIO], None]:
    if table not in (None, "sweep"):
        raise InputError(
            f"{manifest.directory} holds a sweep; for --table {table}, name one of its solves, "
            f"such as {manifest.run_dir(1)}"
        )
    return partial(write_sweep, manifest.standing())


def _run_table(directory: Path, table: str | None, wide: bool) -> Callable[[TextIO], None]:
    journal = read_run(directory)
    if table in (None, "evaluations"):
        return partial(write_csv, journal, wide=wide)
    if table == "cases" and journal.cases:
        return partial(write_cases, journal, wide=wide)
    if table == "front" and (run := Snapshot.of(journal)).front:
        return partial(write_front, run)
    if table in FIT_TABLES and (run := Snapshot.of(journal)).misfit:
        return partial(FIT_TABLES[table], run)
    if table in FIT_TABLES:
        raise InputError(
            f"--table {table} is for a fit, and {directory} holds no residuals; "
            "leave it out to get the evaluations"
        )
    raise InputError(f"{directory} holds no {table}; leave --table out to get the evaluations")

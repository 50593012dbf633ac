"""Where a job keeps its journal."""

import os
from pathlib import Path

from parmin.coordinator.journal.lines import NAME
from parmin.jobs.parsing import run_dir_of


def default_run_dir(job: Path) -> Path:
    """Beside the job or, if that folder is read-only, in the working directory."""
    beside = _beside(job)
    return beside if os.access(job.parent, os.W_OK) else Path(beside.name)


def find_run_dir(given: Path) -> Path:
    """From itself, its journal, or its job file."""
    if not given.is_file():
        return given
    if given.name == NAME:
        return given.parent
    if named := run_dir_of(given):
        return named
    # Another user's run lies beside their job, in a folder that this user may only read.
    default = default_run_dir(given)
    return default if default.is_dir() else _beside(given)


def job_name(given: Path) -> str:
    """From what `find_run_dir` takes. Many a job file is just job.toml, so its folder counts."""
    path = given.resolve().parent if given.name == NAME else given.resolve()
    name = path.stem if path.suffix in (".parmin", ".toml") else path.name
    return path.parent.name if name == "job" else name


def _beside(job: Path) -> Path:
    return job.with_name(f"{job.stem}.parmin")

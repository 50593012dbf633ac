"""Runs a command in a directory, within limits on its time and on what it prints."""

import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from parmin.backends.mpi.inheritance import child_environment
from parmin.problem.evaluation import Cause, EvaluationError

STDOUT, STDERR = "parmin-stdout.txt", "parmin-stderr.txt"
SUPERVISOR = Path(__file__).with_name("supervisor.py")

PRINT_LIMIT = 1_000_000_000
"""Bytes on both streams together. A program that prints in a loop must not fill the disk."""

INTERVAL = 0.1
"""Seconds between looks at the limits."""


def execute(command: Sequence[str], directory: Path, timeout: float | None) -> None:
    """Raises EvaluationError unless it exits with status 0. None of its processes is left."""
    far_end, lifeline = os.pipe()
    with os.fdopen(far_end, "rb") as listening, os.fdopen(lifeline, "wb") as held:
        supervisor = subprocess.Popen(
            [sys.executable, "-I", "-S", SUPERVISOR, STDOUT, STDERR, *command],
            cwd=directory,
            env=child_environment() | {"PWD": str(directory)},
            stdin=listening,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,  # To outlive a worker that is killed with its whole group.
        )
        try:
            report = _await_report(supervisor, directory, timeout or math.inf)
        finally:
            held.close()
            supervisor.communicate()
    if report != "0":
        raise EvaluationError(Cause.PROGRAM, f"{Path(command[0]).name} {_ending(report)}")


def _await_report(supervisor: subprocess.Popen[str], directory: Path, timeout: float) -> str:
    deadline = time.monotonic() + timeout
    while True:
        with suppress(subprocess.TimeoutExpired):
            return supervisor.communicate(timeout=INTERVAL)[0]
        if time.monotonic() > deadline:
            raise EvaluationError(Cause.TIMEOUT, f"the program ran past its timeout, {timeout:g} s")
        if _size(directory / STDOUT) + _size(directory / STDERR) > PRINT_LIMIT:
            reason = f"the program printed more than {PRINT_LIMIT:,} bytes; make it print less"
            raise EvaluationError(Cause.PROGRAM, reason)


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def _ending(report: str) -> str:
    if report.isdigit():
        return f"exited with status {report}"
    if report.startswith("-"):
        return f"died of signal {report[1:]}: {signal.strsignal(int(report[1:]))}"
    if report:
        return f"could not be started: {report}; check its path, and a script's #! line"
    return "lost its supervising process"

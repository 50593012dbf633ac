"""The `parmin` command."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout

from parmin.cli import on_jobs, on_runs
from parmin.cli.arguments import parse
from parmin.cli.output import format_warning, say
from parmin.jobs.memory import REMEDY
from parmin.jobs.model import ModelError
from parmin.monitor.streams import forgiving
from parmin.monitor.text import printable_lines
from parmin.problem.errors import InputError
from parmin.problem.evaluation import EvaluationError

SUCCESS, UNSOLVED, BAD_INPUT = 0, 1, 2

COMMANDS = {
    "run": on_jobs.run,
    "check": on_jobs.check,
    "ask": on_jobs.ask,
    "tell": on_jobs.tell,
    "status": on_runs.status,
    "report": on_runs.report,
    "export": on_runs.export,
    "stop": on_runs.stop,
}
"""Each returns whether it has succeeded."""


def main(argv: Sequence[str] | None = None) -> int:
    """Takes over this process's standard streams, and returns its exit status."""
    arguments = parse(argv)
    warnings.formatwarning = format_warning
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # A stream that the shell has closed is None.
    output, errors = sys.stdout or io.StringIO(), forgiving(sys.stderr or io.StringIO())
    with redirect_stdout(output), redirect_stderr(errors):
        return _perform(arguments)


def _perform(arguments: argparse.Namespace) -> int:
    try:
        return SUCCESS if COMMANDS[arguments.command](arguments) else UNSOLVED
    except InputError as error:
        status, message = BAD_INPUT, str(error)
    except ModelError as error:
        status, message = BAD_INPUT, f"the model raised an exception\n{error.details.rstrip()}"
    except EvaluationError as error:
        status, message = UNSOLVED, f'an evaluation failed, and on_error is "raise": {error}'
    except MemoryError:
        status, message = UNSOLVED, f"out of memory; {REMEDY}. The journal keeps what was evaluated"
    except KeyboardInterrupt:
        status, message = UNSOLVED, "interrupted"
    say(f"parmin: {printable_lines(message)}", sys.stderr)
    return status

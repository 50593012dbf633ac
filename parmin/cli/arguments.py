"""The command's flags, and their help."""

import argparse
import io
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from importlib.metadata import version
from pathlib import Path

from parmin.backends import is_head

TABLES = "evaluations", "cases", "estimates", "fit", "front", "sweep"


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    with ExitStack() as stack:
        if not is_head():
            stack.enter_context(redirect_stdout(io.StringIO()))
            stack.enter_context(redirect_stderr(io.StringIO()))
        return _parser().parse_args(argv)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="parmin",
        description="Minimize an expensive function under constraints, in parallel.",
        epilog="Exit status: 0 solved, 1 stopped unsolved, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"parmin {version('parmin')}")
    commands = parser.add_subparsers(dest="command", required=True)

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary)

    run = add("run", "solve a job")
    check = add("check", "validate a job and evaluate its start once")
    status = add("status", "show where a running or finished run stands")
    report = add("report", "write a run's report, as one HTML file")
    export = add("export", "write every evaluation of a run, as CSV")
    stop = add("stop", "end a live run, so that it can be resumed")
    ask = add("ask", "write the open points of a job with no [model], as CSV")
    tell = add("tell", "take that file back, wholly or partly filled in")
    for command in (run, check, ask, tell):
        command.add_argument("job", type=Path, metavar="JOB.toml", help="the job file")
        command.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="override a key of the job, as in constraints.sag.upper=8; it may be repeated",
        )
    for command in (status, report, export, stop):
        command.add_argument(
            "directory",
            type=Path,
            metavar="JOB.toml|DIR",
            help="the job file, or its run directory",
        )
    for command in (report, export, ask):
        default = "DIR/report.html" if command is report else "standard output"
        command.add_argument(
            "-o", "--output", type=Path, metavar="FILE", help=f"where to write (default: {default})"
        )
    check.add_argument(
        "--probe",
        action="store_true",
        help="spend about n + 1 more evaluations to see whether outputs repeat and variables count",
    )
    export.add_argument(
        "--table",
        choices=TABLES,
        help="a row for each evaluation (the default), each case that was run, each variable or "
        "reading of a fit, each design of a front, or each value of a sweep",
    )
    export.add_argument(
        "--wide",
        action="store_true",
        help="include a fit's outputs, however many columns they take",
    )
    status.add_argument("--json", action="store_true", help="print it as JSON")
    _add_run_flags(run)
    _add_asking_flags(ask, tell)
    return parser


def _add_asking_flags(ask: argparse.ArgumentParser, tell: argparse.ArgumentParser) -> None:
    tell.add_argument("file", type=Path, metavar="FILE", help="the CSV file with the results")
    for command in (ask, tell):
        command.add_argument("--run-dir", type=Path, metavar="DIR", help="where the journal is")
    ask.add_argument("--fresh", action="store_true", help="set the journal aside, and start afresh")
    ask.add_argument("--reuse", type=Path, metavar="DIR|CSV", help="take in earlier evaluations")


def _add_run_flags(run: argparse.ArgumentParser) -> None:
    run.add_argument("--json", action="store_true", help="print the result alone, as JSON")
    run.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="KEY=A,B,C",
        help="solve for each of these values of a key, on the same workers",
    )
    journal = run.add_mutually_exclusive_group().add_argument
    journal("--fresh", action="store_true", help="set the journal aside, and start afresh")
    journal("--no-journal", action="store_true", help="neither read nor keep a journal")

    flag = run.add_argument_group(
        "flags that override the job's [solver]", argument_default=argparse.SUPPRESS
    ).add_argument
    flag(
        "--workers",
        type=_count_or_word,
        metavar="N|mpi|dask|ADDRESS|FILE.py:FUNCTION",
        help="where to evaluate (default: MPI under mpirun, otherwise all cores)",
    )
    flag("--n-workers", type=int, metavar="N", help="evaluations to plan for at once")
    flag(
        "--asynchronous",
        action=argparse.BooleanOptionalAction,
        help="do not wait for evaluations that take much longer than the others",
    )
    flag("--method", metavar="M", help="the method (default: auto)")
    flag("--inner", metavar="I", help="the minimizer of the method's subproblems")
    flag(
        "--starts",
        type=_count_or_word,
        metavar="N|auto",
        help="solve from so many starts, or search the bounds for the lowest minimum",
    )
    flag("--intervals", type=float, metavar="LEVEL", help="give a fit's intervals, as at 0.95")
    flag("--target", type=float, metavar="F", help="stop at the first feasible point this good")
    flag("--max-rounds", type=int, metavar="N", help="stop after this many rounds")
    flag("--max-evaluations", type=int, metavar="N", help="stop after this many evaluations")
    flag("--max-time", type=float, metavar="SECONDS", help="stop after this long")
    flag(
        "--run-dir",
        type=Path,
        metavar="DIR",
        help="where the journal is kept and resumed from (default: JOB.parmin beside the job)",
    )
    flag(
        "--reuse",
        type=Path,
        metavar="DIR|CSV",
        help="take in earlier evaluations of the same model, and start from the best of them",
    )
    flag("--progress", action=argparse.BooleanOptionalAction, help="show progress (the default)")


def _count_or_word(text: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        return text

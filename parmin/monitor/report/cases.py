"""What each case has cost, and which limits it makes active."""

import re
from statistics import median

from parmin.coordinator.journal.records import Entry
from parmin.monitor.report.snapshot import Snapshot
from parmin.monitor.text import counted, shortened
from parmin.problem.cases import split_case

CASE_COLUMNS = "case", "runs", "typical time", "failures", "limits that it decides"


def case_rows(run: Snapshot) -> list[tuple[str, str, str, str, str]]:
    cases = run.problem.cases
    runs: dict[str | None, list[Entry]] = {case: [] for case in cases}
    for entry in run.simulations:
        runs.setdefault(entry.case, []).append(entry)
    limits: dict[str | None, list[str]] = {case: [] for case in (None, *cases)}
    for binding in run.best.bindings if run.best else ():
        whole, index = re.split(r"(?=\[\d+\]$)|$", binding.name)[:2]
        name, case = split_case(whole, cases)
        limits[case].append(name + index)
    return [_row(case, runs[case], limits[case]) for case in cases]


def _row(case: str, runs: list[Entry], limits: list[str]) -> tuple[str, str, str, str, str]:
    seconds = [each.duration for each in runs if each.evaluation.ok]
    return (
        case,
        counted(len(runs), "run"),
        f"{median(seconds):.3g} s" if seconds else "",
        counted(len(runs) - len(seconds), "failure"),
        shortened(", ".join(limits)),
    )

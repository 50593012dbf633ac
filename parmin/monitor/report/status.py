"""A snapshot for a terminal, or as JSON."""

import json
from collections.abc import Sequence

from parmin.coordinator.journal.lines import plain
from parmin.monitor.course import stages
from parmin.monitor.report.best_point import Design
from parmin.monitor.report.snapshot import Snapshot
from parmin.monitor.text import clock_time, number, printable, shortened, table

COMMONEST_FAILURES = 5


def status_text(run: Snapshot) -> str:
    busy = "" if run.efficiency is None else f", efficiency {run.efficiency:.0%}"
    lines = [
        f"{run.state.capitalize()}: {run.message}",
        run.title,
        f"{run.progress} in {clock_time(run.seconds)}{busy}",
    ]
    failures = [(f"{each.count} x", shortened(each.reason)) for each in run.failures]
    parts = [
        "\n".join(map(printable, lines)),
        *(_best(run, run.best) if run.best else ["No evaluation has succeeded."]),
        _section("Commonest failures", failures[:COMMONEST_FAILURES]),
    ]
    return "\n\n".join(filter(None, parts))


def status_json(run: Snapshot) -> str:
    labels, best = run.problem.labels, run.best
    fields = {
        "state": run.state,
        "message": run.message,
        "objective": labels.objective,
        "maximize": labels.maximize,
        "x": best and labels.by_name(best.x),
        "fun": best and best.fun,
        "maxcv": best and best.maxcv,
        "binding": best.bindings if best else [],
        "method": run.method,
        "methods": stages(run.history),
        **{name: getattr(run, name) for name in ("nit", "nrounds", "nfev", "nfailed")},
        "seconds": run.seconds,
        "efficiency": run.efficiency,
        "failures": [{"reason": each.reason, "count": each.count} for each in run.failures],
    }
    return json.dumps(plain(fields), allow_nan=False)


def _best(run: Snapshot, best: Design) -> list[str]:
    labels = run.problem.labels
    figures = [(labels.objective, number(best.fun)), ("violation", f"{best.maxcv:.2g}")]
    limits = [
        (each.name, number(each.value), each.requirement, each.state, each.gain(labels))
        for each in best.bindings
    ]
    return [
        _section("Best point", figures),
        _section("Variables", list(zip(labels.variables, map(number, best.x), strict=True))),
        _section("Active or violated limits", limits),
    ]


def _section(title: str, rows: Sequence[Sequence[str]]) -> str:
    return f"{title}\n{table(rows, indent='  ')}" if rows else ""

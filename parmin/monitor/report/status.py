"""A snapshot for a terminal, or as JSON."""

import json
from typing import Any

from parmin.coordinator.journal.lines import plain
from parmin.monitor.findings.course import stages
from parmin.monitor.findings.design import Design
from parmin.monitor.findings.fit import fit_fields, fit_sections
from parmin.monitor.findings.ranges import ranges_of, variables_section
from parmin.monitor.report.cases import case_rows
from parmin.monitor.report.snapshot import Snapshot
from parmin.monitor.text import clock_time, printable, section, shortened, with_error

COMMONEST_FAILURES = 5


def status_text(run: Snapshot) -> str:
    busy = f", efficiency {run.efficiency:.0%}" if run.efficiency else ""
    lines = [
        f"{run.state.capitalize()}: {run.message}",
        run.title,
        f"{run.progress} in {clock_time(run.seconds)}{busy}",
    ]
    failures = [(f"{each.count} x", shortened(each.reason)) for each in run.failures]
    parts = [
        "\n".join(map(printable, lines)),
        *_answer(run),
        run.minima.section(),
        section("Cases", case_rows(run)),
        section("Commonest failures", failures[:COMMONEST_FAILURES]),
    ]
    return "\n\n".join(filter(None, parts))


def status_json(run: Snapshot) -> str:
    labels, best = run.problem.labels, run.best
    fields: dict[str, Any] = {
        "state": run.state,
        "message": run.message,
        "objective": labels.objective,
        "maximize": labels.maximize,
        "x": best and labels.by_name(best.x),
        "fun": best and best.fun,
        "fun_error": best and best.fun_error,
        "maxcv": best and best.maxcv,
        "binding": best.bindings if best else [],
        "method": run.method,
        "methods": stages(run.history),
        **{name: getattr(run, name) for name in ("nit", "nrounds", "nfev", "nfailed")},
        "seconds": run.seconds,
        "efficiency": run.efficiency,
        "failures": [{"reason": each.reason, "count": each.count} for each in run.failures],
    }
    if run.front:
        fields["front"] = run.front.as_json()
    if minima := run.minima:
        fields["minima"] = [vars(each) | {"x": labels.by_name(each.x)} for each in minima.found]
    if run.misfit:
        estimates = run.estimates
        fields["stderr"] = estimates and labels.by_name(estimates.stderr)
        fields["undetermined"] = estimates and estimates.undetermined
        if estimates and estimates.intervals is not None:
            fields["intervals"] = labels.by_name(estimates.intervals.tolist())
        fields["fit"] = fit_fields(run.misfit, estimates)
    return json.dumps(plain(fields), allow_nan=False)


def _answer(run: Snapshot) -> list[str]:
    if run.front:
        return run.front.sections()
    return _best(run, run.best) if run.best else ["No evaluation has succeeded."]


def _best(run: Snapshot, best: Design) -> list[str]:
    labels, estimates = run.problem.labels, run.estimates
    figures = [
        (labels.objective, with_error(best.fun, best.fun_error)),
        ("violation", f"{best.maxcv:.2g}"),
    ]
    return [
        section("Best point", figures),
        variables_section(ranges_of(run.problem), best.x, estimates),
        *(fit_sections(run.misfit, estimates) if run.misfit else ()),
        section("Active or violated limits", [each.row(labels) for each in best.bindings]),
        *(effects.sections() if (effects := run.effects) else ()),
    ]

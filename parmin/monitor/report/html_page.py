"""A snapshot as one HTML page, which has no script and loads nothing."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

from parmin.monitor.drawing.chart import charts
from parmin.monitor.drawing.markup import figures, note, table, tag, verdict
from parmin.monitor.findings.design import Binding, Design
from parmin.monitor.findings.ranges import ranges_of
from parmin.monitor.report.best_point import allowance_in, is_feasible
from parmin.monitor.report.cases import CASE_COLUMNS, case_rows
from parmin.monitor.report.curves import curves
from parmin.monitor.report.fit_part import fit_part
from parmin.monitor.report.front_part import front_part
from parmin.monitor.report.page import page
from parmin.monitor.report.snapshot import FailureGroup, Snapshot
from parmin.monitor.report.timeline import timeline
from parmin.monitor.text import clock_time, counted, number, shortened, with_error
from parmin.problem.problem import Labels

MOST_LIMITS = 200
MOST_MINIMA = 30
MOST_FAILURES = 20
LONGEST_DETAILS = 3000


def report_html(run: Snapshot, name: str = "") -> str:
    return page(name or run.problem.labels.objective, _body(run, name))


def _body(run: Snapshot, name: str) -> Iterator[Element]:
    labels = run.problem.labels
    yield tag("h1", name or run.title)
    yield note(". ".join(filter(None, [name and run.title, _dates(run)])))
    yield verdict(run.state, shortened(run.message, LONGEST_DETAILS))
    yield tag("p", _meaning(run))
    yield figures(_figures(run))
    if run.best and run.misfit:
        yield from fit_part(run.best.x, run.misfit, run.estimates)
    if run.best:
        yield from _point_part(run, run.best)
    if run.front and len(run.front.x):
        yield from front_part(run, run.front)
    if run.problem.cases:
        yield tag("h2", "Cases")
        yield table(CASE_COLUMNS, case_rows(run)[:MOST_LIMITS])
    if run.simulations:
        yield tag("h2", "Workers")
        yield timeline(run.simulations)
    yield tag("h2", "Failures")
    yield from _failures(run.failures, labels)


def _point_part(run: Snapshot, best: Design) -> Iterator[Element]:
    yield tag("h2", "Convergence")
    yield charts(curves(run), run.nrounds)
    if minima := run.minima:
        yield tag("h2", "Local minima")
        yield from minima.elements(MOST_MINIMA, MOST_LIMITS)
    yield tag("h2", "Variables")
    yield from _variables(run, best)
    if effects := run.effects:
        yield tag("h2", "Which variables matter")
        yield from effects.elements()
    yield tag("h2", "Active constraints and bounds")
    yield from _bindings(best.bindings, run.labels, run.state == "solved")
    if best.inactive:
        yield tag("h2", "Inactive constraints")
        yield from _margins(best.inactive)


def _dates(run: Snapshot) -> str:
    if not (sittings := run.journal.sittings):
        return ""
    moments = {"Started": sittings[0].started, "ended": sittings[-1].ended}
    return ", ".join(
        f"{event} {datetime.fromtimestamp(moment, UTC):%Y-%m-%d %H:%M} UTC"
        for event, moment in moments.items()
        if moment
    )


def _meaning(run: Snapshot) -> str:
    if run.front and not len(run.front.x):
        return "No feasible design has been found, so there is no front to show."
    if run.front:
        return "Each design below meets the limits, and none beats another in every objective."
    if not run.best:
        return "No evaluation has succeeded, so there is no point to show."
    if run.state == "solved":
        return "The point below meets the limits, and no small change to it does better."
    if not run.best.is_feasible:
        return "The point below is the best so far, but it violates constraints."
    return "The point below is the best so far. It meets the limits, but may not be optimal."


def _figures(run: Snapshot) -> dict[str, str]:
    shown = run.front.figures() if run.front else {}
    if run.best:
        shown[f"best {run.problem.labels.objective}"] = with_error(run.best.fun, run.best.fun_error)
        shown |= _gain(run, run.best)
        shown["violation"] = f"{run.best.maxcv:.2g}"
    counts = {"rounds": run.nrounds, "evaluations": run.nfev, "failures": run.nfailed}
    shown |= {caption: f"{count:,}" for caption, count in counts.items()}
    shown["time"] = clock_time(run.seconds)
    if run.efficiency:
        shown["workers busy"] = f"{run.efficiency:.0%}"
    return shown


def _gain(run: Snapshot, best: Design) -> dict[str, str]:
    if not (start := run.start):
        return {}
    first = run.problem.labels.shown(start.fun)
    change = best.fun - first
    was_feasible = is_feasible(start, allowance_in(run.journal))
    caption = "start" if was_feasible else "infeasible start"
    is_better = run.problem.labels.shown(change) <= 0
    # A share of a value that changes its sign would mean nothing.
    amount = f"{abs(change / first):.1%}" if first * best.fun > 0 else f"{abs(change):.4g}"
    return {caption: number(first), "gain" if is_better else "cost of feasibility": amount}


def _margins(inactive: Sequence[Binding]) -> Iterator[Element]:
    tightest = sorted(inactive, key=lambda each: (each.relative_margin, each.margin))
    rows = [
        (
            each.name,
            number(each.value),
            _requirement(each),
            number(each.margin),
            f"{each.relative_margin:.1%}" if each.limit else "",
        )
        for each in tightest[:MOST_LIMITS]
    ]
    yield table(("name", "value", "limit", "margin", "share of the limit"), rows)
    if len(tightest) > MOST_LIMITS:
        yield note(f"And {len(tightest) - MOST_LIMITS:,} more, with wider margins.")


def _point(labels: Labels, values: Iterable[str]) -> str:
    pairs = (f"{name} = {value}" for name, value in zip(labels.variables, values, strict=True))
    return shortened(", ".join(pairs), LONGEST_DETAILS)


def _requirement(binding: Binding) -> str:
    return binding.requirement.replace(">=", "≥").replace("<=", "≤")


def _bindings(bindings: Sequence[Binding], labels: Labels, is_solved: bool) -> Iterator[Element]:
    if not bindings:
        yield tag("p", "None.")
        return
    ranked = sorted(bindings, key=lambda each: (each.state == "active", -abs(each.slope or 0)))
    rows = [
        (
            each.name,
            number(each.value),
            _requirement(each),
            tag("span", each.state, class_="bad" if each.state == "violated" else ""),
            each.gain(labels) or "not known" + " until solved" * (not is_solved),
        )
        for each in ranked[:MOST_LIMITS]
    ]
    yield table(("name", "value", "limit", "state", "what relaxing it would gain"), rows)
    if len(ranked) > MOST_LIMITS:
        yield note(f"And {len(ranked) - MOST_LIMITS:,} more, which parmin status lists.")
    if any(each.slope is not None for each in bindings):
        yield note("The gains are the Lagrange multipliers. They hold for small changes.")


def _variables(run: Snapshot, best: Design) -> Iterator[Element]:
    ranges = ranges_of(run.problem)
    rows = [
        (each.name, number(x), number(start), each.ends[0], each.gauge(x), each.ends[1])
        for each, x, start in zip(ranges, best.x, run.problem.start, strict=True)
    ]
    yield table(("name", "value", "start", "lower", "between its bounds", "upper"), rows)
    if any(each.is_logarithmic and each.is_bounded for each in ranges):
        yield note("A track with notches is logarithmic, with a notch at each power of ten.")


def _failures(groups: Sequence[FailureGroup], labels: Labels) -> Iterator[Element]:
    if not groups:
        yield tag("p", "None.")
        return
    rows = [(f"{each.count:,}", _failure(each, labels)) for each in groups[:MOST_FAILURES]]
    yield table(("count", "reason"), rows)
    if rest := sum(each.count for each in groups[MOST_FAILURES:]):
        yield note(f"And {counted(rest, 'failure')} for other reasons, which parmin export lists.")


def _failure(group: FailureGroup, labels: Labels) -> Element:
    return tag(
        "details",
        tag("summary", shortened(group.reason)),
        note(f"First at {_point(labels, map(repr, group.x))}"),
        tag("pre", shortened(group.details, LONGEST_DETAILS)),
    )

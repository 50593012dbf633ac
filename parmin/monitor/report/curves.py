"""What the report plots: each curve has one value a round, and lasts as long as the run."""

import math
from dataclasses import replace

import numpy as np

from parmin.monitor.drawing.chart import Curve
from parmin.monitor.findings.convergence import (
    iterate_curves,
    parameter_curve,
    start_curves,
    with_minima,
)
from parmin.monitor.report.best_point import allowance_in, is_feasible, is_random
from parmin.monitor.report.snapshot import Snapshot
from parmin.problem.results import Record


def curves(run: Snapshot) -> list[Curve]:
    journal, labels, history = run.journal, run.problem.labels, run.history
    if run.best and run.result:
        # The result need not be the last iterate.
        x, fun = np.array(run.best.x), labels.shown(run.best.fun)
        history.append(Record(x, fun, run.best.maxcv, run.nrounds, None))
    is_constrained = journal.layout is not None and journal.layout.size > 1
    found = [] if is_random(journal) else [with_minima(_best(run, is_constrained), run.minima)]
    # The leader of several starts has much the same curve as the best value.
    if not (journal.iterates and any(each.lines for each in found)):
        found += iterate_curves(history, labels)[: 1 + is_constrained]
    if journal.iterates:
        found += start_curves(journal.iterates, labels)[: 1 + is_constrained]
    found.append(parameter_curve(history, labels, journal.sittings[-1].method))
    return [_to_the_end(curve, run.nrounds) for curve in found if curve.lines]


def _best(run: Snapshot, is_constrained: bool) -> Curve:
    labels, allowance = run.labels, allowance_in(run.journal)
    own = sorted(run.successes, key=lambda entry: entry.nrounds)
    timed = [(0, each) for each in run.reused] + [(e.nrounds + 1, e.evaluation) for e in own]
    points, lowest = [], math.inf
    for nrounds, evaluation in timed:
        if is_feasible(evaluation, allowance):
            lowest = min(lowest, evaluation.fun)
        if lowest < math.inf:
            points.append((nrounds, labels.shown(lowest)))
    return Curve(f"best {'feasible ' * is_constrained}{labels.objective}", points)


def _to_the_end(curve: Curve, nrounds: int) -> Curve:
    """Of several values after one round, the last stands."""
    if curve.is_scattered:
        return curve
    values = dict(curve.points)
    if values and (last := curve.points[-1])[0] < nrounds:
        values[nrounds] = last[1]
    others = tuple(_to_the_end(each, nrounds) for each in curve.others)
    return replace(curve, points=sorted(values.items()), others=others)

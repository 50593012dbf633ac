"""What the report plots: each curve has one value a round, and lasts as long as the run."""

from dataclasses import replace
from statistics import median_low

import numpy as np

from parmin.monitor.convergence import Curve, objective_curve, parameter_curve, violation_curve
from parmin.monitor.report.best_point import allowance_in, is_feasible
from parmin.monitor.report.snapshot import Snapshot
from parmin.problem.evaluation import Evaluation
from parmin.problem.results import Record


def curves(run: Snapshot) -> list[Curve]:
    journal, labels, history = run.journal, run.problem.labels, run.history
    if run.best and not journal.alive and journal.sittings[-1].result:
        # The result need not be the last iterate.
        x, fun = np.array(run.best.x), labels.shown(run.best.fun)
        history.append(Record(x, fun, run.best.maxcv, run.nrounds, None))
    is_constrained = journal.layout is not None and journal.layout.size > 1
    rounds: dict[int, list[Evaluation]] = {}
    for entry in sorted(run.successes, key=lambda entry: entry.nrounds):
        rounds.setdefault(entry.nrounds + 1, []).append(entry.evaluation)
    iterate = replace(objective_curve(history, labels), title=f"{labels.objective} of the iterate")
    found = [_best(run, rounds, is_constrained), iterate]
    if is_constrained:
        found.append(replace(violation_curve(history), title="violation of the iterate"))
    if journal.sittings[-1].settings.get("starts", 1) > 1:
        found += _typical(run, rounds)[: 1 + is_constrained]
    found.append(parameter_curve(history, labels, journal.sittings[-1].method))
    return [_to_the_end(curve, run.nrounds) for curve in found if curve.points]


def _best(run: Snapshot, rounds: dict[int, list[Evaluation]], is_constrained: bool) -> Curve:
    labels, allowance = run.problem.labels, allowance_in(run.journal)
    points, lowest = [], None
    for number, evaluations in rounds.items():
        values = [each.fun for each in evaluations if is_feasible(each, allowance)]
        if (
            lowest := min(values if lowest is None else [lowest, *values], default=None)
        ) is not None:
            points.append((number, labels.shown(lowest)))
    return Curve(f"best {'feasible ' * is_constrained}{labels.objective}", points)


def _typical(run: Snapshot, rounds: dict[int, list[Evaluation]]) -> list[Curve]:
    """The journal has the iterates of the leading start alone. These show the others at work."""
    labels = run.problem.labels
    values = [(n, labels.shown(median_low(e.fun for e in each))) for n, each in rounds.items()]
    violations = [(n, median_low(e.maxcv for e in each)) for n, each in rounds.items()]
    return [
        Curve(f"median {labels.objective} of each round", values),
        Curve("median violation of each round", violations, is_logarithmic=True),
    ]


def _to_the_end(curve: Curve, nrounds: int) -> Curve:
    """Of several values after one round, the last stands."""
    values = dict(curve.points)
    if (last := curve.points[-1])[0] < nrounds:
        values[nrounds] = last[1]
    return replace(curve, points=list(values.items()))

"""From a search's front to the records and the fields that the user gets."""

from dataclasses import replace
from typing import Any

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation, Layout
from parmin.problem.front import Front, FrontRecord, knee
from parmin.problem.problem import Problem
from parmin.problem.results import Status, Verdict
from parmin.solver.parts.translation import Image
from parmin.solver.search.pareto.so_far import slopes_of

NEARLY_ACTIVE = 1e4
"""Where the check has not told, a limit is active within so many times its allowance."""


class Fronts:
    """Those of one pass of the search."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.latest = Front()
        self.history: list[FrontRecord] = []

    def note(self, front: Front, nrounds: int) -> FrontRecord | None:
        """The record of it, if it is news."""
        designs = (replace(each, evaluation=_original(each.evaluation)) for each in front.designs)
        self.latest = replace(front, designs=tuple(designs))
        if not self.latest.designs:
            return None
        record = self._record(nrounds, len(self.latest.designs[0].evaluation.layout.objectives))
        last = self.history[-1] if self.history else None
        if (
            last
            and np.array_equal(last.x, record.x)
            and np.array_equal(last.checked, record.checked)
        ):
            return None
        self.history.append(record)
        return record

    def describe(self, verdict: Verdict, layout: Layout) -> dict[str, Any]:
        """The fields of a result that are about the latest front."""
        front, names = self.latest, layout.objectives or self._problem.labels.objectives
        record = self._record(0, len(names) or 2)
        values = np.reshape([each.evaluation.values for each in front.designs], (-1, layout.size))
        active = np.reshape([self._active(row) for row in range(len(values))], values.shape)
        is_cut = verdict.status in (Status.BUDGET, Status.INTERRUPTED)
        return {
            "x": record.x,
            "fun": record.fun,
            "names": list(self._problem.labels.variables),
            "objectives": list(names),
            "success": verdict.status is Status.SOLVED,
            "status": verdict.status,
            "message": verdict.message + _so_far(record) * is_cut,
            "slopes": slopes_of(front, record.fun),
            "knee": knee(record.fun),
            "checked": record.checked,
            "precision": front.precision if record.checked.any() else np.nan,
            "gaps": list(front.gaps),
            "maxcv": layout.violations(values).max(axis=1),
            "constraints": dict(zip(layout.names[1:], values.T[1:], strict=True)),
            "active": dict(zip(layout.names[1:], active.astype(bool).T[1:], strict=True)),
            "nit": max(len(self.history) - 1, 0),
            "history": self.history,
        }

    def _active(self, row: int) -> Array:
        design, allowance = self.latest.designs[row], self.latest.allowance
        evaluation, near = (
            design.evaluation,
            0.0 if allowance is None else NEARLY_ACTIVE * allowance,
        )
        is_active = (evaluation.values <= near) | evaluation.layout.is_eq
        return np.asarray(is_active if design.active is None else is_active | design.active, float)

    def _record(self, nrounds: int, m: int) -> FrontRecord:
        simulation, designs = self._problem.simulation, self.latest.designs
        x = [simulation.expand(each.evaluation.x) for each in designs]
        fun = np.array([each.evaluation.objectives for each in designs]).reshape(-1, m)
        checked = np.array([each.is_checked for each in designs], bool)
        return FrontRecord(np.reshape(x, (-1, len(simulation.start))), fun, nrounds, checked)


def _original(evaluation: Evaluation) -> Evaluation:
    """In the caller's variables."""
    return evaluation.original if isinstance(evaluation, Image) else evaluation


def _so_far(record: FrontRecord) -> str:
    if not len(record.x):
        return " No feasible design has been found yet."
    checked = f"{record.checked.sum()} of its {len(record.x)} designs"
    return f" This is the front so far; {checked} were checked."

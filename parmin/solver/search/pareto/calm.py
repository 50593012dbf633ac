"""Whether a front has stood still for long enough that its designs are worth checking."""

import numpy as np
from scipy.spatial.distance import cdist

from parmin.problem.arrays import Array
from parmin.problem.plan import Plan
from parmin.solver.check.tolerance import front_precision
from parmin.solver.search.pareto.archive import Survey
from parmin.solver.search.pareto.ranges import leads
from parmin.solver.search.pareto.spacing import spacing

HOLE = 0.7
"""In spacings, how far from the known front a new point must be to end its calm."""
UPSET = 3.0
"""In precisions, the advance that ends even a long calm. Among many tries, one gains a little by
chance, and the checks see to that."""
PATIENCE = 6
"""While nothing is feasible, the least violation may fail to halve for so many times as long."""


class Calm:
    def __init__(self, plan: Plan, points: int, least: int) -> None:
        """It takes at `least` so many tries."""
        self._points, self._precision = points, front_precision(plan.tol)
        self._enough = max(least, points // 2)
        self._enough_if_infeasible = PATIENCE * max(least, plan.n_workers)
        self._moved: Survey | None = None
        self._tries = 0

    def count(self) -> None:
        """A point has been tried."""
        self._tries += 1

    def holds(self, survey: Survey) -> bool:
        return self._tries >= (self._enough if len(survey.front) else self._enough_if_infeasible)

    def note(self, now: Survey) -> float:
        """Returns by how many precisions the front has advanced since it last moved."""
        before, advance = self._moved or now, 0.0
        if len(before.front) and len(now.front):
            old, new = now.shares[before.front], now.shares[now.front]
            beaten = -leads(old, new).min()
            extended = (old.min(axis=0) - new.min(axis=0)).max()
            advance = float(beaten / self._precision)
            notable = self._precision * np.clip(self._tries / self._enough, 1.0, UPSET)
            has_moved = max(beaten, extended) > notable or self._fills_hole(old, new)
        else:
            has_moved = len(now.front) or now.breach.min() < before.breach.min() / 2
        if has_moved or not self._moved:
            self._moved, self._tries = now, 0
        return advance

    def _fills_hole(self, old: Array, new: Array) -> bool:
        """A tail that creeps on for next to no gain fills none."""
        wide = HOLE * spacing(new, self._points) + self._precision
        is_far = cdist(new, old).min(axis=1) > wide
        is_within = np.all(new <= old.max(axis=0), axis=1)
        return bool(np.any(is_far & (is_within | (leads(new, old) > self._precision))))

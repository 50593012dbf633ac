"""Ending a run that has gained nothing that matters for as long as it took to get there."""

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE
from parmin.problem.plan import Plan

LEAST = 40
"""Sets of differences. A method that takes over at a minimum may need so many to show that."""

ITERATIONS = 5
"""An outer loop shows nothing until a subproblem ends, and may need a few to set its parameter."""

MATTERS = 10
"""A gain of so many times the tolerance is worth the wait, however slowly it has come."""


class Patience:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._least = plan, LEAST * plan.rounds(len(plan.start) + 1)
        self.rounds = self._rounds_to_record = self._idle_reports = self._granted = self._earned = 0
        self._record: Evaluation | None = None
        self._seen: set[int] = set()

    def note(self, evaluations: list[Evaluation]) -> None:
        """Methods ask for some points ahead and again, which costs no round."""
        new = {hash(each.x.tobytes()) for each in evaluations} - self._seen
        self._seen |= new
        self.rounds += self._plan.rounds(len(new))

    def consider(self, point: Evaluation, allowance: Array) -> None:
        """A point sets a record if it is clearly lower, or has half the violation."""
        record = self._record or point
        has_fallen = point.fun < record.fun - MATTERS * allowance[OBJECTIVE]
        was_violated = record.violations > MATTERS * allowance
        has_mended = np.any(was_violated & (point.violations < record.violations / 2))
        self._idle_reports += 1
        if has_fallen or has_mended or not self._record:
            self._record, self._rounds_to_record = point, self.rounds
            self._idle_reports, self._earned = 0, self.rounds

    def hurry(self) -> None:
        """A restart is waiting, so the time that it took to get here earns none more."""
        self._earned = 0

    def grant(self) -> None:
        """A method that takes over has some time of its own, however long the others have idled."""
        self._granted = self.rounds + self._least // 2

    @property
    def idle_rounds(self) -> int:
        return self.rounds - self._rounds_to_record

    @property
    def is_exhausted(self) -> bool:
        is_long = self.idle_rounds > max(self._earned, self._least)
        return is_long and self._idle_reports >= ITERATIONS and self.rounds > self._granted

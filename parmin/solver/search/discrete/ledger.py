"""What one search has evaluated, and what it has found out about each assignment."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from parmin.problem.arrays import Array, Mask
from parmin.problem.evaluation import Cause, Evaluation, Failure
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, evaluate
from parmin.solver.control.history import History
from parmin.solver.parts.sentinels import Sentinels
from parmin.solver.search.discrete.lattice import Assignment, Lattice

HUGE = 1e9
"""A smaller round number may well be true here, as the price of one more machine is."""


class Evidence(Enum):
    """Why an assignment is not taken to be better than the best."""

    VALUE = auto()
    """It was evaluated, and there are no continuous variables to adjust."""
    BOUND = auto()
    """The slopes in its continuous variables leave too little to gain."""
    SOLVE = auto()
    """Its continuous variables were optimized, or found unable to meet the constraints."""
    ATTEMPT = auto()
    """They were improved as far as the method could, but not shown to be optimal."""
    REGRESSION = auto()
    """It differs from the best by less than the random error, and a fit over both sees no gain."""
    FAILURE = auto()
    """The simulation gave no outputs there."""
    BARRED = auto()
    """A `keep_feasible` constraint does not hold there."""

    @classmethod
    def of(cls, failure: Failure | None) -> "Evidence":
        if failure is None:
            return cls.VALUE
        return cls.BARRED if failure.cause is Cause.BARRED else cls.FAILURE


class Ledger:
    def __init__(self, plan: Plan, lattice: Lattice, history: History) -> None:
        self.plan, self.lattice, self.history = plan, lattice, history
        self.closed: dict[Assignment, Evidence] = {}
        """The assignments that need not be tried again."""
        self.regressed: tuple[Array, Mask] | None = None
        """Under random error: a point, and the variables that were relaxed to find it."""
        self.evaluations: dict[bytes, Evaluation] = {}
        self.blur = np.zeros(len(plan.start))
        """In scales: the spacing in each continuous variable that shows through the noise."""
        self._sentinels = Sentinels()

    def evaluate(
        self, points: Sequence[Array], derivatives: bool = True
    ) -> Steps[list[Evaluation]]:
        """Each point is asked for once, so that the answer to it stays the same."""
        new = {x.tobytes(): x for x in points if x.tobytes() not in self.evaluations}
        for key, answer in zip(new, (yield from evaluate(new.values(), derivatives)), strict=True):
            self.evaluations.setdefault(key, answer)
            if not self.lattice.is_continuous.any():
                self.close(answer.x, Evidence.of(answer.failure))
        return [self.evaluations[x.tobytes()] for x in points]

    def sample(self, points: Sequence[Array]) -> Steps[list[Evaluation]]:
        """For differences. A huge number that marks an invalid point would ruin them."""
        answers = yield from self.evaluate(points, derivatives=False)
        pairs = zip(answers, self._sentinels.screened(answers), strict=True)
        return [screened if np.abs(raw.values).max() >= HUGE else raw for raw, screened in pairs]

    def close(self, x: Array, evidence: Evidence) -> None:
        self.closed[self.lattice.assignment(x)] = evidence

    def evidence(self, x: Array) -> Evidence | None:
        if self.regressed:
            centre, relaxed = self.regressed
            if np.all((x == centre) | relaxed | self.lattice.is_continuous):
                return Evidence.REGRESSION
        return self.closed.get(self.lattice.assignment(x))

    def is_open(self, x: Array) -> bool:
        return self.evidence(x) is None

"""What one search has evaluated, and what it has found out about each assignment."""

from collections.abc import Sequence
from enum import Enum, auto

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Cause, Evaluation, Failure
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, evaluate
from parmin.strategy.discrete.lattice import Assignment, Lattice
from parmin.strategy.sentinels import Sentinels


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
    def __init__(self, plan: Plan, lattice: Lattice) -> None:
        self.plan, self.lattice = plan, lattice
        self.closed: dict[Assignment, Evidence] = {}
        """The assignments that need not be tried again."""
        self.evaluations: dict[bytes, Evaluation] = {}
        self._sentinels = Sentinels()

    def evaluate(
        self, points: Sequence[Array], derivatives: bool = True
    ) -> Steps[list[Evaluation]]:
        """Each point is asked for once, so that the answer to it stays the same."""
        new = {x.tobytes(): x for x in points if x.tobytes() not in self.evaluations}
        answers = yield from evaluate(new.values(), derivatives)
        # A huge number would ruin the model, but true or not, it shows the point to be no better.
        for key, screened in zip(new, self._sentinels.screened(answers), strict=True):
            self.evaluations.setdefault(key, screened)
        if not self.lattice.is_continuous.any():
            for answer in answers:
                self.close(answer.x, Evidence.of(answer.failure))
        return [self.evaluations[x.tobytes()] for x in points]

    def sample(self, points: Sequence[Array]) -> Steps[list[Evaluation]]:
        """For differences, which have no use for the caller's derivatives."""
        return self.evaluate(points, derivatives=False)

    def close(self, x: Array, evidence: Evidence) -> None:
        self.closed[self.lattice.assignment(x)] = evidence

    def is_open(self, x: Array) -> bool:
        return self.lattice.assignment(x) not in self.closed

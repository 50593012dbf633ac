"""Notices when a simulation may have stopped working altogether."""

from collections import Counter

from parmin.problem.evaluation import Cause, Evaluation

NOT_FINITE_WEIGHT = 0.25
"""NaN is how a model says "not here", so a row of them is weaker evidence than a row of errors."""

FEWEST, ROUNDS = 8, 2
"""So many failures in a row, or so many rounds of them if that is more, raise a doubt."""

COLD_START = 4
"""Before any success, this many times more are allowed: the method is looking for a start."""


class Health:
    def __init__(self, n_workers: int) -> None:
        self._limit = max(FEWEST, ROUNDS * n_workers)
        self._reasons: Counter[str] = Counter()
        self._weight = 0.0
        self._has_worked = False

    def note(self, evaluation: Evaluation) -> None:
        if failure := evaluation.failure:
            self._reasons[failure.reason] += 1
            self._weight += NOT_FINITE_WEIGHT if failure.cause is Cause.NOT_FINITE else 1
        else:
            self._reasons.clear()
            self._weight, self._has_worked = 0.0, True

    def is_doubtful(self, giving_up: bool) -> bool:
        """It takes less if the method is giving up, since the failures may be why."""
        if not self._has_worked:
            return self._weight >= COLD_START * self._limit
        return self._weight >= (1 if giving_up else self._limit)

    @property
    def diagnosis(self) -> str:
        count, reason = self._reasons.total(), self._reasons.most_common(1)[0][0]
        if not self._has_worked:
            return f"All {count} evaluations failed: {reason}. Check the function at x0."
        return (
            f"The last {count} evaluations all failed, even at a point that had worked: {reason}. "
            "Remove the cause and run again."
        )

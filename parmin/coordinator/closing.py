"""Tells a search when to wind up. That depends on the budget, so the journal keeps the answer."""

from parmin.coordinator.budget import Budget
from parmin.coordinator.journal.keeper import Keeper
from parmin.problem.requests import Reserve


class Closing:
    """A run that is resumed with more to spend winds up where it did before, and then goes on."""

    def __init__(self, budget: Budget, keeper: Keeper | None) -> None:
        self._budget, self._keeper = budget, keeper
        self._is_due = False

    def is_due(self, reserve: Reserve) -> bool:
        keeper = self._keeper
        if keeper and (recorded := keeper.closing(self._is_due)) is not None:
            self._is_due = recorded
            return recorded
        if self._budget.is_limited:
            is_due = not self._budget.covers(reserve.rounds, reserve.evaluations)
        else:
            is_due = reserve.is_content
        if keeper and is_due != self._is_due:
            keeper.note_closing(is_due)
        self._is_due = is_due
        return is_due

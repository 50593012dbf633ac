"""The history of many solves at once: of their iterates, those that beat all before them."""

from dataclasses import replace
from functools import partial

from parmin.problem.requests import Steps
from parmin.problem.results import Iterate
from parmin.solver.check.tolerance import NOISE_ALLOWED
from parmin.solver.control.history import History, announce, rank


class Leader:
    def __init__(self, history: History) -> None:
        self.history = history
        self.best: Iterate | None = None
        self.lowest: dict[int | None, float] = {}
        """The least feasible value that each start has surely reached."""

    def part(self, start: int) -> History:
        return self.history.part(partial(self.publish, start))

    def publish(self, start: int | None, iterate: Iterate) -> Steps[None]:
        """A point that no solve has reached has no `start`."""
        violation, fun = rank(iterate)
        fun += NOISE_ALLOWED * (iterate.fun_error or 0.0)
        if not violation:
            self.lowest[start] = min(self.lowest.get(start, fun), fun)
        if self.best is None:
            leads = not start  # The history begins with the caller's own start.
        elif iterate.fun_error is not None and start == self.best.start:
            leads = True  # A fresh estimate replaces the last, lest the luckiest stand.
        else:
            leads = (violation, fun) < rank(self.best)
        iterate = replace(iterate, start=start, leads=leads)
        if not leads:
            return announce(iterate)
        self.best = iterate
        return self.history.record(iterate)

"""The solve that checks the search's best point, and the budget that is kept back for it."""

from dataclasses import replace
from math import inf

from parmin.problem.plan import Plan
from parmin.problem.requests import Reserve, Standing, Steps
from parmin.problem.results import Iterate, Status, Verdict
from parmin.solver.control.history import rank
from parmin.solver.control.solve import Solver
from parmin.solver.search.global_search.wording import TOO_LATE
from parmin.solver.search.leader import Leader
from parmin.solver.search.minima import Minima, doubt

LAST_SOLVE = 10
"""The sets of differences that are kept back to finish a solve, beside its check."""
LAST_STEPS = 2
"""Those that suffice once there is a checked minimum to fall back on."""


class LastSolve:
    def __init__(self, solve: Solver, plan: Plan, minima: Minima, leader: Leader) -> None:
        self._solve, self._plan, self._minima, self._leader = solve, plan, minima, leader
        self.verdict: Verdict | None = None
        """Of the latest check."""
        self._to_beat = inf
        self.restart_cost = 0
        """The evaluations that the best solve's method needs to find its feet at a minimum."""

    def is_near(self, is_content: bool) -> Steps[bool]:
        """Whether what is left would no more than finish and check a solve."""
        sets = LAST_SOLVE + self.restart_cost // (len(self._plan.start) + 1)
        return self._is_short_of(sets, is_content)

    def is_over(self, is_content: bool) -> Steps[bool]:
        return self._is_short_of(LAST_STEPS, is_content)

    def unchecked(self) -> Iterate | None:
        """The best point, unless the latest check has dealt with it."""
        best, minimum = self._leader.best, self._minima.best
        assert best
        if minimum and (0.0, minimum.fun - doubt(minimum.iterate)) <= rank(best):
            best = minimum.iterate
        return best if not self.verdict or rank(best) < (0.0, self._to_beat) else None

    def check(self, best: Iterate, start: int) -> Steps[None]:
        """A solve from there, on all the workers and in the caller's own scales."""
        if (earlier := self.verdict) and earlier.status is Status.SOLVED:
            yield Standing(replace(earlier, message=f"{earlier.message} {TOO_LATE}"))
        verdict = yield from self._solve(self._plan, best.evaluation.x, self._leader.part(start))
        yield Standing(None)
        if (end := verdict.iterate) and verdict.status is Status.SOLVED:
            yield from self._minima.announce(self._minima.at(end), start, end, checked=True)
        feasible = [each for each in (best, end, self._leader.best) if each and not rank(each)[0]]
        self._to_beat = min((each.evaluation.fun - doubt(each) for each in feasible), default=inf)
        self.verdict = verdict

    def _is_short_of(self, sets: int, is_content: bool) -> Steps[bool]:
        """Of one more round, then so many sets of differences, and a check."""
        plan, n = self._plan, len(self._plan.start)
        check = (n + 1) * (n + 2)
        rounds = sets * plan.rounds(n + 1) + plan.rounds(check)
        evaluations = rounds * min(plan.n_workers, check) + plan.n_workers
        is_short: bool = yield Reserve(rounds, evaluations, is_content)
        return is_short

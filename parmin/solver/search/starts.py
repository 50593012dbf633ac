"""Solving from several points at once, in shared rounds."""

from dataclasses import replace
from functools import partial

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.objective import OBJECTIVE
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, merge
from parmin.problem.results import Iterate, Status, Verdict
from parmin.solver.check.tolerance import NOISE_ALLOWED
from parmin.solver.control.history import History, announce, rank
from parmin.solver.control.solve import Solver
from parmin.solver.parts.domain import Domain, Sample
from parmin.solver.parts.replicates import estimated_anew
from parmin.solver.search.warm_start import warm_starts


def multistart(solve: Solver, count: int, maxiter: int, plan: Plan) -> Steps[Verdict]:
    """The best verdict. Of the iterates, those that beat all before them make the history."""
    history, starts = History(maxiter), [plan.start]
    if count > 1 and len(plan.start):
        starts += Sample(Domain.of(plan)).take(count - 1)
    if plan.earlier and len(plan.start):
        starts = yield from warm_starts(plan, starts, history)
    if len(starts) == 1:
        return (yield from solve(plan, starts[0], history))
    each, leader = plan.for_searches(len(starts), "subproblem"), _Leader(history, len(starts))
    each = replace(each, grain=plan.grain if plan.grain != "auto" else "evaluation")
    if plan.asynchronous:
        each = replace(each, share=lambda: plan.split(leader.running).n_workers)
    verdicts = yield from merge(leader.run(solve, each, x, k) for k, x in enumerate(starts))
    ranked = [verdict for verdict in verdicts if verdict.iterate]
    best = min(ranked, key=_standing, default=verdicts[0])
    # A start that ended unsolved may still have gone clearly lower than any minimum.
    for verdict, lowest in zip(verdicts, leader.lowest, strict=True):
        if best.status is Status.SOLVED and verdict.status is not Status.SOLVED:
            assert best.iterate and best.iterate.assessment
            if lowest < best.iterate.evaluation.fun - best.iterate.assessment.allowance[OBJECTIVE]:
                return replace(verdict, iterate=None)
    if best.iterate and best.iterate.fun_error is not None:  # The lowest estimate may be lucky.
        return replace(best, iterate=(yield from estimated_anew(plan.n_workers, best.iterate, 1)))
    return best


class _Leader:
    def __init__(self, history: History, count: int) -> None:
        self._history = history
        self.lowest = np.full(count, np.inf)
        """The least feasible value that each start has reached."""
        self.running = count
        self._best: Iterate | None = None
        self._start = 0

    def run(self, solve: Solver, plan: Plan, x: Array, start: int) -> Steps[Verdict]:
        verdict = yield from solve(plan, x, self._history.part(partial(self._publish, start)))
        self.running -= 1
        yield verdict
        return verdict

    def _publish(self, start: int, iterate: Iterate) -> Steps[None]:
        iterate = replace(iterate, start=start, leads=self._leads(iterate, start))
        return self._history.record(iterate) if iterate.leads else announce(iterate)

    def _leads(self, iterate: Iterate, start: int) -> bool:
        violation, fun = rank(iterate)
        doubt = NOISE_ALLOWED * (iterate.fun_error or 0.0)
        if not violation:
            self.lowest[start] = min(self.lowest[start], fun + doubt)
        if self._best is None:
            leads = start == 0  # The history begins with the caller's own start.
        elif iterate.fun_error is not None and start == self._start:
            leads = True  # A fresh estimate replaces the last, lest the luckiest stand.
        else:
            leads = (violation, fun + doubt) < rank(self._best)
        if leads:
            self._best, self._start = iterate, start
        return leads


def _standing(verdict: Verdict) -> tuple[bool, float, float]:
    assert verdict.iterate
    return verdict.status not in (Status.SOLVED, Status.UNBOUNDED), *rank(verdict.iterate)

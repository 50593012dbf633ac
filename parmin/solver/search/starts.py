"""Solving from several points at once, in shared rounds."""

from dataclasses import replace

from parmin.problem.arrays import Array
from parmin.problem.objective import OBJECTIVE
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, merge
from parmin.problem.results import Status, Verdict
from parmin.solver.control.history import History, rank
from parmin.solver.control.solve import Solver
from parmin.solver.parts.domain import Domain, Sample
from parmin.solver.parts.replicates import estimated_anew
from parmin.solver.parts.scaling import first_scales
from parmin.solver.search.leader import Leader
from parmin.solver.search.minima import Minima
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

    leader, minima = Leader(history), Minima(Domain.of(plan), first_scales(plan.start, plan.box))
    running = set(range(len(starts)))
    each = plan.for_searches(len(starts), "subproblem")
    each = replace(each, grain=plan.grain if plan.grain != "auto" else "evaluation")
    if not plan.delegates(len(starts), "subproblem"):
        each = replace(each, share=lambda: plan.split(len(running)).n_workers)

    def run(start: int, x: Array) -> Steps[Verdict]:
        verdict = yield from solve(each, x, leader.part(start))
        running.remove(start)
        if (end := verdict.iterate) and verdict.status is Status.SOLVED:
            yield from minima.announce(minima.at(end), start, end, checked=True)
        return verdict

    verdicts = yield from merge(run(start, x) for start, x in enumerate(starts))
    ranked = [verdict for verdict in verdicts if verdict.iterate]
    best = min(ranked, key=_standing, default=verdicts[0])
    # A start that ended unsolved may still have gone clearly lower than any minimum.
    for start, verdict in enumerate(verdicts):
        if best.status is Status.SOLVED and verdict.status is not Status.SOLVED:
            assert best.iterate and best.iterate.assessment
            lowest = leader.lowest.get(start, float("inf"))
            if lowest < best.iterate.evaluation.fun - best.iterate.assessment.allowance[OBJECTIVE]:
                return replace(verdict, iterate=None)
    if best.iterate and best.iterate.fun_error is not None:  # The lowest estimate may be lucky.
        best = replace(best, iterate=(yield from estimated_anew(plan.n_workers, best.iterate, 1)))
    return _with_tally(best, minima, len(starts)) if best.status is Status.SOLVED else best


def _with_tally(verdict: Verdict, minima: Minima, starts: int) -> Verdict:
    """By Good and Turing, the chance that one more start finds a new minimum is about the share of
    those that found one alone.
    """
    said = [verdict.message, minima.tally(starts, "start")]
    if any(len(each.starts) == 1 for each in minima):
        said.append('More minima are likely; starts="auto" searches for them.')
    return replace(verdict, message=" ".join(said))


def _standing(verdict: Verdict) -> tuple[bool, float, float]:
    assert verdict.iterate
    return verdict.status not in (Status.SOLVED, Status.UNBOUNDED), *rank(verdict.iterate)

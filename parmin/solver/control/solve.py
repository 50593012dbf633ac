"""One local solve: a descent, and any restarts that its ending calls for."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, filtered
from parmin.problem.results import Status, Verdict
from parmin.solver.control.descent import Course, Descent
from parmin.solver.control.history import History
from parmin.solver.control.interior import InteriorPromise
from parmin.solver.control.restarts import RULES
from parmin.solver.control.start import Start
from parmin.solver.control.strategy import Strategy
from parmin.solver.parts.change_of_variables import ChangeOfVariables
from parmin.solver.parts.sentinels import Sentinels
from parmin.solver.parts.translation import translated

Solver: TypeAlias = Callable[[Plan, Array, History], Steps[Verdict]]
"""From one start."""


def solve_locally(strategy: Strategy, plan: Plan, x: Array, history: History) -> Steps[Verdict]:
    course = Course(strategy, history, x, plan.box, InteriorPromise(strategy.entry.is_interior))
    return filtered(_solve(course, Start(plan, x)), Sentinels().screened)


def _solve(course: Course, start: Start) -> Steps[Verdict]:
    ended = yield from _descend(course, start)
    while restart := (yield from _restart(ended)):
        if restart.change:
            verdict = yield from _in_new_variables(course, restart, restart.change)
            if not (restart := _without_assumed_signs(course, restart, verdict)):
                return verdict
        again = yield from _descend(course, restart)
        if restart.is_rival and not _supersedes(again, ended):
            break
        ended = again

    verdict = ended.verdict
    if ended.start.fault:
        verdict = replace(verdict, message=f"{verdict.message} {ended.start.fault}")
    is_noisy = verdict.iterate and (verdict.iterate.noise or course.replicates.is_random)
    if verdict.iterate and is_noisy and verdict.status is not Status.SOLVED:
        # The point was chosen for its low value, which may have been luck.
        iterate = yield from course.replicates.averaged(start.plan, verdict.iterate)
        verdict = replace(verdict, iterate=iterate)
    return verdict


def _in_new_variables(course: Course, start: Start, change: ChangeOfVariables) -> Steps[Verdict]:
    plan = replace(start.plan, box=course.bounds)
    origin, promise = change.inner(course.origin), course.promise.translated(change)
    inner = replace(
        course, origin=origin, bounds=change.inner_box, promise=promise, is_logarithmic=True
    )
    solving = partial(
        _solve, inner, Start(change.inner_plan(plan), change.inner(start.x), start.fault)
    )
    history, before = course.history, course.history.best
    verdict = yield from translated(solving, change)
    if history.best and history.best is not before:
        history.best = change.outer_iterate(history.best)
    return change.outer_verdict(verdict)


def _without_assumed_signs(course: Course, start: Start, verdict: Verdict) -> Start | None:
    """A logarithm has kept a variable positive that need not be, so its end is only a start."""
    assert start.change
    is_assumed = start.change.box.lower > course.bounds.lower
    best = verdict.iterate or course.history.best
    if not (is_assumed.any() and best) or verdict.status in (Status.BUDGET, Status.UNBOUNDED):
        return None
    x = best.evaluation.x
    typical = np.where(start.change.is_log, x, start.plan.start)
    return Start(replace(start.plan, start=typical), x, start.fault)


def _descend(course: Course, start: Start) -> Steps[Descent]:
    descent = Descent(course, start)
    yield from filtered(descent.run(), _without_derivatives) if start.fault else descent.run()
    return descent


def _restart(ended: Descent) -> Steps[Start | None]:
    if ended.verdict.status is not Status.FAILED:
        for rule in RULES:
            if start := (yield from rule(ended)):
                return start
    return None


def _supersedes(rival: Descent, ended: Descent) -> bool:
    """A rival that was cut short leaves the doubt that it was meant to settle."""
    if rival.verdict.status is Status.FAILED:
        return False
    if rival.verdict.status in (Status.BUDGET, Status.UNBOUNDED):
        return True
    probes = ended.probes()
    probes.note([rival.model.centre])
    return rival.assessment.feasible and probes.gain > ended.assessment.allowance[OBJECTIVE]


def _without_derivatives(evaluations: list[Evaluation]) -> list[Evaluation]:
    return [
        replace(each, gradients={}, hessians={}, residual_jacobian=None) for each in evaluations
    ]

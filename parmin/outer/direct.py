"""An inner minimizer as a method of its own, for problems with bounds at most."""

from parmin.inner.minimizer import Goal, Minimizer
from parmin.models.merit import Objective
from parmin.outer.referee import Referee
from parmin.outer.subproblems import LoopOptions, Subproblems
from parmin.problem.errors import InputError
from parmin.problem.options import Options
from parmin.problem.requests import Steps
from parmin.problem.results import Verdict


def direct(referee: Referee, inner: type[Minimizer], options: Options) -> Steps[Verdict]:
    """An iteration is one step of the minimizer or, as a task on a worker, a run of them."""
    if len(referee.model.values) > 1:
        raise InputError(
            "this method takes bounds only, but the problem has constraints; use "
            'method="multipliers" with inner="chazan-miranker"'
        )
    plan = referee.plan
    whole = Subproblems(plan, inner, LoopOptions(accelerate=options.accelerate))
    minimizer = inner(plan, Objective(), Goal(), options.accelerate)
    while True:
        if plan.grain == "subproblem":
            model = yield from whole.solve(Objective(), referee.model, whole.goal())
            stuck = referee.idle > 1
        else:
            model = yield from minimizer.advance(referee.model)
            stuck = minimizer.is_stuck(model)
        promised = 0.0 if minimizer.idle_steps or referee.idle else minimizer.propose(model)[1]
        if verdict := (yield from referee.review(model, stuck=stuck, promised=promised)):
            return verdict
        if stuck:
            minimizer = inner(plan, Objective(), Goal(), options.accelerate)

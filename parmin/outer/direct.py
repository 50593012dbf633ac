"""An inner minimizer as a method of its own, for problems with bounds at most."""

from parmin.inner.minimizer import Goal, Minimizer
from parmin.inner.model_step import model_step
from parmin.models.merit import Objective
from parmin.outer.referee import Referee
from parmin.problem.errors import InputError
from parmin.problem.options import Options
from parmin.problem.requests import Steps
from parmin.problem.results import Verdict


def direct(referee: Referee, inner: type[Minimizer], options: Options) -> Steps[Verdict]:
    plan, idle_steps = referee.plan, 0
    if len(referee.model.values) > 1:
        raise InputError(
            "this method takes bounds only, but the problem has constraints; use "
            'method="multipliers" with inner="chazan-miranker"'
        )
    minimizer = inner(plan, Objective(), Goal(), options.accelerate)
    while True:
        before = referee.model
        model = yield from minimizer.step(before)
        idle_steps = 0 if minimizer.gain(before, model) > minimizer.noise(model) else idle_steps + 1
        stuck = minimizer.is_stuck(model, idle_steps)
        promised = model_step(minimizer.merit, model, plan.box, model.radius)[1]
        promising = not idle_steps and promised > 1e-2 * referee.assessment.allowance[0]
        if verdict := (yield from referee.review(model, stuck=stuck, promising=promising)):
            return verdict
        if stuck:
            minimizer, idle_steps = inner(plan, Objective(), Goal(), options.accelerate), 0

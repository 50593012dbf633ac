"""Solving an outer loop's subproblems: one at a time, or a ladder of them at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

from parmin.problem.arrays import Array
from parmin.problem.errors import require_between, require_count
from parmin.problem.options import Options
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps
from parmin.solver.check.jumps import JumpWatch
from parmin.solver.methods.inner.minimizer import Descent, Goal, Minimizer
from parmin.solver.parts.merit.function import Merit
from parmin.solver.parts.merit.subproblem import minimize_merit
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.trust_region import TrustRegion

M = TypeVar("M", bound=Merit)

ROUGHLY = Goal(share=0.03, steps=25)
"""An accelerated loop moves on once most of a subproblem's gain is in."""
CLOSELY = Goal(share=1e-6, steps=25)
"""A minimizer that cannot follow curves would not catch up on what it left undone."""
PLENTY = 5
"""Workers for each variable, which leave two rungs each enough for central differences."""
RUNG_STEPS = 2
"""The steps in which a higher rung must be solved, so that it does not hold up the first."""


@dataclass(frozen=True, kw_only=True)
class LoopOptions(Options):
    ladder: int | None = None
    """How many values of the method's parameter to try at once; by default, as many as pay."""
    inner_tol: float = 1e-8
    """Without acceleration, the norm of the gradient at which a subproblem is solved."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ladder is not None:
            require_count("ladder", self.ladder)
        require_between("inner_tol", self.inner_tol)


@dataclass(eq=False)
class Subproblems:
    plan: Plan
    inner: type[Minimizer]
    options: LoopOptions
    jumps: JumpWatch | None = field(init=False, default=None)
    """If a kink is to end a subproblem."""
    region: TrustRegion = field(init=False)
    has_failed: bool = field(init=False, default=False)
    """The latest was given up before it was solved."""

    def __post_init__(self) -> None:
        self.region = TrustRegion.of(self.plan)

    @property
    def allow_strides(self) -> bool:
        """Whether the method's parameter may move in great strides."""
        return self.options.accelerate and self.inner.follows_curves

    def rungs(self, ladder_pays: bool) -> range:
        """A second rung pays, in the methods where it does, once workers are plentiful."""
        plentiful = self.plan.n_workers >= PLENTY * (len(self.plan.start) + 1)
        return range(
            self.options.ladder or (2 if ladder_pays and self.allow_strides and plentiful else 1)
        )

    def goal(self, tolerance: float | None = None) -> Goal:
        tolerance = self.options.inner_tol if tolerance is None else tolerance
        if not self.options.accelerate:
            return Goal(tolerance, curvature=tolerance)
        return ROUGHLY if self.allow_strides else CLOSELY

    def solve(self, merit: Merit, model: Model, goal: Goal) -> Steps[Model]:
        (descent,) = yield from self._run([merit], model, goal)
        self.region, self.jumps, self.has_failed = descent.region, descent.jumps, not descent.solved
        return descent.model

    def climb(self, rungs: Sequence[M], model: Model, goal: Goal) -> Steps[list[tuple[M, Model]]]:
        """Each rung with its minimizer, up to the furthest solved soon, and at least the first."""
        if len(rungs) > 1:
            brief = replace(goal, steps=RUNG_STEPS) if self.options.accelerate else goal
            descents = yield from self._run(rungs, model, brief)
            furthest = max((k for k, descent in enumerate(descents) if descent.solved), default=0)
            model, solved, self.region, self.jumps = descents[furthest]
            if solved:
                self.has_failed = False
                return [(rungs[k], descents[k].model) for k in range(furthest + 1)]
        return [(rungs[0], (yield from self.solve(rungs[0], model, goal)))]

    def outputs_at_minimum(self, merit: Merit, model: Model) -> Array:
        """The outputs at the subproblem's minimum: by the model, if it was solved only roughly."""
        if not self.options.accelerate:
            return model.values
        step, _ = minimize_merit(
            merit, model, self.plan.box, min(self.region.radius, 0.1), reflects=True
        )
        return model.values_at(step)

    def _run(self, merits: Sequence[Merit], model: Model, goal: Goal) -> Steps[list[Descent]]:
        plan = self.plan.renewed().for_searches(len(merits), "subproblem")
        self.region.reopen()
        minimizers = [partial(self.inner, plan, merit, goal) for merit in merits]
        searches = [partial(_minimize, each, self.region, self.jumps, model) for each in minimizers]
        return self.plan.run_all(searches, "subproblem")


def _minimize(
    begin: Callable[[], Minimizer], region: TrustRegion, jumps: JumpWatch | None, model: Model
) -> Steps[Descent]:
    # A search may be begun more than once, and must ask for the same points each time.
    minimizer = begin()
    minimizer.region, minimizer.jumps = replace(region), jumps and replace(jumps)
    return minimizer.minimize(model)

"""What inner minimizers have in common: one loop, around each one's own step."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from parmin.problem.arrays import Array, Mask
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps
from parmin.solver.check.jumps import JumpWatch
from parmin.solver.check.unbounded import runs_off
from parmin.solver.parts.merit.function import Merit
from parmin.solver.parts.merit.subproblem import minimize_merit
from parmin.solver.parts.quadratic.hessians import Hessians
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.trial_step import LENGTHS, TrialStep
from parmin.solver.parts.trust_region import TrustRegion


@dataclass(frozen=True)
class Goal:
    """When a subproblem counts as solved, and how it may be approached."""

    gradient: float = 0.0
    """Enough, if the gradient's norm is at most this, in units of the variables' scales."""
    share: float = 0.0
    """Enough, if the gain still promised is at most this share of the gain made."""
    curvature: float = 0.0
    """How negative an eigenvalue, and how inactive a constraint, may be overlooked."""
    step: float = np.inf
    """The longest step allowed."""
    steps: int = 1000


class Descent(NamedTuple):
    model: Model
    solved: bool
    region: TrustRegion
    jumps: JumpWatch | None


@dataclass(eq=False)
class Minimizer(ABC):
    """The minimization of one merit function within the bounds."""

    follows_curves: ClassVar[bool] = True
    """Whether its steps can follow a curved constraint, however steep the merit is beside it."""

    plan: Plan
    merit: Merit
    goal: Goal
    region: TrustRegion = field(init=False)
    jumps: JumpWatch | None = field(init=False, default=None)
    """If it is to give up at a kink, because a method for kinks stands ready."""
    idle_steps: int = field(init=False, default=0)
    """The latest steps in a row that gained nothing."""
    _proposal: tuple[Hessians, float, Array, float] | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        self.region = TrustRegion.of(self.plan)

    @property
    def radius(self) -> float:
        return min(self.region.radius, self.goal.step)

    @abstractmethod
    def step(self, model: Model) -> Steps[Model]:
        """The model at a point that is no worse. It may be the same point."""

    def minimize(self, model: Model) -> Steps[Descent]:
        is_solved, model = yield from self._descend(model)
        return Descent(model, is_solved, self.region, self.jumps)

    def _descend(self, model: Model) -> Steps[tuple[bool, Model]]:
        first = model
        for _ in range(self.goal.steps):
            if self.is_done(model, self.gain(first, model)):
                return True, model
            before, model = model, (yield from self.advance(model))
            if self.jumps:
                yield from self.jumps.after(self.plan, before, model)
            if self.is_stuck(model) or runs_off(self.plan.box, first, model):
                return False, model
        return self.is_done(model, self.gain(first, model)), model

    def advance(self, model: Model) -> Steps[Model]:
        slope = self.merit.slope(model.values)
        weighted = (
            replace(model, weights=slope / slope[OBJECTIVE]) if slope[OBJECTIVE] > 0 else model
        )
        moved = yield from self.step(weighted)
        self.idle_steps = 0 if self.gain(model, moved) > self.noise(moved) else self.idle_steps + 1
        return moved

    def is_stuck(self, model: Model) -> bool:
        is_at_kink = bool(self.jumps and self.jumps.has_found_kink)
        return is_at_kink or self.region.has_collapsed(model) or self.idle_steps > 6

    def is_done(self, model: Model, gained: float) -> bool:
        doubt = np.abs(self.merit.slope(model.values)) @ model.known_error * model.scale
        gradient = np.maximum(np.abs(self.gradient(model)) - doubt, 0) * ~self.held(model)
        if np.linalg.norm(gradient) <= self.goal.gradient:
            # That is not enough on a saddle, where the model still promises a gain.
            promised = minimize_merit(self.merit, model, self.plan.box, min(self.radius, 1.0))[1]
            if promised <= self.goal.gradient + self.goal.curvature / 2 + self.noise(model):
                return True
        if self.idle_steps:  # The values confirm nothing more; ask whether the model expects any.
            return not model.implausible.any() and self.propose(model)[1] <= self.noise(model)
        return gained * self.goal.share > 0 and self.propose(model)[1] <= gained * self.goal.share

    def propose(self, model: Model) -> tuple[Array, float]:
        """The step to the model's minimum, and the gain that it promises."""
        known, radius = self._proposal, self.radius
        # Every update of the model makes new Hessians, and a change of its weights does not.
        if not (known and known[0] is model.hessians and known[1] == radius):
            step, promised = minimize_merit(self.merit, model, self.plan.box, radius, reflects=True)
            if promised <= self.noise(model):
                step, promised = minimize_merit(self.merit, model, self.plan.box, radius)
            known = self._proposal = model.hessians, radius, step, promised
        return known[2:]

    def try_lengths(self, trial: TrialStep) -> Steps[list[Evaluation]]:
        """The trial's step and its multiples, as far as the goal allows."""
        length = trial.model.length(trial.step)
        return trial.points(t * trial.step for t in LENGTHS if t * length <= self.goal.step)

    def gain(self, before: Model, after: Model) -> float:
        return self.merit.at(before.values) - self.merit.at(after.values)

    def noise(self, model: Model) -> float:
        return self.merit.noise(model.values, model.noise)

    def gradient(self, model: Model) -> Array:
        """The merit's gradient in units of the variables' scales."""
        return self.merit.slope(model.values) @ model.jacobian * model.scale

    def held(self, model: Model) -> Mask:
        return self.plan.box.blocks(model.x, self.gradient(model))

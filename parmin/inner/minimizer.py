"""What inner minimizers have in common: one loop, around each one's own step."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from parmin.inner.model_step import model_step
from parmin.models.merit import Merit
from parmin.models.model import Model
from parmin.problem.arrays import Array, Mask
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps

FAR = 1e15
"""A variable that has grown by this factor is running off to infinity."""


@dataclass(frozen=True)
class Goal:
    """When a subproblem counts as solved, and how it may be approached."""

    gradient: float = 0.0
    """Enough, if the gradient's norm is at most this, in units of the variables' sizes."""
    share: float = 0.0
    """Enough, if the gain still predicted is at most this share of the gain made."""
    curvature: float = 0.0
    """How negative an eigenvalue, and how inactive a constraint, may be overlooked."""
    step: float = np.inf
    """The longest step allowed."""
    steps: int = 1000


@dataclass(eq=False)
class Minimizer(ABC):
    """The minimization of one merit function within the bounds."""

    plan: Plan
    merit: Merit
    goal: Goal
    accelerate: bool = True

    @abstractmethod
    def step(self, model: Model) -> Steps[Model]:
        """The model at a point that is no worse. It may be the same point."""

    def is_stuck(self, model: Model, idle_steps: int) -> bool:
        """Whether to give up after so many steps in a row that gained nothing."""
        return model.radius < model.relative_noise**0.75 or idle_steps > 3

    def minimize(self, model: Model) -> Steps[Model]:
        first, idle_steps = model, 0
        for _ in range(self.goal.steps):
            if (
                self.is_done(model, self.gain(first, model))
                or model.length(model.x - first.x) > FAR
            ):
                break
            before, model = model, (yield from self.step(model))
            idle_steps = 0 if self.gain(before, model) > self.noise(model) else idle_steps + 1
            if self.is_stuck(model, idle_steps) or first.length(model.x - first.x) > FAR:
                break
        return model

    def is_done(self, model: Model, gained: float) -> bool:
        gradient = self.gradient(model) * ~self.held(model)
        doubt = np.abs(self.merit.slope(model.values)) @ np.nan_to_num(model.error, posinf=0.0)
        small = (
            np.linalg.norm(np.maximum(np.abs(gradient) - doubt * model.size, 0))
            <= self.goal.gradient
        )
        if not (small or self.goal.share):
            return False
        # A small gradient is not enough on a saddle, where the model still promises a gain.
        promised = model_step(self.merit, model, self.plan.box, max(model.radius, 1e-3))[1]
        allowed = self.goal.gradient + self.goal.curvature / 2 + self.noise(model) if small else 0.0
        return promised <= max(allowed, self.goal.share * gained)

    def gain(self, before: Model, after: Model) -> float:
        return self.merit.at(before.values) - self.merit.at(after.values)

    def noise(self, model: Model) -> float:
        return self.merit.noise(model.values, model.noise)

    def gradient(self, model: Model) -> Array:
        """The merit's gradient in units of the variables' sizes."""
        return self.merit.slope(model.values) @ model.jacobian * model.size

    def held(self, model: Model) -> Mask:
        """The variables that the gradient presses against a bound."""
        gradient, box = self.gradient(model), self.plan.box
        return ((model.x <= box.lower) & (gradient > 0)) | ((model.x >= box.upper) & (gradient < 0))

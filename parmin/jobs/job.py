"""A job: a model, what to vary, what to aim for, and how to solve."""

from dataclasses import dataclass

from parmin.coordinator.settings import Settings
from parmin.jobs.model import Limit, Model, ModelFunction
from parmin.problem.problem import Labels, Problem, build_problem


@dataclass(frozen=True)
class Variable:
    name: str
    start: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Job:
    model: Model
    variables: tuple[Variable, ...]
    objective: str
    maximize: bool
    limits: tuple[Limit, ...]
    settings: Settings
    workers: int | str

    @property
    def labels(self) -> Labels:
        names = tuple(variable.name for variable in self.variables)
        return Labels(names, self.objective, self.maximize)

    @property
    def function(self) -> ModelFunction:
        return ModelFunction(self.model, self.labels, self.limits)

    def problem(self) -> Problem:
        return build_problem(
            self.function,
            [variable.start for variable in self.variables],
            bounds=[(variable.lower, variable.upper) for variable in self.variables],
            labels=self.labels,
        )

"""A job: a model, what to vary, what to aim for, and how to solve."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from parmin.api import Solve
from parmin.coordinator.journal.identity import subject_of
from parmin.coordinator.journal.subject import Subject
from parmin.coordinator.settings import Settings
from parmin.jobs.constants import NO_CONSTANTS, Constants
from parmin.jobs.fit import Fit
from parmin.jobs.formulas import Formula
from parmin.jobs.model import Limit, Model, ModelFunction, aims
from parmin.jobs.objective import Objective
from parmin.problem.arrays import Array, as_array
from parmin.problem.cases import in_case
from parmin.problem.discrete import Allowed
from parmin.problem.errors import InputError
from parmin.problem.loss import Loss
from parmin.problem.problem import Labels, Problem, build_problem, digest, job_identity
from parmin.problem.scales import Scale
from parmin.programs.program import Program


@dataclass(frozen=True)
class Variable:
    name: str
    start: float
    lower: float
    upper: float
    scale: Scale = None
    allowed: Allowed | None = None
    is_integer: bool = False
    """The model gets it as one."""


@dataclass(frozen=True)
class Job:
    model: Model
    variables: tuple[Variable, ...]
    objective: Objective
    limits: tuple[Limit, ...]
    settings: Settings
    workers: int | str
    formulas: tuple[Formula, ...] = ()
    lists: tuple[str, ...] = ()
    """The names of the lists, each of whose entries is one of the `variables`."""
    constants: Constants = NO_CONSTANTS
    points: int | None = None
    """Of a front."""

    def __post_init__(self) -> None:
        for name in () if self.fit else ("intervals", "absolute_sigma"):
            if getattr(self.settings, name):
                raise InputError(
                    f'{name} is for a fit, as with fit = "signal" under [objective]; leave it out'
                )

    @property
    def fit(self) -> Fit | None:
        return self.objective.fit

    @property
    def labels(self) -> Labels:
        names, aim = tuple(variable.name for variable in self.variables), self.objective
        labels = Labels(names, aim.names[0], aim.names[0] in aim.maximized, self.lists)
        return (
            replace(labels, objectives=aim.names, maximized=aim.maximized)
            if aim.is_front
            else labels
        )

    @property
    def free_variables(self) -> int:
        return sum(variable.lower < variable.upper for variable in self.variables)

    @property
    def ample_workers(self) -> int:
        """Enough for a step, its central differences and some curvature, in one round."""
        return (2 * self.free_variables + 4) * (len(self.constants.cases) or 1)

    @property
    def used_outputs(self) -> list[str]:
        return aims(self.objective.names, self.fit, self.limits)

    @property
    def measured_outputs(self) -> list[str]:
        """Those that the used ones rest on, as the model gives them."""
        operands = [name for formula in self.formulas for name in formula.names]
        others = {
            *self.labels.variables,
            *self.lists,
            *self.constants.operands,
            *(formula.output for formula in self.formulas),
        }
        return [name for name in dict.fromkeys(self.used_outputs + operands) if name not in others]

    def counted_values(self, name: str, output: object) -> Array:
        """Those of an output that matter. Where a reading is missing, a fitted one may be NaN."""
        values = as_array(output, name).ravel()
        is_limited = any(limit.source == name for limit in self.limits)
        data = self.fit.data if self.fit and not is_limited else ()
        present = [flag for each in data if each.output == name for flag in each.present.tolist()]
        return values[np.array(present, bool)] if len(present) == values.size else values

    @property
    def function(self) -> ModelFunction:
        integers = frozenset(each.name for each in self.variables if each.is_integer)
        return ModelFunction(
            self.model, self.labels, self.limits, self.formulas, integers, self.fit, self.constants
        )

    @property
    def identity(self) -> str:
        """A digest of what defines an evaluation. Starts, bounds and settings do not."""
        return self._identity(self._model_identity)

    @property
    def _model_identity(self) -> str:
        """With cases, each has a digest of its constants, so that one can be added or changed."""
        if self.constants.cases or not self.constants.given:
            return self.model.identity
        return digest(self.model.identity, self.constants.digest(None))

    def _identity(self, model: str) -> str:
        limits = [(limit.name, limit.value) for limit in self.limits]
        fit = [self.fit.outputs, [each.digest for each in self.fit.data]] if self.fit else []
        formulas = [*self.function.parmin_formulas, *self.constants.formula_parts]
        return job_identity(model, self.labels, limits, [*formulas, *fit])

    def with_settings(self, **changes: Any) -> Self:
        return replace(self, settings=replace(self.settings, **changes))

    def with_run_dir(self, run_dir: Path) -> Self:
        """The job with its journal in `run_dir`, and its program, if any, working below it."""
        job = self.with_settings(run_dir=run_dir)
        if not isinstance(self.model, Program):
            return job
        return replace(job, model=self.model.working_in(run_dir / "evaluations"))

    def problem(self, is_recorded: bool | None = None) -> Problem:
        """Only one that `is_recorded` in a journal has an identity, for which every input file is
        read. By default the settings tell.
        """
        if is_recorded is None:
            is_recorded = bool(self.settings.run_dir or self.settings.reuse)
        function, cases = self.function, self.constants.cases
        problem = build_problem(
            function,
            [variable.start for variable in self.variables],
            bounds=[(variable.lower, variable.upper) for variable in self.variables],
            labels=self.labels,
            scale=[variable.scale for variable in self.variables],
            loss=self.fit.loss if self.fit else Loss.SQUARES,
            discrete=[each.allowed and each.allowed.given for each in self.variables],
            cases={name: name for name in cases} or None,
            combine=function.combine if cases else None,
            points=self.points,
        )
        digests = tuple(map(self.constants.digest, cases))
        simulation = replace(
            problem.simulation,
            steady_outputs=self._steady_outputs,
            cases=replace(problem.simulation.cases, digests=digests),
        )
        keys = "name", "output", "side", "value"
        limits = tuple({key: getattr(limit, key) for key in keys} for limit in self.limits)
        model = self._model_identity if is_recorded else None
        identity = None if model is None else self._identity(model)
        return replace(
            problem, simulation=simulation, identity=identity, limits=limits, model=model
        )

    def subject(self) -> Subject:
        """The problem as reports know it. They have no use for its digest."""
        return subject_of(replace(self.problem(is_recorded=False), identity="unknown"))

    def require_solvable(self) -> None:
        """Raises InputError for settings that cannot work with this problem."""
        Solve.of(self.problem(is_recorded=False), self.settings, None)

    @property
    def _steady_outputs(self) -> tuple[str, ...]:
        if not isinstance(self.model, Program):
            return ()
        used = {*self.used_outputs, *(name for each in self.formulas for name in each.names)}
        names = (name for name in self.model.steady_outputs if name in used)
        return tuple(
            in_case(name, case) for name in names for case in self.constants.cases or [None]
        )

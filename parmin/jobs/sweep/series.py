"""A job for each value of a sweep, and what their solves can share."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from parmin.jobs.job import Job
from parmin.jobs.overrides import Override
from parmin.problem.errors import InputError
from parmin.problem.problem import Problem
from parmin.solver.search.continuation import Leg, Relation

SHARED_KEYS = "workers", "run_dir", "reuse", "progress", "max_time"
"""Of [solver]. They are the sweep's, and not one value's."""


@dataclass(frozen=True)
class Series:
    overrides: Sequence[Override]
    jobs: Sequence[Job]

    def __post_init__(self) -> None:
        table, *keys = self.overrides[0].path
        if table == "solver" and (not keys or keys[0] in SHARED_KEYS):
            raise InputError(f"{self.key} holds for a whole sweep; give it one value, with --set")
        if any(job.points for job in self.jobs):
            raise InputError(
                "a sweep needs one objective, and this job asks for a front; keep one, as with "
                "--set objective.minimize=NAME"
            )

    @property
    def key(self) -> str:
        return self.overrides[0].key

    @property
    def values(self) -> list[Any]:
        return [each.value for each in self.overrides]

    @cached_property
    def problems(self) -> list[Problem]:
        return [job.problem(is_recorded=True) for job in self.jobs]

    @cached_property
    def relation(self) -> Relation:
        """A sweep of starts or settings compares runs, so each must be made from its own start."""
        path, side = self.overrides[0].path, self.overrides[0].side
        is_start = path[0] == "variables" and path[2:] == ("start",)
        if path[0] == "solver" or is_start or len({job.labels.variables for job in self.jobs}) > 1:
            return Relation.APART
        if side and not any(isinstance(value, list) for value in self.values):
            return Relation.TIGHTENING if side == "lower" else Relation.LOOSENING
        return Relation.ALIKE

    @property
    def begins_alike(self) -> bool:
        """Whether the model is called with the same input at every job's start."""
        inputs = {
            (each.model, each.simulation.cases.digests, each.simulation.start.tobytes())
            for each in self.problems
        }
        return len(inputs) == 1

    def wave(self, legs: Iterable[Leg], n_workers: int) -> list[Leg]:
        """As many as the workers can serve in full. None repeats another's first points."""
        wave: list[Leg] = []
        for leg in islice(legs, n_workers):
            if not any(self._overlap(each, leg) for each in wave):
                if wave and sum(map(self._appetite, [*wave, leg])) > n_workers:
                    break
                wave.append(leg)
        return wave

    def _appetite(self, leg: Leg) -> float:
        """The workers beyond which a solve gains little."""
        job = self.jobs[leg.place]
        starts = job.settings.starts if leg.start is None else 1
        if starts == "auto" or job.settings.n_workers != self.jobs[0].settings.n_workers:
            return math.inf
        return job.ample_workers * starts

    def _overlap(self, leg: Leg, other: Leg) -> bool:
        if self.relation is Relation.APART:
            return False
        one, another = [
            self.problems[each.place].simulation.start if each.start is None else each.start
            for each in (leg, other)
        ]
        is_same_model = self.problems[leg.place].model == self.problems[other.place].model
        return leg.place == other.place or (is_same_model and np.array_equal(one, another))

"""The problem of a run, as its journal describes it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from parmin.coordinator.journal.measurements import parse_measurements
from parmin.problem.arrays import Array, Mask
from parmin.problem.discrete import Discrete, parse_allowed
from parmin.problem.measurements import Measurements
from parmin.problem.problem import Labels
from parmin.problem.scales import Scale


@dataclass(frozen=True, eq=False)
class Subject:
    """The problem of a run. Its arrays cover all the variables, the fixed ones too."""

    labels: Labels
    start: Array
    lower: Array
    upper: Array
    limits: list[dict[str, Any]]
    """A job's constraints: `name`, `output`, `side` and `value`."""
    identity: str | None
    """A job's digest of what defines an evaluation."""
    digest: str | None
    """A Python function's digest, which is only a hint."""
    scales: tuple[Scale, ...] = ()
    """Of the variables that are not fixed, if any has one."""
    model: str | None = None
    """Either digest without the limits and the aims. Version 1 has none."""
    formulas: dict[str, str] = field(default_factory=dict)
    loss: str = "squares"
    discrete: Discrete = ()
    """Of the variables that are not fixed, if any is discrete."""
    measurements: tuple[Measurements, ...] = ()
    """What a job's outputs are fitted to."""
    cases: dict[str, str] = field(default_factory=dict)
    """By name and in order, a digest of what each gives the model."""
    points: int | None = None
    """The most designs of its front, if it has several objectives."""

    @cached_property
    def free(self) -> Mask:
        return self.lower < self.upper

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        names = tuple(map(str, given["variables"]))
        lists, objectives, maximized = (
            tuple(map(str, given.get(key, ()))) for key in ("lists", "objectives", "maximized")
        )
        labels = Labels(names, given["objective"], given["maximize"], lists, objectives, maximized)
        lower = np.array([-math.inf if low is None else low for low in given["lower"]], float)
        upper = np.array([math.inf if high is None else high for high in given["upper"]], float)
        start = np.array(given["start"], float)
        definition = given["limits"], given["identity"], given["digest"]
        discrete = tuple(
            parse_allowed(names[index], each, start[index], lower[index], upper[index])
            for index, each in zip(
                np.flatnonzero(lower < upper), given.get("discrete", ()), strict=False
            )
        )
        return cls(
            labels,
            start,
            lower,
            upper,
            *definition,
            tuple(given.get("scales", ())),
            given.get("model"),
            dict(given.get("formulas", {})),
            str(given.get("loss", cls.loss)),
            discrete,
            tuple(map(parse_measurements, given.get("measurements", ()))),
            {str(name): str(digest) for name, digest in given.get("cases", ())},
            int(given["points"]) if "points" in given else None,
        )

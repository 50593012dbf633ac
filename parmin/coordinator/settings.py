"""The keywords of `minimize` that say how to solve, checked once."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from typing import Any, Literal

from parmin.problem.arrays import EPSILON
from parmin.problem.constraints import require_callable
from parmin.problem.errors import (
    InputError,
    require_between,
    require_choice,
    require_count,
    require_flag,
)
from parmin.problem.loss import Loss
from parmin.problem.plan import GRAINS, Plan
from parmin.solver.search.uncertainty import Inference

LOOSEST = 0.5
"""Stands for a `tol` of 1 or more, which the start of any problem would pass."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    method: str | None = "auto"
    inner: str | None = None
    options: Mapping[str, Any] | None = None
    tol: float | None = None
    callback: Callable[..., Any] | None = None
    n_workers: int | None = None
    grain: str = "auto"
    asynchronous: bool = False
    starts: int | Literal["auto"] = 1
    seed: int = 0
    target: float | None = None
    max_rounds: int | None = None
    max_evaluations: int | None = None
    max_time: float | None = None
    noise: float | None = None
    eval_timeout: float | None = None
    isolate: bool = False
    retries: int = 1
    on_error: str = "skip"
    run_dir: str | PathLike[str] | None = None
    reuse: str | PathLike[str] | None = None
    progress: bool | None = None
    intervals: float | None = None
    absolute_sigma: bool = False

    def __post_init__(self) -> None:
        require_choice("grain", self.grain, GRAINS)
        _require_starts(self.starts)
        require_count("seed", self.seed, least=0)
        for name in ("n_workers", "max_rounds", "max_evaluations"):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name))
        if self.tol is not None and not (isinstance(self.tol, Real) and float(self.tol) >= 0):
            raise InputError(f"tol must be a number, at least 0, not {self.tol!r}")
        if self.target is not None:
            require_between("target", self.target, -math.inf)
        if self.noise not in (None, 0):
            require_between("noise", self.noise, 0, 1)
        for name in ("max_time", "eval_timeout"):
            if getattr(self, name) is not None:
                require_between(name, getattr(self, name))
        require_flag("asynchronous", self.asynchronous)
        require_flag("isolate", self.isolate)
        require_count("retries", self.retries, least=0)
        require_choice("value of on_error", self.on_error, ("skip", "raise"))
        for name, kind in ("run_dir", "a directory"), ("reuse", "a run directory or a CSV file"):
            path = getattr(self, name)
            is_path = isinstance(path, str | PathLike) and "\0" not in str(path)
            if path is not None and not (is_path and path):
                raise InputError(f"{name} must be the path of {kind}, not {path!r}")
        if self.callback is not None:
            require_callable(self.callback, "callback")
        if self.progress is not None:
            require_flag("progress", self.progress)
        if self.intervals is not None:
            _require_level(self.intervals)
        require_flag("absolute_sigma", self.absolute_sigma)

    def require_suited_to(self, loss: Loss) -> None:
        for name in ("intervals", "absolute_sigma"):
            if loss is Loss.MAX and getattr(self, name):
                raise InputError(
                    f'{name} cannot work with the loss "max", since a fit of the largest residual '
                    f"has no error bars; choose another loss, or leave {name} out"
                )

    def require_suited_to_front(self) -> None:
        if self.target is not None:
            raise InputError(
                "target cannot work with several objectives; leave it out, and put a limit on an "
                "objective to narrow its range"
            )
        for name in ("intervals", "absolute_sigma"):
            if getattr(self, name):
                raise InputError(f"{name} is for a fit, and a front is none; leave it out")

    def require_suited_to_cases(self) -> None:
        if self.asynchronous:
            raise InputError(
                "cases cannot work with asynchronous, which goes on without slow simulations, "
                "since a point needs all of its cases; turn asynchronous off"
            )
        if self.grain not in ("auto", "evaluation"):
            raise InputError(
                f"cases cannot work with the grain {self.grain!r}, since each case is a task of "
                "its own; leave grain out"
            )

    def require_room(self, cases: int, n_workers: int) -> None:
        """A result needs one point."""
        if (self.max_rounds or math.inf) < (rounds := math.ceil(cases / n_workers)):
            raise InputError(
                f"max_rounds is {self.max_rounds}, but the {cases} cases of one point take "
                f"{rounds} rounds with n_workers = {n_workers}; raise it"
            )

    @property
    def inference(self) -> Inference:
        return Inference(self.intervals and float(self.intervals), bool(self.absolute_sigma))

    @property
    def tolerance(self) -> float:
        if self.tol is None:
            return Plan.tol
        return LOOSEST if self.tol >= 1 else float(self.tol) or EPSILON


def _require_starts(starts: object) -> None:
    if isinstance(starts, str) and starts == "auto":
        return
    try:
        require_count("starts", starts)
    except InputError:
        raise InputError(
            f'starts must be a whole number, at least 1, or "auto", not {starts!r}'
        ) from None


def _require_level(level: object) -> None:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(
            f"intervals must be a confidence level above 0 and below 1, such as 0.95, not {level!r}"
        )

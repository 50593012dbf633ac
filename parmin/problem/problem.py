"""The one strict description of a problem."""

import hashlib
import json
import reprlib
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, KeysView, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from parmin.problem.arrays import Array, as_vector
from parmin.problem.box import Box
from parmin.problem.cases import parse_cases
from parmin.problem.constraints import (
    as_arguments,
    given_or_none,
    parse_constraints,
    require_callable,
)
from parmin.problem.discrete import Discrete, nearest_allowed, parse_discrete, tightened
from parmin.problem.errors import InputError, require_choice
from parmin.problem.front import require_points
from parmin.problem.loss import Loss
from parmin.problem.scales import Scale, parse_scales
from parmin.problem.simulation import Simulation


@dataclass(frozen=True)
class Labels:
    """How to speak of a problem to its user."""

    variables: tuple[str, ...]
    objective: str = "fun"
    maximize: bool = False
    """The simulation returns minus the quantity that the user cares about."""
    lists: tuple[str, ...] = ()
    """A job's variables that are lists. Each stands in `variables` as `skin[0]`, `skin[1]`, ..."""
    objectives: tuple[str, ...] = ()
    """Those of a job's front. `objective` and `maximize` then tell of the first."""
    maximized: tuple[str, ...] = ()

    def by_name(self, x: Iterable[Any]) -> dict[str, Any]:
        """A point, with the entries of each list together."""
        named: dict[str, Any] = {}
        lists = set(self.lists)
        for name, value in zip(self.variables, x, strict=True):
            if "[" in name and (whole := name.rpartition("[")[0]) in lists:
                named.setdefault(whole, []).append(value)
            else:
                named[name] = value
        return named

    def named_like(self, other: "Labels") -> "Labels":
        """If either has no names, variables are told apart by their places."""
        places = unnamed(len(self.variables))
        is_placed = places in (self.variables, other.variables)
        is_alike = is_placed and len(places) == len(other.variables)
        return replace(self, variables=other.variables) if is_alike else self

    def shown(self, fun: float) -> float:
        return -fun if self.maximize else fun

    def shown_objectives(self, fun: Array) -> Array:
        """Those of a front, along the last axis."""
        is_maximized = [name in self.maximized for name in self.objectives]
        return np.where(is_maximized, -fun, fun) + 0.0 if self.maximized else fun


@dataclass(frozen=True, eq=False)
class Problem:
    """Variables fixed by their bounds are left out of `start` and `box`: no method sees them."""

    simulation: Simulation
    start: Array
    box: Box
    labels: Labels
    identity: str | None = None
    """A digest of what defines an evaluation, where that can be known, as for a job."""
    limits: tuple[Mapping[str, Any], ...] = ()
    """A job's constraints as its user wrote them, for reports."""
    scales: tuple[Scale, ...] = ()
    """One for each variable of `start`."""
    model: str | None = None
    """A digest of a job's model alone, which stays the same under other limits or aims."""
    discrete: Discrete = ()
    """One entry for each variable of `start`."""
    points: int | None = None
    """If there are several objectives, the most designs that their front is to have."""

    def as_front(self, points: int) -> "Problem":
        """The same, with a function that gives several objectives."""
        require_points(points)
        if not len(self.start):
            raise InputError("every variable is fixed, so there is no trade-off; widen the bounds")
        return replace(self, simulation=replace(self.simulation, is_front=True), points=int(points))


def unnamed(n: int) -> tuple[str, ...]:
    return tuple(f"x[{index}]" for index in range(n))


def digest(*parts: object) -> str:
    """For a problem's `identity`."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def job_identity(
    model: str, labels: Labels, limits: Sequence[tuple[str, float]], formulas: Sequence[object]
) -> str:
    aims = (labels.objectives, labels.maximized) if labels.objectives else ()
    whole = model, labels.variables, labels.objective, labels.maximize, limits, *formulas, *aims
    return digest(*whole)


def build_problem(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    labels: Labels | None = None,
    hessp: Any = None,
    scale: Any = None,
    loss: str = "squares",
    discrete: Any = None,
    cases: Any = None,
    combine: Any = None,
    names: Any = None,
    points: int | None = None,
) -> Problem:
    """Check and convert what `minimize` was given. The start moves to the nearest allowed x."""
    require_callable(fun, "fun")
    require_choice("loss", loss, [each.value for each in Loss])
    start = as_vector(x0, "x0")
    if not (len(start) and np.isfinite(start).all()):
        raise InputError(f"x0 must hold a finite number for each variable, but is {start}")
    labels = labels or Labels(_parse_names(names, len(start)))
    box = Box.parse(bounds, len(start), labels.variables).without_stand_ins(start)
    _warn_if_transposed(bounds, box, start)
    allowed = parse_discrete(discrete, start, box, labels.variables if names is not None else ())
    box = tightened(allowed, box)
    start, free = nearest_allowed(allowed, box.clip(start)), box.lower < box.upper
    simulation = Simulation(
        fun,
        as_arguments(args),
        True if jac is True else _derivative(jac, "jac"),
        _derivative(hess, "hess"),
        parse_constraints(constraints, len(start)),
        start,
        free,
        _derivative(hessp, "hessp"),
        Loss(loss),
        cases=parse_cases(cases, combine),
    )
    scales = tuple(compress(parse_scales(scale, start, box, labels.variables), free))
    box = Box(box.lower[free], box.upper[free])
    allowed = tuple(compress(allowed, free))
    problem = Problem(simulation, start[free], box, labels, scales=scales, discrete=allowed)
    return problem if points is None else problem.as_front(points)


def _warn_if_transposed(bounds: Any, box: Box, start: Array) -> None:
    """`curve_fit` takes (all lower, all upper), which for two variables passes for two pairs."""
    if not (isinstance(bounds, tuple | list) and len(bounds) == len(start) == 2):
        return
    lower, upper = np.column_stack([box.lower, box.upper])
    if np.any(box.clip(start) != start) and np.all((lower <= start) & (start <= upper)):
        warnings.warn(
            f"bounds has a (lower, upper) pair for each variable, so x0 is moved to "
            f"{box.clip(start).tolist()}. If you meant all the lower bounds and then all the upper "
            "ones, give scipy.optimize.Bounds(lower, upper)",
            RuntimeWarning,
            stacklevel=2,
        )


def _parse_names(given: Any, n: int) -> tuple[str, ...]:
    if given is None:
        return unnamed(n)
    # A set has no order, but the keys of a mapping do.
    is_unordered = isinstance(given, Set) and not isinstance(given, KeysView)
    if isinstance(given, str | bytes) or is_unordered or not np.iterable(given):
        raise InputError(
            f"names must be a list with a name for each variable, not {reprlib.repr(given)}"
        )
    names = list(given)
    if len(names) != n:
        raise InputError(
            f"names has {len(names)} entries, but x0 has {n}; give one for each variable"
        )
    for index, name in enumerate(names):
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError(f"names[{index}] must be text on one line, not {reprlib.repr(name)}")
    name, count = Counter([*names, Labels.objective]).most_common(1)[0]
    if count > 1:
        other = "the objective" if name == Labels.objective else "another variable"
        raise InputError(f"names has {str(name)!r}, which is the name of {other}; choose another")
    return tuple(map(str, names))


def _derivative(given: Any, name: str) -> Callable[..., Any] | None:
    if isinstance(given, np.ndarray | list | tuple):
        raise InputError(f"{name} must be a function of x, or None to have it estimated")
    return given_or_none(given)

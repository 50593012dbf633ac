"""SciPy's forms of constraints, brought to one: lower <= fun(x) <= upper."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from parmin.problem.arrays import Array, Mask, as_array, as_margins, as_shape, as_vector
from parmin.problem.box import require_ordered
from parmin.problem.errors import InputError, require_choice


class Rows(NamedTuple):
    """Named outputs of one kind, with the derivatives that the caller supplies."""

    name: str
    values: Array
    gradients: Array | None = None
    hessians: Array | None = None


@dataclass(frozen=True, eq=False)
class Constraint:
    name: str
    fun: Callable[..., Any]
    lower: Array
    upper: Array
    keep_feasible: Mask
    args: tuple[Any, ...] = ()
    jac: Callable[..., Any] | None = None
    hess: Callable[..., Any] | None = None
    """hess(x, v): the sum of the components' Hessians with weights v, as in SciPy."""
    linear: bool = False

    @property
    def output(self) -> str:
        """The name of its function's values, as distinct from their margins."""
        return f"{self.name}.fun"

    def values(self, x: Array) -> Array:
        return as_margins(self.fun(x.copy(), *self.args), f"the value of {self.name}")

    def rows(self, x: Array, values: Array, order: int) -> tuple[list[Rows], list[Rows]]:
        """The inequalities (lower limits, then upper limits) and the equalities at x, with the
        derivatives that are given, up to `order`.
        """
        lower, upper = self._limits(values)
        gradients = hessians = None
        if order and self.jac:
            shape = (len(values), len(x))
            gradients = as_shape(self.jac(x.copy(), *self.args), shape, f"jac of {self.name}")
        if order == 2 and self.linear:
            hessians = np.zeros((len(values), len(x), len(x)))
        elif order == 2 and self.jac and self.hess:
            each = (self.hess(x.copy(), weights) for weights in np.eye(len(values)))
            hessians = np.array([as_matrix(h, len(x), f"hess of {self.name}") for h in each])

        def select(name: str, chosen: Mask, limit: Array, sign: int) -> Rows:
            first, second = (d if d is None else sign * d[chosen] for d in (gradients, hessians))
            return Rows(name, sign * (values[chosen] - limit[chosen]), first, second)

        above, below, equal = limited(lower, upper)
        two_sided = above.any() and below.any()
        inequalities = [
            select(self.name + ".lower" * bool(two_sided), above, lower, 1),
            select(self.name + ".upper" * bool(two_sided), below, upper, -1),
        ]
        return inequalities, [select(self.name, equal, lower, 1)]

    def margins(self, x: Array) -> Array:
        """The inequalities marked `keep_feasible`, as values that must not be negative."""
        lower, upper = self._limits(values := self.values(x))
        kept = self.keep_feasible & (lower < upper)
        above, below = kept & np.isfinite(lower), kept & np.isfinite(upper)
        return np.concatenate([values[above] - lower[above], upper[below] - values[below]])

    def _limits(self, values: Array) -> tuple[Array, Array]:
        if len(self.lower) not in (1, len(values)):
            raise InputError(
                f"{self.name} returned {len(values)} values, but has limits for {len(self.lower)}"
            )
        return np.resize(self.lower, len(values)), np.resize(self.upper, len(values))


def limited(lower: Array, upper: Array) -> tuple[Mask, Mask, Mask]:
    """The components that must stay above a limit, below one, and equal to one."""
    equal = lower == upper
    return np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal, equal


def as_matrix(value: Any, n: int, name: str) -> Array:
    """A Hessian that may be dense, sparse or a linear operator."""
    return as_shape(value @ np.eye(n) if hasattr(value, "matvec") else value, (n, n), name)


def as_arguments(args: Any) -> tuple[Any, ...]:
    return args if isinstance(args, tuple) else (args,)


def parse_constraints(constraints: Any, n: int) -> tuple[Constraint, ...]:
    if constraints is None:
        return ()
    if isinstance(constraints, Mapping) or not np.iterable(constraints):
        constraints = [constraints]
    return tuple(_parse(given, f"constraints[{i}]", n) for i, given in enumerate(constraints))


def _parse(given: Any, name: str, n: int) -> Constraint:
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

    if isinstance(given, Mapping):
        return _from_mapping(given, name)
    if isinstance(given, Bounds):
        given = LinearConstraint(np.eye(n), given.lb, given.ub, given.keep_feasible)
    jac: Any
    if isinstance(given, LinearConstraint):
        matrix = np.atleast_2d(as_array(given.A, f"the matrix of {name}"))
        if matrix.shape[1] != n:
            raise InputError(f"{name} has {matrix.shape[1]} columns, but x0 has {n} variables")
        fun, jac, hess = partial(np.matmul, matrix), partial(_constant, matrix), None
    elif isinstance(given, NonlinearConstraint):
        fun, jac, hess = given.fun, given.jac, given.hess
    else:
        raise InputError(
            f"{name} must be a dict, a NonlinearConstraint or a LinearConstraint, not "
            f"{type(given).__name__}; for g(x) >= 0 write {{'type': 'ineq', 'fun': g}}"
        )
    limits = as_vector(given.lb, f"lb of {name}"), as_vector(given.ub, f"ub of {name}")
    try:
        lower, upper, kept = np.broadcast_arrays(*limits, np.ravel(given.keep_feasible))
    except ValueError:
        raise InputError(f"lb, ub and keep_feasible of {name} must have one length") from None
    require_ordered(lower, upper, name)
    require_callable(fun, f"fun of {name}")
    jac, hess, linear = given_or_none(jac), given_or_none(hess), isinstance(given, LinearConstraint)
    return Constraint(name, fun, lower, upper, kept.astype(bool), (), jac, hess, linear)


def _from_mapping(given: Mapping[str, Any], name: str) -> Constraint:
    for key in given:
        require_choice(f"key in {name}", key, ("type", "fun", "jac", "args"))
    kind = str(given.get("type")).lower()
    require_choice(f"type of {name}", kind, ("ineq", "eq"))
    require_callable(given.get("fun"), f"fun of {name}")
    upper = np.array([np.inf if kind == "ineq" else 0.0])
    args = _unpacked(given.get("args", ()), given["fun"])
    jac = given_or_none(given.get("jac"))
    return Constraint(name, given["fun"], np.zeros(1), upper, np.zeros(1, bool), args, jac)


def _unpacked(args: Any, fun: Callable[..., Any]) -> tuple[Any, ...]:
    """SciPy unpacks whatever sequence a constraint is given, though not `minimize(args=...)`.

    An array stays whole if the function has too few parameters for its entries.
    """
    is_array = isinstance(args, np.ndarray) and args.ndim > 0
    if isinstance(args, list) or (is_array and takes(fun, 1 + len(args))):
        return tuple(args)
    return as_arguments(args)


def takes(function: Any, count: int) -> bool:
    """Whether it is known to accept so many positional arguments."""
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True


def require_callable(value: object, name: str) -> None:
    if not callable(value):
        raise InputError(f"{name} must be a function, not {type(value).__name__}")


def given_or_none(derivative: Any) -> Callable[..., Any] | None:
    """SciPy's "2-point", BFGS() and the like ask for an estimate, which parmin makes anyway."""
    return derivative if callable(derivative) else None


def _constant(value: Array, x: Array) -> Array:
    return value

"""What the user's function returned, sorted into objective, constraints and residuals."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from parmin.problem.arrays import Array, as_array, as_margins, as_shape
from parmin.problem.cases import AT, in_case
from parmin.problem.constraints import Rows
from parmin.problem.errors import InputError, require_choice
from parmin.problem.front import parse_objectives
from parmin.problem.outputs import entry_names

KEYS = "fun", "ineq", "eq", "residuals"
NO_RESIDUALS = "a front cannot have residuals or a loss; return their loss as one of the objectives"


class Returned(NamedTuple):
    """What `fun` returned, with the derivatives that `jac` gave."""

    fun: Rows
    ineq: list[Rows]
    eq: list[Rows]
    residuals: list[Rows]
    objectives: tuple[str, ...] = ()
    """The names of a front's. `fun` then has a value for each."""


def output_name(kind: str, block: str) -> str:
    """Under which a block of what `fun` returned is journalled."""
    return block if block.partition(AT)[0] == kind else f"{kind}.{block}"


def summed(names: Iterable[str], cases: list[Returned]) -> Returned:
    """The objectives added, and the other outputs joined, each under the name of its case."""

    def total(terms: list[Any]) -> Any:
        return None if any(each is None for each in terms) else np.sum(terms, axis=0)

    if len({case.objectives for case in cases}) > 1:
        raise InputError(
            "the cases return different objectives, which cannot be summed; let each return all "
            "of them in one order, or give `combine`"
        )
    _, *terms = zip(*(case.fun for case in cases), strict=True)
    ineq, eq, residuals = (
        [
            rows._replace(name=in_case(rows.name, name))
            for name, case in zip(names, cases, strict=True)
            for rows in getattr(case, kind)
        ]
        for kind in KEYS[1:]
    )
    fun = Rows("fun", *(total(list(each)) for each in terms))
    return Returned(fun, ineq, eq, residuals, cases[0].objectives)


def rows_of(
    returned: Any, gradient: Any, hessian: Array | None, n: int, source: str = "fun"
) -> Returned:
    outputs = _as_outputs(returned, source, "fun")
    fits = outputs.get("residuals") is not None
    if not (fits or "fun" in outputs):
        raise InputError(
            f"the mapping that {source} returned needs the objective under the key 'fun', or "
            "'residuals'"
        )
    slopes = _as_outputs(gradient, "jac", "residuals" if fits else "fun")
    if "fun" not in outputs:
        outputs, slopes = {**outputs, "fun": 0.0}, {**slopes, "fun": np.zeros(n)}
    value = _one_objective(outputs["fun"])
    objective = _with_gradients([Rows("fun", value, None, hessian)], slopes, "fun", n)[0]
    ineq, eq, residuals = (
        _with_gradients(_named_rows(outputs.get(kind), kind), slopes, kind, n) for kind in KEYS[1:]
    )
    return Returned(objective, ineq, eq, residuals)


def _one_objective(given: Any) -> Array:
    try:
        return as_shape(given, (), "the objective").reshape(1)
    except InputError as error:
        count = len(given) if isinstance(given, Mapping | list | tuple) else np.size(given)
        if count < 2:
            raise
        front = "; for several objectives, use parmin.pareto" * (count <= 3)
        raise InputError(f"{error}{front}; for a fit, return {{'residuals': r}}") from None


def rows_of_front(returned: Any, source: str) -> Returned:
    outputs = _as_outputs(returned, source, "fun")
    if outputs.get("residuals") is not None:
        raise InputError(NO_RESIDUALS)
    if "fun" not in outputs:
        raise InputError(f"the mapping that {source} returned needs the objectives under 'fun'")
    names, values = parse_objectives(outputs["fun"], source)
    ineq, eq = (_named_rows(outputs.get(kind), kind) for kind in ("ineq", "eq"))
    return Returned(Rows("fun", values), ineq, eq, [], names)


def named_objectives(own: Returned) -> dict[str, Array]:
    """As they are journalled."""
    names, values = own.objectives, own.fun.values
    if not names or list(names) == entry_names("fun", len(names)):
        return {"fun": values.squeeze()}
    return {f"fun.{name}": np.array(value) for name, value in zip(names, values, strict=True)}


def _as_outputs(returned: Any, source: str, bare: str) -> Mapping[str, Any]:
    if not isinstance(returned, Mapping):
        return {bare: returned}
    for key in returned:
        require_choice(f"key in the mapping that {source} returned:", key, KEYS)
    return returned


def _named_rows(given: Any, kind: str) -> list[Rows]:
    """Constraint values and residuals come as numbers, or as a mapping from names to numbers."""
    if given is None:
        return []
    named = given if isinstance(given, Mapping) else {kind: given}
    convert = as_array if kind == "residuals" else as_margins
    return [Rows(str(name), convert(value, str(name)).ravel()) for name, value in named.items()]


def _with_gradients(blocks: list[Rows], slopes: Mapping[str, Any], kind: str, n: int) -> list[Rows]:
    sizes = [len(rows.values) for rows in blocks]
    if slopes.get(kind) is None or not any(sizes):
        return blocks
    if isinstance(given := slopes[kind], Mapping):
        named = [{kind: given.get(rows.name)} for rows in blocks]
        return [_with_gradients([r], s, kind, n)[0] for r, s in zip(blocks, named, strict=True)]
    jacobian = as_shape(given, (sum(sizes), n), f"the derivative of {kind}")
    parts = np.split(jacobian, np.cumsum(sizes)[:-1])
    return [rows._replace(gradients=part) for rows, part in zip(blocks, parts, strict=True)]

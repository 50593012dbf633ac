"""Several objectives: the designs of which none is better than another in all of them."""

from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from parmin.api import solve, strict_arguments
from parmin.problem.front import POINTS


def pareto(
    fun: Callable[..., Any],
    x0: Any,
    *,
    points: int = POINTS,
    workers: Any = "auto",
    **keywords: Any,
) -> OptimizeResult:
    """Trace the trade-off between two or three objectives, under bounds and constraints.

    Parameters
    ----------
    fun
        ``fun(x, *args)`` returns the objectives, or a mapping with them under ``"fun"`` and any
        constraints under ``"ineq"`` and ``"eq"``. Under ``"fun"`` they may be a mapping by name.
    points
        The most designs to return.
    workers, **keywords
        As in `parmin.minimize`, less `jac`, `hess`, `target` and those of fits.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `x` and `fun` have a row for each design, in rising order of the first objective. Each was
        evaluated and is feasible, and none dominates another. `success` means that each was found
        within the share `precision` of the ranges from a local front. `slopes` tells what the last
        objective pays for the others there, and `knee` is the row where the front bulges most.

    Examples
    --------
    >>> import parmin
    >>> def beam(x):
    ...     width, depth = x
    ...     return {"fun": {"mass": width * depth, "sag": 1 / (width * depth**3)}}
    >>> front = parmin.pareto(beam, [2, 2], bounds=[(1, 3), (1, 3)], points=5, workers=1)
    >>> front.success, front.x[[0, -1]].round(2).tolist()
    (True, [[1.0, 1.0], [3.0, 3.0]])
    """
    problem, settings, _ = strict_arguments(fun, x0, **keywords)
    return solve(problem.as_front(points), settings, workers)

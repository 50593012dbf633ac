"""The searches around the local solver, in the order in which they nest."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

from parmin.problem.method import Method
from parmin.problem.problem import Problem
from parmin.solver.control.solve import Solver, solve_locally
from parmin.solver.control.strategy import Strategy
from parmin.solver.parts.change_of_variables import with_scales
from parmin.solver.search.discrete.search import require_search, search_assignments
from parmin.solver.search.global_search.search import search_globally
from parmin.solver.search.pareto.search import Pareto
from parmin.solver.search.starts import multistart
from parmin.solver.search.uncertainty import ErrorBars, Inference


def choose_method(
    problem: Problem,
    name: str | None,
    inner: str | None,
    options: Mapping[str, Any] | None,
    grain: str,
    starts: int | Literal["auto"],
    inference: Inference,
) -> Method:
    strategy, scales = Strategy.of(name, inner, options, grain), problem.scales
    solve: Solver = partial(solve_locally, strategy)
    maxiter, front = strategy.options.maxiter, None
    if problem.points:
        front = Pareto(problem.points, problem.discrete, problem.scales, starts, solve, maxiter)
    if any(problem.discrete):
        require_search(name)
        solve = partial(search_assignments, problem.discrete, scales, solve)
        # A change of variables would round the allowed values, so the search scales those.
        pairs = zip(scales, problem.discrete, strict=True)
        scales = tuple(None if allowed else scale for scale, allowed in pairs)
    if front:
        return with_scales(Method("pareto", front.steps), scales)
    if starts == "auto":
        search = partial(search_globally, solve, problem.discrete, problem.scales, maxiter)
    else:
        search = partial(multistart, solve, starts, maxiter)
    method = with_scales(Method(strategy.name, search), scales)
    is_discrete = tuple(map(bool, problem.discrete))
    bars = ErrorBars(method.steps, solve, maxiter, scales, is_discrete, inference)
    return Method(method.name, bars.steps)

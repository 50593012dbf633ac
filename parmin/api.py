"""The Python interface: wires a problem, a method, a back end and observers together."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import fields
from typing import Any

from scipy.optimize import OptimizeResult

from parmin.backends import open_backend
from parmin.coordinator.run import Run
from parmin.coordinator.scheduler import Scheduler
from parmin.coordinator.settings import Settings
from parmin.monitor.progress import progress_observers
from parmin.outer import choose_method
from parmin.problem.problem import Problem, build_problem


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: str | None = "auto",
    jac: Any = None,
    hess: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    inner: str | None = None,
    workers: Any = "auto",
    n_workers: int | None = None,
    grain: str = "auto",
    seed: int = 0,
    max_rounds: int | None = None,
    max_evaluations: int | None = None,
    max_time: float | None = None,
    progress: bool | None = None,
) -> OptimizeResult:
    """Minimize an expensive function under bounds and constraints, in parallel."""
    problem = build_problem(fun, x0, args, jac, hess, bounds, constraints)
    settings = Settings(
        method=method,
        inner=inner,
        options=options,
        tol=tol,
        callback=callback,
        n_workers=n_workers,
        grain=grain,
        seed=seed,
        max_rounds=max_rounds,
        max_evaluations=max_evaluations,
        max_time=max_time,
        progress=progress,
    )
    return solve(problem, settings, workers)


def solve(problem: Problem, settings: Settings, workers: Any) -> OptimizeResult:
    """`minimize` for input that is already strict."""
    method = choose_method(settings.method, settings.inner, settings.options)
    with closing(open_backend(workers, settings.n_workers)) as backend:

        def work() -> OptimizeResult:
            run = Run(problem, method, settings, backend, progress_observers(settings.progress))
            return Scheduler(backend).complete(run)

        return backend.lead(work)


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    **options: Any,
) -> OptimizeResult:
    """parmin as a `method` of `scipy.optimize.minimize`.

    SciPy's `options` may hold any keyword of `parmin.minimize` and any option of the method.
    `disp` stands for `progress`. `hessp` is not used.
    """
    if "disp" in options:
        options.setdefault("progress", bool(options.pop("disp")))
    names = {"workers", *(field.name for field in fields(Settings))}
    keywords = {name: options.pop(name) for name in names & options.keys()}
    keywords["options"] = {**(keywords.get("options") or {}), **options}
    return minimize(
        fun, x0, args, jac=jac, hess=hess, bounds=bounds, constraints=constraints, **keywords
    )

"""The Python interface: wires a problem, a method, a back end and observers together."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass, fields, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

from scipy.optimize import OptimizeResult

from parmin.backends import open_backend
from parmin.backends.protocol import Backend
from parmin.coordinator.events import Observer
from parmin.coordinator.outcome import failed_result
from parmin.coordinator.run import Run
from parmin.coordinator.scheduler import Scheduler
from parmin.coordinator.service import Service
from parmin.coordinator.settings import Settings
from parmin.coordinator.signals import Signals
from parmin.from_scipy.arguments import named_method, translated
from parmin.from_scipy.results import add_fields_of
from parmin.monitor.live.progress import observers_for
from parmin.monitor.result import Result
from parmin.problem.errors import InputError, require_choice, require_count
from parmin.problem.method import Method
from parmin.problem.problem import Problem, build_problem
from parmin.solver.search.composition import choose_method

_SETTINGS = frozenset(field.name for field in fields(Settings))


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
    hessp: Any = None,
    names: Any = None,
    loss: str = "squares",
    absolute_sigma: bool = False,
    intervals: float | None = None,
    scale: Any = None,
    discrete: Any = None,
    cases: Any = None,
    combine: Callable[..., Any] | None = None,
    inner: str | None = None,
    workers: Any = "auto",
    n_workers: int | None = None,
    grain: str = "auto",
    asynchronous: bool = False,
    starts: int | Literal["auto"] = 1,
    seed: int = 0,
    target: float | None = None,
    max_rounds: int | None = None,
    max_evaluations: int | None = None,
    max_time: float | None = None,
    noise: float | None = None,
    eval_timeout: float | None = None,
    isolate: bool = False,
    retries: int = 1,
    on_error: str = "skip",
    run_dir: str | PathLike[str] | None = None,
    reuse: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> OptimizeResult:
    """Minimize an expensive function under bounds and constraints, in parallel.

    Parameters
    ----------
    fun
        ``fun(x, *args)`` returns a number or, when one simulation gives everything, a mapping
        ``{"fun": f, "ineq": g, "eq": h}`` that means g >= 0 and h == 0. For a fit, the
        mapping has ``"residuals"``, whose `loss` is added to any ``"fun"``.
    x0, args, jac, hess, hessp, bounds, constraints, callback
        As in `scipy.optimize.minimize`. Nothing is called outside the bounds.
    names
        One for each variable, for messages, the summary, the report and the export.
    loss
        Of the residuals: "squares" (their sum), "absolute", "max" or "huber".
    absolute_sigma
        Whether the residuals are in units of their true errors. A fit's error bars then follow
        those, and not the scatter that it finds, as in `scipy.optimize.curve_fit`.
    intervals
        A confidence level, such as 0.95. A fit then gets `intervals` from the profile likelihood.
    scale
        For each variable, or one for all: None, a change that is large for it, or "log".
    discrete
        For each variable: None, a step whose multiples are allowed (1 for an integer), or a list
        of values. Nothing is called at any other value. The search among them is local.
    cases
        A list, or a mapping by name. ``fun(x, case, *args)`` is called for each, as a task of its
        own. The objectives are summed, and constraints and residuals are joined in that order.
        `n_workers` and rounds then count simulations; `nfev` and `max_evaluations` count points.
    combine
        ``combine(x, results)`` replaces that rule. It is called on the head with the cases'
        results, and returns what `fun` would without cases.
    method
        "auto", "sqp", "multipliers", "sumt", "centers", "morrison" or "chazan-miranker". The name
        of one of SciPy's methods stands for "auto".
    tol
        The relative tolerance on feasibility and optimality; by default 1e-6.
    options
        The method's own. ``{"accelerate": False}`` gives a paper's plain iteration. SciPy's
        tolerances and budgets are translated, and what only tunes its methods is passed over.
    inner
        The minimizer of subproblems: "quasi-newton", "newton", "chazan-miranker" or "steepest".
    workers
        A number of local processes (1 is this process, -1 one for each core), "mpi", "dask", a
        Dask client or address, an `Executor`, or a callable like `map`. "auto" takes MPI under a
        launcher, else the current Dask client, else all cores.
    n_workers
        How many evaluations to plan for at once; by default, what `workers` has.
    grain
        What one task is: "evaluation", "line-search", "subproblem" or "auto".
    asynchronous
        Whether to go on without evaluations that take much longer than the others.
    starts, seed
        The number of starting points, of which x0 is the first, and the seed of all randomness.
        "auto" searches the bounds for the lowest minimum.
    target
        An objective that is good enough. The run ends at the first feasible point that reaches it.
    max_rounds, max_evaluations, max_time
        Budgets. A run that reaches one returns the best point so far. Time is in seconds.
    noise
        The relative error of the outputs; by default it is measured.
    eval_timeout, isolate
        With either, evaluations run in supervised child processes, so that a crash costs one
        evaluation on any workers. One that takes over `eval_timeout` seconds is killed.
    retries
        How often to repeat an evaluation whose process died. No other failure is repeated.
    on_error
        "skip" steps around a point that raises, crashes or hangs, and "raise" ends the run.
    run_dir
        A directory for a journal of every evaluation. The same call resumes from it.
    reuse
        A run directory or a CSV file with earlier evaluations of the same model. None is paid for
        again, and the run starts from the best of them under its own bounds and constraints.
    progress
        Whether to show progress; by default, only on a terminal or in a notebook.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `x` is a point that was evaluated, and `success` means that feasibility and optimality
        were checked there, or that it meets the target. `status` is a `Status`, and `message`
        explains it. With discrete variables, it tells which neighbours were found no better.

    Examples
    --------
    The lightest beam that is stiff enough, with a whole number of ribs and a gauge from a list:

    >>> import parmin
    >>> def beam(x):
    ...     depth, ribs, gauge = x
    ...     stiffness = gauge * depth**2 * ribs**0.5
    ...     return {"fun": gauge * (depth + ribs + 4), "ineq": stiffness - 60}
    >>> result = parmin.minimize(
    ...     beam,
    ...     [4.0, 6, 2.0],
    ...     bounds=[(1, 6), (2, 12), (None, None)],
    ...     discrete=[None, 1, [0.8, 1.0, 1.5, 2.0]],
    ...     workers=1,
    ... )
    >>> result.success, result.x.round(2).tolist()
    (True, [5.79, 5.0, 0.8])
    """
    arguments = translated(locals())
    workers = arguments.pop("workers")
    return solve(*_strict(arguments), workers, named_method(method))


def minimize_many(
    problems: Iterable[Mapping[str, Any]],
    *,
    workers: Any = "auto",
    n_workers: int | None = None,
    **common: Any,
) -> list[OptimizeResult]:
    """Solve several problems on one set of workers, and return their results in order.

    Each problem is a mapping of arguments of `minimize`, which override those in `common`. Each
    plans for an equal share of the workers. One that raises gets a result with the status
    `FAILED` and the exception as `error`; mistakes in the arguments raise before anything runs.
    A common `run_dir` gets a subdirectory for each problem, named by its index.
    """
    solves = []
    for index, given in enumerate(problems):
        try:
            if not isinstance(given, Mapping):
                raise InputError(f"it must be a dict of arguments, not {type(given).__name__}")
            problem, settings, named = strict_arguments(**{**common, **given})
            if settings.run_dir and "run_dir" not in given:
                settings = replace(settings, run_dir=Path(settings.run_dir, str(index)))
            solves.append(Solve.of(problem, settings, named))
        except InputError as error:
            raise InputError(f"problems[{index}]: {error}") from None
    if not solves:
        return []
    backend = _open(workers, n_workers)
    with Signals() as signals, closing(backend):
        share = max(1, (n_workers or backend.n_workers) // len(solves))

        def work() -> list[OptimizeResult]:
            futures = _complete([each.planned_for(share) for each in solves], backend, signals)
            return [
                Result(failed_result(each.problem, each.method.name, raised))
                if (raised := future.exception())
                else future.result()
                for each, future in zip(solves, futures, strict=True)
            ]

        return backend.lead(work)


class Coordinator:
    """Workers that start once and serve many solves, which may run at the same time.

    Use it in a `with` block. Leaving the block waits for the solves that were submitted, or
    gives them up if it is left by an exception. Under MPI, every rank makes the same calls.
    """

    def __init__(self, workers: Any = "auto", n_workers: int | None = None) -> None:
        self._n_workers = n_workers
        self._backend = _open(workers, n_workers)
        self._service = Service(self._backend)

    def minimize(
        self, fun: Callable[..., Any], x0: Any, *more: Any, **keywords: Any
    ) -> OptimizeResult:
        """`parmin.minimize` on these workers."""
        return self.submit(fun, x0, *more, **keywords).result()

    def submit(
        self, fun: Callable[..., Any], x0: Any, *more: Any, **keywords: Any
    ) -> Future[OptimizeResult]:
        """Start a solve with the arguments of `parmin.minimize`, and return at once."""
        solve = Solve.of(*strict_arguments(fun, x0, *more, **keywords)).planned_for(self._n_workers)
        return self._service.submit(partial(solve.begin, self._backend, alone=False))

    def close(self) -> None:
        """Wait for the solves, and end the workers that this coordinator started."""
        self.__exit__(None)

    def __enter__(self) -> Self:
        self._service.signals.__enter__()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *details: object) -> None:
        try:
            with closing(self._backend):
                self._service.close(abort=error_type is not None)
        finally:
            self._service.signals.__exit__()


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

    SciPy's `options` may hold any keyword of `parmin.minimize`, and whatever its `options` may.
    """
    known = {"workers", "names", "loss", "scale", "discrete", "cases", "combine", *_SETTINGS}
    keywords = {name: options.pop(name) for name in known & options.keys()}
    keywords["options"] = {**(keywords.get("options") or {}), **options}
    return minimize(
        fun,
        x0,
        args,
        jac=jac,
        hess=hess,
        hessp=hessp,
        bounds=bounds,
        constraints=constraints,
        **keywords,
    )


def solve(
    problem: Problem,
    settings: Settings,
    workers: Any,
    named: str | None = None,
    observers: tuple[Observer, ...] = (),
) -> OptimizeResult:
    """`minimize` for input that is already strict."""
    solves = [replace(Solve.of(problem, settings, named), observers=observers)]
    backend = open_backend(workers, settings.n_workers)
    with Signals() as signals, closing(backend):
        return backend.lead(lambda: _complete(solves, backend, signals)[0].result())


@dataclass(frozen=True)
class Solve:
    problem: Problem
    settings: Settings
    method: Method
    named: str | None
    """The method of SciPy's that the caller asked for, whose fields the result is to have."""
    observers: tuple[Observer, ...] = ()

    @classmethod
    def of(cls, problem: Problem, settings: Settings, named: str | None) -> Self:
        if problem.simulation.cases:
            settings.require_suited_to_cases()
        if problem.points:
            settings.require_suited_to_front()
        settings.require_suited_to(problem.simulation.loss)
        chosen = settings.method, settings.inner, settings.options, settings.grain, settings.starts
        return cls(problem, settings, choose_method(problem, *chosen, settings.inference), named)

    def planned_for(self, n_workers: int | None) -> Self:
        """With this many workers, unless the solve names its own number."""
        settings = replace(self.settings, n_workers=self.settings.n_workers or n_workers)
        return replace(self, settings=settings)

    def begin(self, backend: Backend, alone: bool) -> Run:
        observers = [
            *observers_for(self.settings.progress, alone, backend.dashboard),
            *self.observers,
        ]
        amend = partial(add_fields_of, self.named, self.problem)
        return Run(self.problem, self.method, self.settings, backend, observers, Result, amend)


def _complete(
    solves: list[Solve], backend: Backend, signals: Signals
) -> list[Future[OptimizeResult]]:
    scheduler = Scheduler(backend, signals)
    futures: list[Future[OptimizeResult]] = [Future() for _ in solves]
    for each, future in zip(solves, futures, strict=True):
        scheduler.add(partial(each.begin, backend, alone=len(solves) == 1), future)
    scheduler.drain()
    return futures


def _open(workers: Any, n_workers: int | None) -> Backend:
    if n_workers is not None:
        require_count("n_workers", n_workers)
    return open_backend(workers, n_workers)


def strict_arguments(*positional: Any, **keywords: Any) -> tuple[Problem, Settings, str | None]:
    """The arguments of `minimize`, for a solve on workers that it shares."""
    signature = inspect.signature(minimize)
    for name in keywords:
        require_choice("argument", name, signature.parameters)
    try:
        given = signature.bind(*positional, **keywords).arguments
        arguments = translated(given)
        if "workers" in arguments:
            raise InputError("the workers are shared, so one solve cannot have its own `workers`")
        return *_strict(arguments), named_method(given.get("method"))
    except TypeError as error:
        raise InputError(str(error)) from error


def _strict(arguments: Mapping[str, Any]) -> tuple[Problem, Settings]:
    problem = build_problem(**{name: arguments[name] for name in arguments.keys() - _SETTINGS})
    return problem, Settings(**{name: arguments[name] for name in arguments.keys() & _SETTINGS})

"""One solve: answers its method's requests through a gateway, and keeps its history."""

import inspect
import uuid
from collections.abc import Callable, Sequence
from typing import Any

from scipy.optimize import OptimizeResult

from parmin.backends.protocol import Backend
from parmin.coordinator.budget import Budget, Stop
from parmin.coordinator.events import Event, Finished, Iterated, Observer, Started
from parmin.coordinator.gateway import Dispatching, Gateway
from parmin.coordinator.outcome import describe, distinct_minima, settle
from parmin.coordinator.settings import Settings
from parmin.problem.method import Method
from parmin.problem.plan import Plan
from parmin.problem.problem import Problem
from parmin.problem.requests import Delegate, Evaluate
from parmin.problem.results import Iterate, Record, Status, Verdict


class Run:
    def __init__(
        self,
        problem: Problem,
        method: Method,
        settings: Settings,
        backend: Backend,
        observers: Sequence[Observer] = (),
    ) -> None:
        self.problem = problem
        self.key = uuid.uuid4().hex
        """Names the problem among those shared with the workers."""
        self.budget = Budget(settings, settings.n_workers or backend.n_workers)
        self._method, self._settings, self._backend = method, settings, backend
        self._observers = observers
        self._gateway = Gateway(problem, self.key, self.budget, self._emit)
        self._history: list[Record] = []
        self._latest: Iterate | None = None
        self._endings: list[Verdict] = []

    def steps(self) -> Dispatching[OptimizeResult]:
        """The whole solve. Throwing a `Stop` into it ends it with the best point so far."""
        result, workers, before = None, self._backend.description, self.budget.elapsed
        try:
            self._emit(Started(self.problem, self._method.name, workers, self.budget.n_workers))
            try:
                verdict = yield from self._drive()
            except Stop as stop:
                verdict = stop.verdict
            result = self._result(verdict, self.budget.elapsed - before)
            return result
        finally:
            self._emit(Finished(result))

    def _drive(self) -> Dispatching[Verdict]:
        steps, reply = self._method.steps(self._plan()), None
        while True:
            try:
                request = steps.send(reply)
            except StopIteration as end:
                verdict: Verdict = end.value
                return verdict
            reply = None
            if isinstance(request, Evaluate):
                reply = yield from self._gateway.evaluate(request.points)
            elif isinstance(request, Delegate):
                reply = yield from self._gateway.delegate(request)
            elif isinstance(request, Iterate):
                self._note(request)
            else:
                self._endings.append(request)

    def _plan(self) -> Plan:
        problem, settings = self.problem, self._settings
        return Plan(
            problem.start,
            problem.box,
            self.budget.n_workers,
            settings.grain,
            settings.seed,
            settings.tol or Plan.tol,
            settings.noise,
            differentiable=problem.simulation.jac is not None,
            margins=problem.simulation.margins if problem.simulation.kept else None,
        )

    def _note(self, iterate: Iterate) -> None:
        self._latest = iterate
        optimality = None
        if iterate.assessment:
            optimality = iterate.assessment.optimality
            strict = iterate.interior & iterate.evaluation.layout.is_ineq
            self._gateway.incumbent.allowance = iterate.assessment.allowance * ~strict
        record = self._record(iterate)
        self._history.append(record)
        iteration = len(self._history) - 1
        self._emit(Iterated(iteration, record, optimality, iterate.iterations_left))
        if iteration and self._settings.callback:
            _call_back(self._settings.callback, record, iteration, self.budget.evaluations)

    def _record(self, iterate: Iterate) -> Record:
        evaluation = iterate.evaluation
        x = self.problem.simulation.expand(evaluation.x)
        return Record(x, evaluation.fun, evaluation.maxcv, self.budget.rounds, iterate.parameter)

    def _result(self, verdict: Verdict, seconds: float) -> OptimizeResult:
        gateway, simulation = self._gateway, self.problem.simulation
        start = gateway.cache.get(self.problem.start)
        if start and not self._history:
            self._history.append(self._record(Iterate(start)))
        verdict = settle(verdict, self._latest, gateway.cache, gateway.incumbent, start)
        return OptimizeResult(
            **describe(verdict, self.problem),
            minima=distinct_minima(self._endings or [verdict], self.problem),
            method=self._method.name,
            nit=max(len(self._history) - 1, 0),
            nfev=self.budget.evaluations,
            nrounds=self.budget.rounds,
            nfailed=len(gateway.failures),
            failures=[
                {"x": simulation.expand(failed.x), "reason": failed.failure.reason}
                for failed in gateway.failures
                if failed.failure
            ],
            efficiency=min(1.0, gateway.busy_seconds / (seconds * self._backend.n_workers)),
            history=self._history,
        )

    def _emit(self, event: Event) -> None:
        for observer in self._observers:
            observer(event)


def _call_back(callback: Callable[..., Any], record: Record, nit: int, nfev: int) -> None:
    """As in SciPy, the name of the parameter decides what is passed."""
    try:
        parameters = set(inspect.signature(callback).parameters)
    except ValueError:  # Some built-in functions have no signature.
        parameters = set()
    try:
        if parameters == {"intermediate_result"}:
            state = vars(record) | {"x": record.x.copy(), "nit": nit, "nfev": nfev}
            callback(intermediate_result=OptimizeResult(state))
        else:
            callback(record.x.copy())
    except StopIteration:
        raise Stop(Status.INTERRUPTED, "The callback raised StopIteration.") from None

"""One solve: answers its method's requests through a gateway, and resumes it."""

import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from parmin.backends.protocol import Backend
from parmin.coordinator.asynchronous.dispatcher import Dispatcher
from parmin.coordinator.asynchronous.gateway import AsynchronousGateway
from parmin.coordinator.budget import Budget, Stop
from parmin.coordinator.cases import Splitter
from parmin.coordinator.chronicle import Chronicle
from parmin.coordinator.closing import Closing
from parmin.coordinator.confirmation import Confirmation
from parmin.coordinator.evaluator import Evaluator
from parmin.coordinator.events import (
    Event,
    Finished,
    Observer,
    Resumed,
    Reused,
    Started,
)
from parmin.coordinator.gateway import Gateway
from parmin.coordinator.journal.keeper import Keeper
from parmin.coordinator.journal.replay import Diverged, Replay, usable_cases
from parmin.coordinator.journal.spot_check import SpotCheck
from parmin.coordinator.journal.writer import Writer, open_journal
from parmin.coordinator.last_resort import LastResort
from parmin.coordinator.opened_files import Watch
from parmin.coordinator.orders import Dispatching
from parmin.coordinator.outcome import stopped
from parmin.coordinator.reuse.audit import ForeignEvaluationsError
from parmin.coordinator.reuse.earlier import Earlier
from parmin.coordinator.reuse.intake import Intake, Reusable
from parmin.coordinator.settings import Settings
from parmin.problem.errors import InputError
from parmin.problem.evaluation import Evaluation
from parmin.problem.front import Front
from parmin.problem.method import Method
from parmin.problem.plan import Plan
from parmin.problem.problem import Problem
from parmin.problem.requests import Delegate, Evaluate, Standing, Steps, T, is_late
from parmin.problem.results import Iterate, Status, Verdict


class Run:
    def __init__(
        self,
        problem: Problem,
        method: Method,
        settings: Settings,
        backend: Backend,
        observers: Sequence[Observer] = (),
        result_type: type[OptimizeResult] = OptimizeResult,
        amend: Callable[[OptimizeResult], None] = lambda result: None,
        journal: Callable[..., AbstractContextManager[Writer]] = open_journal,
        earlier: Earlier | None = None,
    ) -> None:
        """`amend` changes the result for the caller, once the journal has it. What is `earlier`
        stands in for the source that `reuse` names.
        """
        if settings.asynchronous and backend.is_lockstep:
            raise InputError(
                "asynchronous=True cannot work with a map, which returns only when its slowest "
                "evaluation has; give `workers` an Executor, a number of processes, Dask or MPI"
            )
        self.problem, self._open_journal = problem, journal
        self.evaluator = Evaluator(
            problem.simulation,
            problem.box,
            settings.isolate,
            settings.eval_timeout,
            settings.retries,
            Watch(Path(settings.run_dir).absolute(), time.time()) if settings.run_dir else None,
        )
        self._method, self._settings, self._backend = method, settings, backend
        self._observers, self._result_type, self._amend = observers, result_type, amend
        self._n_workers = settings.n_workers or backend.capacity(self.evaluator)
        if problem.simulation.cases:
            settings.require_room(len(problem.simulation.cases), self._n_workers)
        self._intake = Intake(problem, settings, self.evaluator, earlier)
        self._reset(None)

    @property
    def alarm(self) -> float:
        return self._gateway.alarm

    def steps(self) -> Dispatching[OptimizeResult]:
        """The whole solve. Throwing a `Stop` into it ends it with the best point so far."""
        result, directory = None, self._settings.run_dir
        started = Started(
            self.problem, self._method.name, self._backend.description, self._n_workers
        )
        try:
            with closing(self.evaluator):
                if directory is None:
                    result = yield from self._solve_unrecorded(started)
                else:
                    reuses = self._settings.reuse is not None
                    with self._open_journal(Path(directory), self.problem, reuses) as writer:
                        result = yield from self._resume(writer, started)
            self._amend(result)
            return result
        finally:
            self._emit(Finished(result))

    def _reset(self, keeper: Keeper | None) -> None:
        """Make ready for a pass of the method."""
        places = self._backend.capacity(self.evaluator)
        cases = len(self.problem.simulation.cases) or 1
        self.budget = Budget(self._settings, self._n_workers, places, cases)
        most = max(places, self._n_workers) if self._backend.may_grow else places
        self._splitter = Splitter(self.evaluator, most)
        self._keeper, self._gateway = keeper, self._open_gateway(self.budget, self._emit, keeper)
        self._start = keeper.start if keeper else self.problem.start
        self._standing: Verdict | None = None
        self._chronicle = Chronicle(
            self.problem,
            self._method.name,
            self._settings,
            self._gateway,
            self.budget,
            keeper,
            self._emit,
        )
        self._closing = Closing(self.budget, keeper)
        self._reusable: Reusable | None = None
        if keeper:
            self._gateway.inherit(keeper.replay.earlier(), keeper.rounds)
            keeper.recall_cases(self._splitter)

    def _adopt(self, reusable: Reusable | None) -> None:
        if reusable:
            self._reusable = reusable
            self._gateway.adopt(reusable.evaluations, self._start)
            self._emit(Reused(reusable.source, len(reusable.evaluations), self._splitter.known))

    def _solve_unrecorded(self, started: Started) -> Dispatching[OptimizeResult]:
        try:
            earlier = yield from self._intake.read(None)
        except Stop as stop:
            return self._result(stop.verdict)
        self._emit(started)
        if earlier:
            self._start = earlier.start
            self._splitter.know(usable_cases(earlier.cases, self.problem))
            self._adopt(self._intake.reusable(earlier))
        return (yield from self._solve())

    def _open_gateway(self, budget: Budget, emit: Observer, keeper: Keeper | None) -> Gateway:
        strict = self._settings.on_error == "raise"
        kind: Callable[..., Gateway] = Gateway
        if self._settings.asynchronous:
            dispatcher = Dispatcher(self.evaluator, budget, self._backend.clock)
            kind = partial(AsynchronousGateway, dispatcher)
        return kind(
            self.problem,
            self._splitter,
            budget,
            emit,
            strict=strict,
            keeper=keeper,
            target=self._settings.target,
        )

    def _resume(self, writer: Writer, started: Started) -> Dispatching[OptimizeResult]:
        spot_check = SpotCheck(writer, self.evaluator, self._settings.noise)
        try:
            yield from self._verify(writer, spot_check)
            earlier = yield from self._intake.read(writer)
        except Stop as stop:
            return self._result(stop.verdict)
        writer.begin(started, self._settings)
        if earlier:
            rounds = Replay(writer.past, self.problem.simulation.free).rounds()
            writer.reuse_cases(earlier.cases)
            writer.reuse(
                earlier.source, earlier.evaluations, earlier.is_proven, earlier.start, rounds
            )
        self._emit(started)
        diverged = False
        while True:
            self._reset(keeper := Keeper(writer, self.problem, spot_check))
            self._adopt(self._intake.journalled(writer.past, keeper))
            if known := len(writer.past.entries):
                self._emit(Resumed(writer.directory, known, diverged, tuple(keeper.history)))
            try:
                result = yield from self._solve()
            except Diverged:
                keeper.restart()
                diverged = True
                continue
            except BaseException as error:
                keeper.end(error)
                if isinstance(error, ForeignEvaluationsError):
                    writer.abandon()
                raise
            results = [sitting.result for sitting in writer.past.sittings if sitting.result]
            if results and not self.budget.has_progressed:
                result.efficiency = results[-1]["efficiency"]
                result.waiting = results[-1].get("waiting", 0.0)
            keeper.end(result)
            if spot_check.is_due:
                self._warn_of_old_answer(result, writer.directory)
            return result

    def _verify(self, writer: Writer, spot_check: SpotCheck) -> Dispatching[None]:
        """A function whose digest has changed may still be the same, as may one whose file has."""
        if not spot_check.is_due:
            return
        if writer.past.sittings[-1].problem.digest != writer.subject.digest:
            yield from spot_check.settle("the function has changed")
            warnings.warn(
                f"the function or its data changed since {writer.directory} was written, but gives "
                "the same outputs at two of its points, so the run is resumed",
                RuntimeWarning,
                stacklevel=2,
            )
        elif writer.data_files.doubt:
            yield from spot_check.settle(writer.data_files.doubt)

    def _warn_of_old_answer(self, result: OptimizeResult, directory: Path) -> None:
        labels, start = self.problem.labels, self._gateway.cache.get(self.problem.start)
        if self.problem.identity and start and start.ok:
            value = f"{labels.objective} = {labels.shown(start.fun):.7g}"
            check = f"`parmin check` should show {value}, and --fresh solves anew"
        else:
            fun = "each row of `fun`" if self.problem.points else f"{result.fun:.7g}"
            check = f"the function should give {fun} at x; another run_dir solves anew"
        warnings.warn(
            f"this result comes from the journal in {directory}, and nothing was evaluated. To "
            f"check that the model and its data are still the same: {check}",
            RuntimeWarning,
            stacklevel=2,
        )

    def _solve(self) -> Dispatching[OptimizeResult]:
        try:
            verdict = yield from self._drive()
            if verdict.status is not Status.SOLVED:
                yield from self._gateway.check_health(giving_up=True)
        except Stop as stop:
            verdict = stopped(stop.verdict, self._standing)
            # Under another plan, the budget may run out short of the best that is journalled.
            is_astray = self._keeper and self._keeper.replay.is_astray
            if stop.verdict.status is Status.BUDGET and is_astray:
                raise Diverged from None
        try:
            yield from self._gateway.aside(self._check_answer(verdict))
        except Stop as stop:
            verdict = stop.verdict
        return self._result(verdict)

    def _check_answer(self, verdict: Verdict) -> Dispatching[None]:
        if not (self._reusable and verdict.status in (Status.SOLVED, Status.TARGET)):
            return
        if self.problem.points:
            for design in self._chronicle.fronts.latest.designs:
                yield from self._reusable.audit.check_answer(design.evaluation, None)
        else:
            incumbent = self._gateway.incumbent
            iterate = verdict.iterate
            if answer := iterate.evaluation if iterate else incumbent.review(self._gateway.cache):
                yield from self._reusable.audit.check_answer(answer, incumbent.allowance)

    def _drive(self) -> Dispatching[Verdict]:
        self._last_resort = LastResort(self._gateway, self.budget, self._keeper)
        self._confirmation = None
        if (shown := self._settings.target) is not None:
            target = self.problem.labels.shown(shown)
            self._confirmation = Confirmation(target, shown, self.budget.width)
        return self._serve(self._method.steps(self._plan()))

    def _serve(self, steps: Steps[T]) -> Dispatching[T | Verdict]:
        """Answer the requests, until they end or an iterate is confirmed to meet the target."""
        reply: Any = None
        while True:
            try:
                request = steps.send(reply)
            except StopIteration as end:
                result: T = end.value
                return result
            reply = None
            if isinstance(request, Evaluate):
                yield from self._last_resort.before(request)
            if self._keeper and isinstance(request, Evaluate | Delegate):
                self._keeper.begin_request()
            if isinstance(request, Evaluate):
                reply = yield from self._gateway.evaluate(request)
                if self._reusable:
                    came = [each for each in reply if not is_late(each)]
                    yield from self._gateway.aside(self._reusable.audit.review(came))
            elif isinstance(request, Delegate):
                reply = yield from self._gateway.delegate(request)
            elif isinstance(request, Iterate):
                self._last_resort.forget()
                self._chronicle.note(request)
                confirming = self._confirmation and self._confirmation.of(request)
                if confirming and (verdict := (yield from self._serve(confirming))):
                    return verdict
            elif isinstance(request, Front):
                self._chronicle.trace(request)
            elif isinstance(request, Standing):
                self._standing = request.verdict
            else:
                reply = self._closing.is_due(request)

    def _plan(self) -> Plan:
        problem, settings = self.problem, self._settings
        return Plan(
            self._start,
            problem.box,
            self.budget.width,
            "evaluation" if problem.simulation.cases else settings.grain,
            settings.seed,
            settings.tolerance,
            settings.noise,
            differentiable=problem.simulation.jac is not None,
            margins=problem.simulation.margins if problem.simulation.kept else None,
            names=tuple(compress(problem.labels.variables, problem.simulation.free)),
            earlier=self._earlier(),
            asynchronous=settings.asynchronous,
        )

    def _earlier(self) -> Sequence[Evaluation]:
        """A front cannot go on from one best point, so after a restart it is given them all."""
        if self.problem.points:
            return list(self._gateway.cache)
        return self._reusable.evaluations if self._reusable else ()

    def _result(self, verdict: Verdict) -> OptimizeResult:
        gateway, simulation = self._gateway, self.problem.simulation
        if self.problem.points:
            fields = self._chronicle.front_fields(verdict)
        else:
            start = self._start if self._reusable else self.problem.start
            fields = self._chronicle.point_fields(verdict, start)
        return self._result_type(
            **fields,
            nfev=self.budget.evaluations,
            nrounds=self.budget.rounds,
            nfailed=len(gateway.failures),
            failures=[
                {"x": simulation.expand(failed.x), "reason": failed.failure.reason}
                for failed in gateway.failures
                if failed.failure
            ],
            efficiency=self.budget.efficiency(self._backend.n_workers),
            waiting=self.budget.waiting,
        )

    def _emit(self, event: Event) -> None:
        for observer in self._observers:
            observer(event)

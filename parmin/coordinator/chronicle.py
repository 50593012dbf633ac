"""What a pass of the method has reported: for the journal, the observers and the result."""

import math
from copy import deepcopy
from dataclasses import replace
from itertools import chain
from typing import Any

from scipy.optimize import OptimizeResult

from parmin.coordinator.budget import Budget
from parmin.coordinator.callback import call_back
from parmin.coordinator.events import (
    Advanced,
    Iterated,
    Observer,
    Traced,
)
from parmin.coordinator.front import Fronts
from parmin.coordinator.gateway import Gateway
from parmin.coordinator.journal.keeper import Keeper
from parmin.coordinator.meaning import confidence_fields
from parmin.coordinator.minima import minima_of
from parmin.coordinator.outcome import describe, settle
from parmin.coordinator.settings import Settings
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Layout
from parmin.problem.front import Front
from parmin.problem.problem import Problem
from parmin.problem.results import Iterate, Record, Status, Verdict
from parmin.solver.search.pareto.so_far import front_among


class Chronicle:
    def __init__(
        self,
        problem: Problem,
        method: str,
        settings: Settings,
        gateway: Gateway,
        budget: Budget,
        keeper: Keeper | None,
        emit: Observer,
    ) -> None:
        self._problem, self._method, self._settings = problem, method, settings
        self._gateway, self._budget, self._keeper, self._emit = gateway, budget, keeper, emit
        self._history: list[Record] = keeper.history if keeper else []
        self._latest: Iterate | None = None
        self._endings: dict[int, list[Record]] = {}
        """The minima that each start has reached."""
        self.fronts = Fronts(problem)

    def trace(self, front: Front, is_final: bool = False) -> None:
        if not (record := self.fronts.note(front, self._budget.rounds)):
            return
        if self._keeper:
            self._keeper.front(record)
        self._emit(Traced(record))
        if self._settings.callback and not is_final:
            counts = {"nit": len(self.fronts.history) - 1, "nfev": self._budget.evaluations}
            call_back(self._settings.callback, OptimizeResult(deepcopy(vars(record)), **counts))

    def note(self, iterate: Iterate) -> None:
        if iterate.start is not None:
            if self._keeper:
                self._keeper.advance(iterate.start, self._record(iterate))
            self._emit(Advanced(iterate.start, self._record(iterate)))
            if iterate.minimum is not None:
                self._endings.setdefault(iterate.start, []).append(self._record(iterate))
        if not iterate.leads:
            return
        self._latest = iterate
        self._gateway.incumbent.follow(iterate)
        optimality = None
        if iterate.assessment:
            optimality = iterate.assessment.optimality
            strict = iterate.interior & iterate.evaluation.layout.is_ineq
            self._gateway.incumbent.allowance = iterate.assessment.allowance * ~strict
        record = self._record(iterate)
        self._history.append(record)
        iteration = len(self._history) - 1
        if self._keeper:
            self._keeper.iteration(iteration, record, optimality, self._gateway.incumbent.allowance)
        self._emit(Iterated(iteration, record, optimality, iterate.iterations_left))
        if iteration and self._settings.callback:
            state = OptimizeResult(vars(record), nit=iteration, nfev=self._budget.evaluations)
            state.x, state.optimality = (
                record.x.copy(),
                math.nan if optimality is None else optimality,
            )
            state.constr_violation, state.niter = record.maxcv, iteration  # As in trust-constr.
            call_back(self._settings.callback, state)
        # A violation that was too large before may be within the new allowance.
        self._gateway.check_target(iterate.evaluation)

    def _record(self, iterate: Iterate) -> Record:
        evaluation = iterate.evaluation
        x = self._problem.simulation.expand(evaluation.x)
        rounds, method = self._budget.rounds, iterate.method or self._running
        ending = iterate.minimum, iterate.checked
        return Record(
            x, evaluation.fun, evaluation.maxcv, rounds, iterate.parameter, method, *ending
        )

    @property
    def _running(self) -> str:
        """The method that was chosen, or the one that has taken over from it."""
        return (self._latest and self._latest.method) or self._method

    def front_fields(self, verdict: Verdict) -> dict[str, Any]:
        if self._problem.points and verdict.status not in (Status.SOLVED, Status.STALLED):
            front = front_among(self._gateway.cache, self.fronts.latest, self._problem.points)
            self.trace(front, is_final=True)
        layout = best.layout if (best := self._gateway.incumbent.best) else Layout()
        return self.fronts.describe(verdict, layout) | {"method": self._method}

    def point_fields(self, verdict: Verdict, x0: Array) -> dict[str, Any]:
        gateway, simulation = self._gateway, self._problem.simulation
        start = gateway.cache.get(x0)
        if start and not self._history:
            self._history.append(self._record(Iterate(start)))
        verdict = settle(verdict, self._latest, gateway.cache, gateway.incumbent, start)
        if verdict.iterate and verdict.status is Status.SOLVED:
            # No start has announced the minimum of a plain solve, or one that a profile led to.
            answer = self._record(replace(verdict.iterate, minimum=-1, checked=True))
            ends = chain.from_iterable(self._endings.values())
            if all(answer.fun < end.fun and (answer.x != end.x).any() for end in ends):
                self._endings[-1] = [answer]
        differenced = sum(math.isfinite(record.fun) for record in self._history)
        return dict(
            **describe(verdict, self._problem),
            **confidence_fields(verdict, self._problem, self._settings.inference),
            minima=minima_of(self._endings),
            method=(verdict.iterate and verdict.iterate.method) or self._running,
            nit=max(len(self._history) - 1, 0),
            njev=self._budget.gradients if simulation.jac else differenced,
            nhev=self._budget.hessians * (1 if simulation.hess else len(simulation.start)),
            spare=self._budget.spare if self._settings.starts == 1 else 0.0,
            history=self._history,
        )

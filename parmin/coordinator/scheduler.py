"""Moves tasks between a back end and any number of runs.

Each run waits only for its own tasks, so what it asks for does not depend on the others.
"""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field

from scipy.optimize import OptimizeResult

from parmin.backends.protocol import Backend, Task
from parmin.coordinator.gateway import Dispatching
from parmin.coordinator.run import Run

RUNS_PER_WORKER = 2
"""Enough to keep every worker busy. Further runs wait, and so take no memory on the workers."""


@dataclass(eq=False)
class _Active:
    run: Run
    steps: Dispatching[OptimizeResult]
    future: Future[OptimizeResult]
    tickets: set[int] = field(default_factory=set)

    @property
    def seconds_left(self) -> float:
        # The time limit waits for the first evaluation: without one there is no answer.
        return self.run.budget.seconds_left if self.run.budget.evaluations else math.inf


class Scheduler:
    """Any thread may `add` runs. One thread at a time calls `drain`."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._waiting: deque[tuple[Callable[[], Run], Future[OptimizeResult]]] = deque()
        self._active: list[_Active] = []

    def add(self, begin: Callable[[], Run], future: Future[OptimizeResult]) -> None:
        """`begin` is called when the run's turn comes, which starts its clock."""
        self._waiting.append((begin, future))

    def drain(self, interval: float = math.inf, check: Callable[[], None] = lambda: None) -> None:
        """Work until every future is done. `check` is called at least every `interval` seconds,
        if the back end allows, and may raise to abandon the runs.
        """
        try:
            while self._waiting or self._active:
                check()
                self._admit()
                self._exchange(interval)
        except BaseException as error:
            self.abandon(error)
            raise

    def abandon(self, error: BaseException) -> None:
        for active in list(self._active):
            self._retire(active)
            active.future.set_exception(error)
        while self._waiting:
            if (future := self._waiting.popleft()[1]).set_running_or_notify_cancel():
                future.set_exception(error)

    def _admit(self) -> None:
        while self._waiting and len(self._active) < RUNS_PER_WORKER * self._backend.n_workers:
            begin, future = self._waiting.popleft()
            if not future.set_running_or_notify_cancel():
                continue
            try:
                run = begin()
                self._backend.share(run.key, run.problem)
            except Exception as error:
                future.set_exception(error)
                continue
            self._active.append(active := _Active(run, run.steps(), future))
            self._resume(active, next, active.steps)

    def _exchange(self, interval: float) -> None:
        for active in list(self._active):
            if active.seconds_left <= 0:
                self._resume(active, active.steps.throw, active.run.budget.exhausted())
        if not self._active:
            return
        timeout = max(min(interval, *(active.seconds_left for active in self._active)), 0)
        for done in self._backend.collect(timeout if math.isfinite(timeout) else None):
            # A run may have ended on an earlier result of this batch.
            if owner := next((each for each in self._active if done.ticket in each.tickets), None):
                owner.tickets.remove(done.ticket)
                self._resume(owner, owner.steps.send, done)

    def _resume(self, active: _Active, advance: Callable[..., list[Task]], news: object) -> None:
        try:
            tasks = advance(news)
        except StopIteration as end:
            self._retire(active)
            active.future.set_result(end.value)
        except Exception as error:
            self._retire(active)
            active.future.set_exception(error)
        else:
            active.tickets.update(task.ticket for task in tasks)
            if tasks:
                self._backend.submit(tasks)

    def _retire(self, active: _Active) -> None:
        self._active.remove(active)
        active.steps.close()
        self._backend.withdraw(active.run.key)

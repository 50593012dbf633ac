"""The gateway of an asynchronous run: it replies once enough is in, and journals what that was."""

import math
from collections import deque
from collections.abc import Iterable
from itertools import count
from typing import Any

from parmin.backends.protocol import Done
from parmin.coordinator.asynchronous.demands import Demands
from parmin.coordinator.asynchronous.dispatcher import Dispatcher
from parmin.coordinator.evaluator import Timed
from parmin.coordinator.gateway import Gateway
from parmin.coordinator.journal.keeper import Keeper
from parmin.coordinator.journal.replay import Diverged
from parmin.coordinator.orders import ALARM, Dispatching
from parmin.coordinator.tasks import confined
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.requests import Evaluate, Point, T


class AsynchronousGateway(Gateway):
    def __init__(self, dispatcher: Dispatcher, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._dispatcher = dispatcher
        self._held: deque[Done] = deque()

    def evaluate(self, request: Evaluate) -> Dispatching[list[Evaluation]]:
        answers = yield from self._answer(request)
        yield from self.check_health()
        return answers

    def aside(self, steps: Dispatching[T]) -> Dispatching[T]:
        try:
            tasks = next(steps)
            while True:
                while (done := (yield tasks)).ticket in self._dispatcher.running:
                    self._held.append(done)
                    tasks = []
                tasks = steps.send(done)
        except StopIteration as end:
            result: T = end.value
            return result

    def _works_again(self, x: Array) -> Dispatching[bool]:
        repeats = (Point(x, derivatives=False, repeat=number) for number in count(1))
        if self._keeper:
            self._keeper.begin_request()
        (again,) = yield from self._answer(
            Evaluate([next(p for p in repeats if p not in self.cache)])
        )
        return again.ok

    def _answer(self, request: Evaluate) -> Dispatching[list[Evaluation]]:
        points = [confined(point, self._problem.box) for point in request.points]
        demands = Demands(points, request.parts or [len(points)], self._missing(points), self.cache)
        if not (self._keeper and (ready := self._replay(self._keeper, demands))):
            ready = yield from self._wait(demands)
            if self._keeper:
                self._keeper.went_on(ready, demands, self._budget.rounds)
        self._report(len(self._dispatcher.running))
        self._warn_once()
        return demands.answers(ready)

    def _wait(self, demands: Demands) -> Dispatching[list[int]]:
        """Until some parts of the request can go on, which it returns."""
        dispatcher = self._dispatcher
        dispatcher.book(demands)
        while not (ready := demands.ready(dispatcher.late(demands))):
            tasks = [] if self._held else dispatcher.tasks(demands)
            if not dispatcher.running:
                raise self._budget.exhausted()
            self._report(len(dispatcher.running))
            self.alarm = dispatcher.alarm(demands)
            try:
                done = self._held.popleft() if self._held else (yield from self._exchange(tasks))
            finally:
                self.alarm = math.inf
            if done is ALARM:
                dispatcher.wake()
                continue
            new, last_round = dispatcher.receive(done)
            self._receive(new, done.worker, last_round - 1)
            self._enter(new, last_round, demands)
        return ready

    def _replay(self, keeper: Keeper, demands: Demands) -> list[int] | None:
        """The parts that went on, unless this is where the journal ends."""
        replay, budget = keeper.replay, self._budget
        if answers := replay.answers(keeper.request):
            came = replay.take_numbered(answers.numbers + answers.late)
            if not all(came[n].point.key in demands for n in answers.numbers if n in came):
                raise Diverged
            known, rounds, ready = list(came.values()), answers.nrounds, answers.parts
        elif not demands.open:
            return demands.ready(())
        elif replay.goes_beyond(keeper.request):  # A sitting that was not asynchronous got it all.
            wanted = {demand.key: demands.missing[demand.key] for demand in demands.open}
            known = [timed for point in wanted.values() if (timed := replay.take(point))]
            rounds = budget.rounds + math.ceil(len(known) / budget.n_workers)
            ready = list(range(demands.count))
        else:
            (known, rounds), ready = keeper.take_over(), None
        if known and not budget.allows(len(known), rounds):
            raise budget.exhausted()
        budget.evaluations += len(known)
        self._enter(known, rounds, demands)
        if ready and not set(ready) <= set(demands.ready(late=demands.open)):
            raise Diverged
        return ready

    def _enter(self, new: Iterable[Timed], last_round: int, demands: Demands) -> None:
        self._budget.rounds = max(self._budget.rounds, last_round)
        for timed in new:
            self._record(timed)
            demands.note(timed.point)
        self.check_target(self.incumbent.best)

"""Moves tasks between runs and a back end."""

import math

from scipy.optimize import OptimizeResult

from parmin.backends.protocol import Backend
from parmin.coordinator.run import Run


class Scheduler:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def complete(self, run: Run) -> OptimizeResult:
        backend, budget = self._backend, run.budget
        backend.share(run.key, run.problem)
        steps = run.steps()
        try:
            backend.submit(next(steps))
            while True:
                # The time limit waits for the first evaluation: without one there is no answer.
                left = budget.seconds_left if budget.evaluations else math.inf
                if left <= 0:
                    steps.throw(budget.exhausted())
                for done in backend.collect(left if math.isfinite(left) else None):
                    if tasks := steps.send(done):
                        backend.submit(tasks)
        except StopIteration as end:
            return end.value
        finally:
            steps.close()
            backend.withdraw(run.key)

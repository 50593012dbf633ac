"""Evaluates journalled points again, to find a change of model that no digest shows."""

import warnings
from collections import deque
from collections.abc import Sequence

import numpy as np

from parmin.backends.protocol import Done, Task
from parmin.coordinator.cases import Splitter
from parmin.coordinator.evaluator import Evaluator
from parmin.coordinator.journal.replay import Replay
from parmin.coordinator.journal.writer import Writer
from parmin.coordinator.orders import Dispatching, Order
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Cause, Evaluation
from parmin.problem.problem import Labels
from parmin.problem.requests import Point

OTHER_PROCESSOR = 1e-9
"""Outputs that differ by less than this, relatively, may be one function on two processors."""

NEGLIGIBLE = 1e-3
"""This share of the run's tolerance covers the rounding of outputs that are near zero."""

REPEATS, MARGIN = 4, 10
"""A mismatch is noise if it is within `MARGIN` times the range of 1 + `REPEATS` new values. For
normal noise, fewer than one output in 10,000 then fails by chance."""

FURTHER_REPEATS = 32
"""Taken before a random function is refused. Its best value is the luckiest of many draws."""


class SpotCheck:
    """Its evaluations are neither counted nor journalled, so a resumed run comes out the same."""

    def __init__(self, writer: Writer, evaluator: Evaluator, noise: float | None) -> None:
        self._writer, self._evaluator = writer, evaluator
        self._relative = max(OTHER_PROCESSOR, MARGIN * (noise or 0))
        self._replay = Replay(writer.past, evaluator.simulation.free)
        self.is_due = writer.past.has_successes and not evaluator.is_trusted
        self._held: deque[Done] = deque()
        self._unsent: list[Task] = []

    def settle(self, doubt: str) -> Dispatching[None]:
        """Before anything is replayed, the first point and the best decide on a suspicion."""
        then = self._journalled()
        now = yield from self._evaluate([each.x for each in then])
        for failure in (each.failure for each in now if each.failure):
            if failure.cause is Cause.EXCEPTION:
                raise failure.as_exception()
            raise self._writer.refusal(f"{doubt}, and a point that had worked fails")
        tolerance = self._relative * np.abs([each.every_value for each in then]).max(axis=0)
        for old, new in zip(then, now, strict=True):
            if not (yield from self._agree(old, new, tolerance)):
                raise self._writer.refusal(
                    f"{doubt}, and the outputs differ", self._writer.has_other_limits
                )

    def exchange(self, tasks: list[Task]) -> Dispatching[Done]:
        """Submit tasks, and return the next that ends. The best point goes along with the first.

        Their results are held back meanwhile, so that one journal never mixes two models.
        """
        if self.is_due:
            yield from self._accompany(tasks)
        else:
            self._unsent += tasks
        if self._held:
            return self._held.popleft()
        tasks, self._unsent = self._unsent, []
        return (yield tasks)

    def _accompany(self, tasks: list[Task]) -> Dispatching[None]:
        old, measured = self._journalled()[-1], self._replay.allowance()
        allowance = np.zeros(1) if measured is None else measured
        tolerance = self._relative * np.abs(old.every_value) + NEGLIGIBLE * allowance
        (new,) = yield from self._evaluate([old.x], tasks)
        if new.failure:
            # That is no proof of other data, and the gateway knows what to do about an outage.
            self._warn(f"now fails ({new.failure.reason})")
        elif not (yield from self._agree(old, new, tolerance)):
            change = largest_change(old, new, self._writer.subject.labels)
            if new.layout != old.layout or np.any(
                np.abs(new.every_value - old.every_value) > allowance
            ):
                raise self._writer.refusal(f"at its best point {change}")
            self._warn(f"gives slightly other outputs, as another processor may ({change})")

    def _agree(self, old: Evaluation, new: Evaluation, tolerance: Array) -> Dispatching[bool]:
        if new.layout != old.layout:
            return False
        if np.all(np.abs(new.every_value - old.every_value) <= tolerance):
            return True
        values = [new.every_value]
        known = self._replay.scatter() if old.layout == self._writer.past.layout else 0.0
        for count in REPEATS, FURTHER_REPEATS:
            repeats = yield from self._evaluate([old.x] * count)
            values += [
                each.every_value for each in repeats if each.ok and each.layout == old.layout
            ]
            noise = MARGIN * np.maximum(np.ptp(values, axis=0), known)
            differs = np.abs(np.mean(values, axis=0) - old.every_value) > tolerance + noise
            if not np.any(noise[differs]):
                break
        return not differs.any()

    def _evaluate(
        self, points: Sequence[Array], others: Sequence[Task] = ()
    ) -> Dispatching[list[Evaluation]]:
        self.is_due = False
        orders = [Order(Point(x, derivatives=False)) for x in points]
        batch = Splitter(self._evaluator).batch(orders)
        while (tasks := batch.tasks()) or batch.running:
            done = yield [*tasks, *others]
            others = ()
            if done.ticket in batch.running:
                # A model that reads its data only once in each process may do so here.
                for timed in batch.receive(done):
                    self._writer.note_files(timed.files)
            else:
                self._held.append(done)
        return [order.work.evaluations[0].evaluation for order in orders]

    def _journalled(self) -> tuple[Evaluation, Evaluation]:
        first = next(self._replay.successes())
        return first, self._replay.best(with_reused=False) or first

    def _warn(self, finding: str) -> None:
        warnings.warn(
            f"the best point in {self._writer.directory} {finding}. The run goes on; if the model "
            "or its data have changed, use another run directory",
            RuntimeWarning,
            stacklevel=2,
        )


def largest_change(old: Evaluation, new: Evaluation, labels: Labels) -> str:
    if new.layout != old.layout:
        return "the constraints are not the same"
    sizes = np.maximum(np.abs(old.every_value) + np.abs(new.every_value), np.finfo(float).tiny)
    index = int(np.argmax(np.abs(new.every_value - old.every_value) / sizes))
    name = [*old.layout.names, *old.layout.objectives[1:]][index]
    is_negated = labels.maximize if index == 0 else name in labels.maximized
    was, now = (each.every_value[index] * (-1 if is_negated else 1) for each in (old, new))
    return f"{name} was {was:.10g}, and is now {now:.10g}"

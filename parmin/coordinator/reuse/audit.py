"""Notices reused evaluations that are not the model's. It pays for one again only for a reason."""

from collections.abc import Iterable, Sequence

import numpy as np

from parmin.coordinator.cases import Splitter
from parmin.coordinator.evaluator import Evaluator, Timed
from parmin.coordinator.journal.identity import subject_of
from parmin.coordinator.journal.limits import requirements
from parmin.coordinator.journal.spot_check import MARGIN, REPEATS, largest_change
from parmin.coordinator.orders import Batch, Dispatching, Order
from parmin.problem.arrays import Array
from parmin.problem.errors import InputError
from parmin.problem.evaluation import Evaluation
from parmin.problem.problem import Problem
from parmin.problem.requests import Point
from parmin.solver.parts.scaling import first_scales

PROVEN, UNPROVEN = 1e-6, 1e-3
"""How far outputs may differ, relatively: on another processor, or as a table's four digits do."""

NEAR, NEIGHBOURS = 1e-2, 3
"""So many new points this close to the start, in its scales, say what it should give."""


class ForeignEvaluationsError(InputError):
    """The model does not give what was reused."""


class Audit:
    """Its evaluations are neither counted nor journalled, so a resumed run comes out the same."""

    def __init__(
        self,
        problem: Problem,
        evaluator: Evaluator,
        source: str,
        reused: Sequence[Evaluation],
        start: Array,
        is_proven: bool,
        noise: float | None,
    ) -> None:
        """The points of `reused` and the `start` lack the fixed variables."""
        self._problem, self._evaluator, self._source = problem, evaluator, source
        self._reused = {each.x.tobytes(): each for each in reused}
        self._start, self._is_proven = self._reused.get(start.tobytes()), is_proven
        self._noise = MARGIN * (noise or 0)
        self._is_due = True
        self._sizes = self._typical_sizes(reused)

    def check_start(self) -> Dispatching[None]:
        self._is_due = False
        if self._start and self._start.ok:
            yield from self._check(self._start, self._tolerance(self._start))

    def check_cases(self, cases: Iterable[Timed], start: Array) -> Dispatching[None]:
        """Where the start lacks a case, the others are held against the model one by one."""
        if self._start or not (cases := list(cases)):
            return
        own = [each for each in cases if np.array_equal(each.evaluation.x, start)] or cases[:1]
        orders = [Order(Point(each.evaluation.x, False, case=each.case)) for each in own]
        yield from _complete(Batch(orders, self._evaluator))
        for old, order in zip(own, orders, strict=True):
            new = order.work.evaluations[0].evaluation.outputs.given
            for name, was in old.evaluation.outputs.given.items():
                tolerance = max(PROVEN, self._noise) * np.abs(np.nan_to_num(was)).max(initial=0)
                is_alike = name in new and new[name].shape == was.shape
                if not (is_alike and np.allclose(new[name], was, 0, tolerance, equal_nan=True)):
                    case = self._problem.simulation.cases.names[old.case or 0]
                    raise self._refusal(f"the output {name!r} of the case {case!r} has changed")

    def review(self, answers: Sequence[Evaluation]) -> Dispatching[None]:
        """A method's first new points surround its start, and so test it at no cost."""
        if not self._is_due:
            return
        known = [self._reused.get(each.x.tobytes()) for each in answers]
        if known and known[0] and known[0].ok:  # A method asks for its start first.
            self._start = known[0]
        new = [each for each, old in zip(answers, known, strict=True) if not old]
        if self._start and self._start.ok and new:
            self._is_due = False
            if self._stands_out(self._start, [each for each in new if each.ok]):
                yield from self.check_start()

    def check_answer(self, answer: Evaluation, allowance: Array | None) -> Dispatching[None]:
        """A success must not rest on a number that only a table has given."""
        if not self._is_proven and answer.x.tobytes() in self._reused:
            tolerance = max(PROVEN, self._noise) * np.abs(answer.every_value)
            yield from self._check(answer, tolerance + (0 if allowance is None else allowance))

    def _stands_out(self, start: Evaluation, new: list[Evaluation]) -> bool:
        scale = first_scales(start.x, self._problem.box)
        distances = {each: float(np.max(np.abs(each.x - start.x) / scale)) for each in new}
        nearest = sorted(new, key=distances.__getitem__)[:NEIGHBOURS]
        values = np.array([each.every_value for each in nearest if distances[each] <= NEAR])
        if len(values) < 2:
            # With other constraints than the reused ones have, every new evaluation fails.
            return not new
        offset = np.abs(values - start.every_value).min(axis=0)
        return bool(np.any(offset > self._tolerance(start) + MARGIN * np.ptp(values, axis=0)))

    def _tolerance(self, old: Evaluation) -> Array:
        relative = max(PROVEN if self._is_proven else UNPROVEN, self._noise)
        return relative * (np.abs(old.every_value) + self._sizes)

    def _typical_sizes(self, reused: Sequence[Evaluation]) -> Array:
        """A margin is small where its output, and so the output's rounding, is not."""
        if not (worked := [each for each in reused if each.ok]):
            return np.zeros(1)
        limits = requirements(subject_of(self._problem), worked[0].layout)
        typical: Array = np.median(np.abs([each.every_value for each in worked]), axis=0)
        sizes, margins = np.zeros(len(typical)), slice(1, 1 + len(limits))
        sizes[margins] = typical[margins] + np.abs([each.limit for each in limits])
        return sizes

    def _check(self, old: Evaluation, tolerance: Array) -> Dispatching[None]:
        if self._evaluator.is_trusted:
            return
        (new,) = yield from self._evaluate(old.x, 1)
        if new.failure:
            raise self._refusal(f"the model now fails: {new.failure.reason}")
        if new.layout == old.layout:
            if np.all(np.abs(new.every_value - old.every_value) <= tolerance):
                return
            repeats = [new, *(yield from self._evaluate(old.x, REPEATS))]
            values = [each.every_value for each in repeats if each.ok and each.layout == old.layout]
            noise = MARGIN * np.ptp(values, axis=0)
            if np.all(np.abs(np.mean(values, axis=0) - old.every_value) <= tolerance + noise):
                return
        raise self._refusal(largest_change(old, new, self._problem.labels))

    def _evaluate(self, x: Array, count: int) -> Dispatching[list[Evaluation]]:
        orders = [Order(Point(x, derivatives=False)) for _ in range(count)]
        yield from _complete(Splitter(self._evaluator).batch(orders))
        return [order.work.evaluations[0].evaluation for order in orders]

    def _refusal(self, finding: str) -> ForeignEvaluationsError:
        return ForeignEvaluationsError(
            f"cannot reuse {self._source}: at its best point {finding}. It must hold this model's "
            "outputs, with all their digits; otherwise run without reuse"
        )


def _complete(batch: Batch) -> Dispatching[None]:
    while (tasks := batch.tasks()) or batch.running:
        batch.receive((yield tasks))

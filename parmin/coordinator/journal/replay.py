"""Answers a method's requests from the journal, and notices when it asks for other things."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from parmin.coordinator.evaluator import Timed
from parmin.coordinator.incumbent import Incumbent
from parmin.coordinator.journal.reader import Entry, Journal, Sitting, Subject
from parmin.problem.arrays import Array, Mask
from parmin.problem.evaluation import Evaluation
from parmin.problem.requests import Point


class Diverged(Exception):
    """The method does not retrace the journal."""


class Replay:
    """Of the entries since the last restart. Each is given out once."""

    def __init__(self, journal: Journal, free: Mask) -> None:
        self._journal, self._free = journal, free
        first = journal.restarts[-1].entries if journal.restarts else 0
        self._earlier, entries = _standing(journal.entries[:first]), journal.entries[first:]
        self._unused: dict[bytes, list[Entry]] = {}
        self._counts: Counter[int] = Counter()
        for entry in reversed(entries := _standing(entries)):
            self._unused.setdefault(entry.evaluation.x[free].tobytes(), []).append(entry)
            self._counts[entry.request] += 1
        self._totals = self._counts.copy()
        self._latest = entries[-1].sitting if entries else None
        self._changed = bool(entries) and _plan(entries[-1].sitting) != _plan(journal.sittings[-1])

    @property
    def is_over(self) -> bool:
        return not self._unused

    @property
    def is_astray(self) -> bool:
        """Whether entries are left that were made under another plan."""
        return self._changed and not self.is_over

    def earlier(self) -> list[Evaluation]:
        """The evaluations before the last restart."""
        return list(map(self._evaluation, self._earlier))

    def take(self, point: Point) -> Timed | None:
        if not self._unused or not (entries := self._unused.get(key := point.x.tobytes())):
            return None
        entry = entries.pop()
        if not entries:
            del self._unused[key]
        self._counts[entry.request] -= 1
        return Timed(self._evaluation(entry), entry.started, entry.duration)

    def require_end(self, request: int) -> None:
        """Before the first point that the journal lacks is evaluated, for this request.

        A few entries of the same request may be left: under another budget, searches take turns
        differently. Once a sitting has gone past those, later ones may too.
        """
        elsewhere = any(
            entry.request > request or (entry.request < request and entry.sitting is self._latest)
            for entries in self._unused.values()
            for entry in entries
        )
        if self.is_astray or elsewhere or 2 * self._counts[request] > self._totals[request]:
            raise Diverged

    def successes(self) -> list[Evaluation]:
        """All in the journal whose outputs have the layout of the first."""
        found = [self._evaluation(entry) for entry in self._journal.entries if entry.evaluation.ok]
        return [each for each in found if each.layout == found[0].layout]

    def reused(self) -> list[Evaluation]:
        usable = within(self._journal.reused, self._journal.sittings[-1].problem)
        return [replace(each, x=each.x[self._free]) for each in usable]

    def best(self, with_reused: bool = True) -> Evaluation | None:
        incumbent = Incumbent()
        incumbent.allowance = self.allowance()
        return incumbent.review(self.successes() + (self.reused() if with_reused else []))

    def allowance(self) -> Array | None:
        """The latest that was measured."""
        measured = (each.allowance for each in reversed(self._journal.iterations))
        return next((each for each in measured if each is not None), None)

    def rounds(self) -> int:
        """As many as the journal shows to have been spent."""
        journal = self._journal
        return max(
            [entry.nrounds + 1 for entry in _standing(journal.entries)]
            + [iteration.record.nrounds for iteration in journal.iterations],
            default=0,
        )

    def _evaluation(self, entry: Entry) -> Evaluation:
        return replace(entry.evaluation, x=entry.evaluation.x[self._free])


def within(evaluations: Iterable[Evaluation], problem: Subject) -> list[Evaluation]:
    """Those that keep the bounds, and so have the fixed variables' values."""
    return [e for e in evaluations if np.all((problem.lower <= e.x) & (e.x <= problem.upper))]


def _standing(entries: list[Entry]) -> list[Entry]:
    return [entry for entry in entries if not entry.retracted]


def _plan(sitting: Sitting) -> list[Any]:
    """What the points that a method asks for are known to depend on."""
    names = "inner", "options", "tol", "grain", "starts", "seed", "noise"
    facts = [sitting.parmin, sitting.method, sitting.n_workers, sitting.problem.start.tolist()]
    return [*facts, sitting.problem.scales, *(sitting.settings.get(name) for name in names)]

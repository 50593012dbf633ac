"""When a run reads the source that `reuse` names, and what each pass of its method gets of it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from parmin.coordinator.evaluator import Evaluator
from parmin.coordinator.journal.identity import subject_of
from parmin.coordinator.journal.keeper import Keeper
from parmin.coordinator.journal.reader import Journal
from parmin.coordinator.journal.replay import Replay, usable_cases, within
from parmin.coordinator.journal.writer import Writer
from parmin.coordinator.orders import Dispatching
from parmin.coordinator.reuse.audit import Audit
from parmin.coordinator.reuse.earlier import Earlier, read_earlier
from parmin.coordinator.reuse.past_run import journals_in
from parmin.coordinator.settings import Settings
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Reusable:
    source: str
    evaluations: list[Evaluation]
    """Those within the bounds, without the fixed variables."""
    audit: Audit


class Intake:
    def __init__(
        self, problem: Problem, settings: Settings, evaluator: Evaluator, given: Earlier | None
    ) -> None:
        self._problem, self._settings, self._evaluator = problem, settings, evaluator
        self._given = given

    def read(self, writer: Writer | None) -> Dispatching[Earlier | None]:
        """A source is read once. From then on the journal has its evaluations, so that a replay
        does not depend on what has become of it.
        """
        if self._given:
            return None if writer and writer.past.reuses else self._given
        if not self._settings.reuse:
            return None
        source, known = Path(self._settings.reuse), []
        if writer:
            is_resuming = writer.past.has_worked and source.resolve() == writer.directory.resolve()
            if is_resuming or writer.has_reused(source):
                return None
            if is_unused_run_dir(source, writer.directory):
                return None
            everything = np.full(len(writer.subject.start), True)
            known = [*Replay(writer.past, everything).successes(), *writer.past.reused]
        earlier = read_earlier(source, self._problem, self._settings.tolerance, known)
        if earlier.doubt:
            # No table has rounded these, so they must agree closely.
            audit = self.reusable(replace(earlier, is_proven=True)).audit
            yield from audit.check_start()
            yield from audit.check_cases(usable_cases(earlier.cases, self._problem), earlier.start)
        elif not earlier.is_proven:
            yield from self.reusable(earlier).audit.check_start()
        return earlier

    def reusable(self, earlier: Earlier) -> Reusable:
        free = self._problem.simulation.free
        usable = within(earlier.evaluations, subject_of(self._problem))
        evaluations = [replace(each, x=each.x[free]) for each in usable]
        return self._audited(str(earlier.source), evaluations, earlier.start, earlier.is_proven)

    def journalled(self, past: Journal, keeper: Keeper) -> Reusable | None:
        if not past.reuses:
            return None
        sources = " and ".join(each.path for each in past.reuses)
        is_proven = all(each.is_proven for each in past.reuses)
        return self._audited(sources, keeper.replay.reused(), keeper.start, is_proven)

    def _audited(
        self, source: str, evaluations: list[Evaluation], start: Array, is_proven: bool
    ) -> Reusable:
        problem, noise = self._problem, self._settings.noise
        audit = Audit(problem, self._evaluator, source, evaluations, start, is_proven, noise)
        return Reusable(source, evaluations, audit)


def is_unused_run_dir(source: Path, run_dir: Path | None) -> bool:
    """A job may name its own directory for good, and so before its first run."""
    return bool(run_dir and source.resolve() == run_dir.resolve() and not journals_in(source))

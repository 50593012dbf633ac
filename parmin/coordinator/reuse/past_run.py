"""Earlier evaluations from the journal of another run."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from parmin.coordinator.evaluator import Timed
from parmin.coordinator.journal.data_files import DataFiles
from parmin.coordinator.journal.identity import formulas_of, is_same_model, subject_of
from parmin.coordinator.journal.limits import Recovery
from parmin.coordinator.journal.lines import NAME
from parmin.coordinator.journal.named_files import NamedFiles
from parmin.coordinator.journal.reader import Journal, read_journal
from parmin.coordinator.journal.replay import Replay
from parmin.coordinator.reuse.cases import joined_again, matching_cases
from parmin.coordinator.reuse.interpretation import from_columns, interpreted
from parmin.problem.arrays import Array, Indices
from parmin.problem.errors import InputError
from parmin.problem.evaluation import Evaluation, Layout
from parmin.problem.outputs import MissingOutputError, Outputs
from parmin.problem.problem import Problem

SET_ASIDE = re.compile(r"journal-(\d+)\.jsonl")


def journals_in(directory: Path) -> list[Path]:
    """The latest first."""
    matches = (SET_ASIDE.fullmatch(path.name) for path in directory.glob("journal-*.jsonl"))
    older = sorted(filter(None, matches), key=lambda match: -int(match[1]))
    paths = [directory / NAME, *(directory / match[0] for match in older)]
    return [path for path in paths if path.is_file()]


class PastRun:
    def __init__(self, source: Path, problem: Problem) -> None:
        """The `source` is a run directory, or one of its journals."""
        self._problem, self._now = problem, subject_of(problem)
        self._directory, self._journal = _open(source)
        self._then = self._journal.sittings[-1].problem
        self._order = self._match_variables()
        self.doubt = self._compare_models()
        """Why only an evaluation can tell that the model is the same."""
        self.is_proven = not self.doubt and all(each.is_proven for each in self._journal.reuses)
        self.missing: str | None = None
        """An output that the problem needs, and that some evaluations lack."""
        self.cases: list[Timed] = matching_cases(self._journal, self._now, self._order)
        """The simulations that are of one of today's cases, with all the variables."""

    def evaluations(self) -> list[Evaluation]:
        """Under today's limits. Their x has all the variables."""
        if self._now.cases:
            return joined_again(self.cases, self._problem)
        own = [entry.evaluation for entry in self._journal.entries if not entry.retracted]
        recovery: Callable[[Layout], Recovery] = cache(lambda each: Recovery(self._then, each))
        found = []
        for old in (*self._journal.reused, *own):
            try:
                found.append(self._converted(old, recovery))
            except MissingOutputError as error:
                self.missing = error.name
        return found

    def best(self) -> Array | None:
        """Under its own limits."""
        best = Replay(self._journal, np.full(len(self._order), True)).best()
        return best.x[self._order] if best else None

    def _converted(self, old: Evaluation, recovery: Callable[[Layout], Recovery]) -> Evaluation:
        x, outputs = old.x[self._order], old.outputs
        if outputs.given or outputs.derived:
            then, now = self._then.formulas, formulas_of(self._problem)
            derived = outputs.derived if then.items() <= now.items() else {}
            return interpreted(self._problem, x, Outputs(outputs.given, derived))
        if old.failure or not self._then.identity:
            # Version 1 does not say what the limits of a function's margins were.
            return replace(old, x=x, gradients={}, hessians={})
        evaluation = from_columns(self._problem, x, recovery(old.layout)(old.values))
        if evaluation.failure:  # Version 1 has only those entries of a list that had a limit.
            raise MissingOutputError(evaluation.failure.reason.partition(" is ")[0])
        return evaluation

    def _match_variables(self) -> Indices:
        now = self._now.labels.variables
        then = self._then.labels.named_like(self._now.labels).variables
        for name in sorted({*then} ^ {*now}):
            owner = "that run" if name in then else "this run"
            raise InputError(f"only {owner} has the variable {name!r}; name a run of this model")
        places = {name: index for index, name in enumerate(then)}
        return np.array([places[name] for name in now], np.intp)

    def _compare_models(self) -> str | None:
        then, now, journal = self._then, self._now, self._journal
        files = DataFiles(self._directory, journal)
        why = NamedFiles(self._problem).difference(journal) or files.difference
        is_job = bool(now.identity)
        if bool(then.identity) != is_job:
            why = "one run is a job's, and the other a Python function's"
        elif bool(then.cases) != bool(now.cases):
            raise InputError("only one of the two runs has cases; run without reuse")
        elif not is_job and bool(then.points) != bool(now.points):
            raise InputError("only one of the two runs has several objectives; run without reuse")
        elif not is_same_model(then, self._problem):
            why = why or "the model has been edited"
        if why:
            raise InputError(
                f"it is not a run of this model: {why}. If its outputs still hold, write them to a "
                "CSV file with `parmin export`, and reuse that"
            )
        is_same = is_job or (then.model == now.model if then.model else then.digest == now.digest)
        return files.doubt if is_same else "the function has changed"


def _open(source: Path) -> tuple[Path, Journal]:
    """Of a directory, the latest journal in which anything worked."""
    for path in journals_in(source) if source.is_dir() else [source]:
        journal = read_journal(path.parent, path.name)
        if journal.has_worked:
            return path.parent, journal
    raise InputError("it holds no evaluation that worked; name a run directory or a CSV file")

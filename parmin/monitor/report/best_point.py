"""Which point of a journal is the best."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from parmin.coordinator.journal.reader import Journal
from parmin.coordinator.journal.replay import Replay
from parmin.monitor.findings.design import Design, evaluation_in
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation


def best_design(journal: Journal, result: Mapping[str, Any] | None) -> Design | None:
    """The result's point or, for want of one, the best that has been evaluated."""
    if not journal.layout:
        return None
    problem, allowance = journal.sittings[-1].problem, allowance_in(journal)
    if result and result["fun"] is not None:
        return Design.at(problem, evaluation_in(result, journal.layout), allowance, result)
    best = _latest_estimate(journal) or _replay(journal).best()
    return Design.at(problem, best, allowance) if best else None


def is_random(journal: Journal) -> bool:
    """Whether repeats of a point have differed. The lowest evaluation is then only the luckiest."""
    return bool(np.any(_replay(journal).scatter()))


def _replay(journal: Journal) -> Replay:
    return Replay(journal, np.full(len(journal.sittings[-1].problem.start), True))


def _latest_estimate(journal: Journal) -> Evaluation | None:
    """Of a random model: the method's iterate, with the mean of the samples there."""
    if not (journal.iterations and is_random(journal)):
        return None
    x = journal.iterations[-1].record.x
    evaluations = (entry.evaluation for entry in journal.entries)
    alike = (each for each in evaluations if each.ok and each.layout == journal.layout)
    samples = [each for each in alike if np.array_equal(each.x, x)]
    if not samples:
        return None
    return replace(samples[0], values=np.mean([each.values for each in samples], axis=0))


def allowance_in(journal: Journal) -> Array:
    """The violation of each output that counts as feasible."""
    size = journal.layout.size if journal.layout else 1
    measured = (each.allowance for each in reversed(journal.iterations))
    return next((each for each in measured if each is not None), np.zeros(size))


def is_feasible(evaluation: Evaluation, allowance: Array) -> bool:
    return bool(np.all(evaluation.violations <= allowance))

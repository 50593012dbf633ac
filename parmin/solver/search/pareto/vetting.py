"""What a round is spent on while the front is calm: all that must be done before the verdict."""

import numpy as np

from parmin.problem.arrays import Indices
from parmin.problem.requests import Steps
from parmin.solver.search.pareto.archive import PRICE, Survey
from parmin.solver.search.pareto.batch import Batch
from parmin.solver.search.pareto.challenges import Challenges
from parmin.solver.search.pareto.designs import BEATEN, Designs
from parmin.solver.search.pareto.exploration import explore
from parmin.solver.search.pareto.gaps import Gaps
from parmin.solver.search.pareto.ranges import leads
from parmin.solver.search.pareto.work import Work

FEWEST_GUESSES, MOST_GUESSES = 2, 8
"""The points that may explore in each round of checks."""
MENDS = 10
"""For each design, the most points that are made feasible."""


class Vetting:
    def __init__(self, designs: Designs, gaps: Gaps) -> None:
        self._designs, self._gaps = designs, gaps
        self._challenges = Challenges(BEATEN * designs.precision)
        self._mended: set[int] = set()

    def begin(
        self, work: Work, batch: Batch, chosen: Indices, gaps: tuple[int, ...]
    ) -> Steps[bool]:
        """What is due, as far as the round has room. Returns whether any check was due."""
        due = self._designs.due(batch.survey, chosen, gaps)
        self._gaps.even_out(batch, chosen)
        yield from work.attempt(batch.take())
        yield from self._check(work, batch, chosen, due)
        if due:
            explore(batch, int(np.clip(work.room, FEWEST_GUESSES, MOST_GUESSES)))
        self._mend(batch)
        yield from work.attempt(batch.take())
        for left, right in (chosen[k : k + 2].tolist() for k in gaps):
            if self._designs.checked.keys() >= {left, right} and self._gaps.is_new(left, right):
                yield from work.begin(self._gaps.bridge(left, right))
        return bool(due)

    def _check(self, work: Work, batch: Batch, chosen: Indices, due: list[int]) -> Steps[None]:
        """A challenge costs less than a check, so a design that it may unseat is checked last."""
        threatened = []
        for index in dict.fromkeys([*due, *chosen.tolist()]):
            if not work.room:
                return
            is_threatened = self._challenges.make(batch, chosen, index)
            yield from work.attempt(batch.take())
            if index in due and is_threatened:
                threatened.append(index)
            elif index in due and work.room:
                yield from work.begin(self._designs.check(batch.survey, chosen, index))
        for index in threatened:
            if work.room:
                yield from work.begin(self._designs.check(batch.survey, chosen, index))

    def _mend(self, batch: Batch) -> None:
        survey = batch.survey
        for index in self._worth_mending(survey):
            self._mended.add(index)
            batch.propose(survey.x[index], survey.goal(index), PRICE * survey.breach[index])

    def _worth_mending(self, survey: Survey) -> list[int]:
        """The points that are nearly feasible, and would add to the front."""
        guides = survey.guides[survey.breach[survey.guides] > 0]
        lead = leads(survey.shares[guides], survey.shares[survey.front])
        new = [k for k in guides[lead > self._designs.precision].tolist() if k not in self._mended]
        return new[: MENDS * self._designs.count - len(self._mended)]

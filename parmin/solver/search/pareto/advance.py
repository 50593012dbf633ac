"""What a batch is spent on while the front moves: its ends, exploration, holes and surroundings."""

import numpy as np

from parmin.solver.parts.attainment import Goal
from parmin.solver.search.pareto.batch import ANYWAY, WORTH, Batch
from parmin.solver.search.pareto.exploration import explore, scout
from parmin.solver.search.pareto.holes import Holes

ENDS, SCOUTS = 1 / 6, 1 / 8
"""The shares of a batch for the front's ends, and for each of scouts and guesses."""
SURROUNDING = 0.75
"""Of the workers that are left, the share for points that surround the front."""


def advance(batch: Batch, count: int, holes: Holes) -> None:
    survey, random = batch.survey, batch.random
    for turn in range(max(1, round(ENDS * count / survey.m))):
        _push_ends(batch, WORTH if turn else ANYWAY)
    for index in random.choice(survey.guides, max(1, round(SCOUTS * count))):
        scout(batch, index, survey.goal(index, is_end=random.random() < ENDS * survey.m), WORTH)
    explore(batch, round(SCOUTS * count))
    holes.fill(batch, count)
    _surround(batch, round(SURROUNDING * max(count - len(batch.points), 0)))


def _push_ends(batch: Batch, worth: float) -> None:
    survey = batch.survey
    for objective, row in enumerate(survey.ranges.rows):
        end = survey.guides[survey.shares[survey.guides, objective].argmin()]
        goal, start = Goal.through(row[None], survey.fun[end]), survey.x[end]
        batch.propose(start, goal, batch.radius(start), worth)


def _surround(batch: Batch, count: int) -> None:
    """Solutions of subproblems lie along the front, and tell the surrogate little across it."""
    survey, n = batch.survey, len(batch.survey.widths)
    for x in survey.x[batch.random.choice(survey.guides, count)]:
        step = batch.random.normal(size=n) * batch.radius(x) / np.sqrt(n)
        batch.add(x + step * survey.widths)

"""Points away from the known front, against fronts and pieces of them that are only local."""

import numpy as np

from parmin.problem.arrays import Array
from parmin.solver.parts.attainment import Goal
from parmin.solver.search.pareto.batch import WIDEST, Batch
from parmin.solver.search.pareto.ranges import leads

OPTIMISM = 2.0
"""In standard errors of the surrogate."""
GUESSES = 6
"""Of each kind, for each point that is wanted."""
LEAST_HOPE = 0.02
"""The share of the ranges by which a guess must be able to lead the front."""


def explore(batch: Batch, count: int) -> None:
    """The guesses that would lead the front most if the surrogate erred in their favour."""
    survey, random = batch.survey, batch.random
    parents = random.choice(survey.guides, GUESSES * count)
    guesses = [_mutant(batch, index, random.random() ** 2) for index in parents]
    # Another piece of the front often lies in line with the known ones, between them or beyond.
    for first, second in survey.x[random.choice(survey.guides, (GUESSES * count, 2))]:
        guesses.append(survey.box.clip(first + random.uniform(0, 2) * (second - first)))
    hopes = [_hope(batch, x) for x in guesses]
    for k in np.argsort(hopes)[::-1][:count]:
        if hopes[k] > LEAST_HOPE:
            batch.add(guesses[k])


def scout(batch: Batch, index: int, goal: Goal, worth: float, wariness: float = 0.0) -> None:
    """Go for the goal from a mutant of a point."""
    batch.propose(_mutant(batch, index, batch.random.random()), goal, WIDEST, worth, wariness)


def _mutant(batch: Batch, index: int, extent: float) -> Array:
    """With variables drawn afresh, often near a bound: one at an extent of 0, and all at 1."""
    survey, n = batch.survey, len(batch.survey.widths)
    is_drawn = batch.random.permutation(n) < int((n + 1) ** extent)
    drawn = survey.domain.point(batch.random.beta(0.5, 0.5, n))
    return np.where(is_drawn, drawn, survey.x[index])


def _hope(batch: Batch, x: Array) -> float:
    survey, m, patch = batch.survey, batch.survey.m, batch.survey.surrogate.near(x)
    outputs, errors = patch(x[None]), OPTIMISM * patch.error(x)
    if np.any(survey.violations(outputs) > errors[m:] + survey.allowance):
        return 0.0
    return float(leads(survey.ranges.shares(outputs[:, :m] - errors[:m]), batch.front)[0])

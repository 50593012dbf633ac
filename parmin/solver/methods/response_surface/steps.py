"""Steps of three lengths on a response surface, and the merit function that will judge them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parmin.problem.arrays import TINY, Array
from parmin.problem.objective import OBJECTIVE, with_objective
from parmin.solver.methods.response_surface.subproblem import HARDEST, Multipliers, SurfaceProblem
from parmin.solver.parts.merit.penalties import ExactPenalty, even_weights

LEAST_WEIGHT, MOST_WEIGHT = 0.3, 100.0
"""Of a violation against the objective, each measured by its change across the region. The least
keeps a sample from being chosen for breaking a constraint that has no multiplier yet."""
LEAST_CURE = 0.1
"""A smaller share of a violation may be the surface's error."""

FARTHEST = 1e3
"""In widths of the region. A constraint without a slope is taken to be no further off."""
LOOKOUT = 3.0
"""The gain that is promised is for a step of at least this many widths."""


@dataclass(frozen=True, eq=False)
class Candidates:
    steps: list[Array]
    merit: ExactPenalty
    multipliers: Multipliers
    promised: float
    violations: Array
    """At the foot of the steps, beyond the noise."""

    @property
    def lengths(self) -> list[float]:
        return [float(np.linalg.norm(step)) for step in self.steps]


def candidate_steps(
    problem: SurfaceProblem, radii: Sequence[float], last: Candidates
) -> Candidates:
    """Once the minimum lies within a radius, the longer steps have better things to try."""
    multipliers = problem.multipliers(radii[1], last.multipliers)
    even = even_weights(_units(problem))
    # While a violation grows its weight doubles, for out there the objective may fall without end.
    violations = np.maximum(problem.layout.violations(problem.values) - 3 * problem.noise, 0)
    # It eases only while the violation is being cured, or the run would wander on for ever.
    now, before = violations @ last.merit.weights, last.violations @ last.merit.weights
    doubled = np.minimum(2 * last.merit.weights, HARDEST * even)
    eased = last.merit.weights / (1.5 if now < (1 - LEAST_CURE) * before else 1.0)
    held = np.where(violations > 0, doubled if now > before else eased, 0)
    merit = last.merit.following(multipliers.outputs, np.maximum(held, LEAST_WEIGHT * even))

    short = problem.step(radii[0], multipliers, merit, np.zeros(len(problem.centre)))
    if _falls_short(short, radii[0]):
        short, middle = short / 2, short
    else:
        middle = problem.step(radii[1], multipliers, merit, short)
    if not _falls_short(middle, radii[1]):
        long = problem.step(radii[2], multipliers, merit, middle)
    elif np.linalg.norm(middle) > 0.5:
        long = 1.5 * middle
    else:
        long = problem.along_floor(multipliers, merit)

    if cures(problem, middle, even):
        merit = merit.paying_for(problem.values, problem.predict(middle), even, MOST_WEIGHT)
    promised = problem.promise(max(radii[1], LOOKOUT), multipliers, merit)
    return Candidates([short, middle, long], merit, multipliers, promised, violations)


def _falls_short(step: Array, radius: float) -> bool:
    return bool(np.linalg.norm(step) < 0.75 * radius)


def cures(problem: SurfaceProblem, step: Array, weights: Array) -> bool:
    """Whether the surface expects the step to remove a fair share of the violation."""
    now, then = (
        problem.layout.violations(each) for each in (problem.values, problem.predict(step))
    )
    return bool(then @ weights < (1 - LEAST_CURE) * now @ weights)


def _units(problem: SurfaceProblem) -> Array:
    """The change in each output across the region."""
    slopes = np.linalg.norm(problem.jacobian, axis=1) + problem.noise
    changes = slopes + np.abs(problem.values) / FARTHEST + TINY
    return with_objective(slopes[OBJECTIVE] + problem.height, changes)

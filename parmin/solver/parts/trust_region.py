"""The trust region: how far the model is believed. Nothing else sets the radius."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from parmin.problem.plan import Plan
from parmin.solver.parts.quadratic.model import Model

FIRST_RADIUS = 1.0
"""One scale: a change that is large for each variable, by definition."""
LARGEST_RADIUS = 100.0
"""No model of one number has been seen to hold further."""

CAUTIOUS_RADIUS, CAUTIOUS_STEPS = 0.05, 20
"""For a run that must not leap onto a plateau again. Together these steps go one scale."""

REOPENED_RADIUS = 0.1
"""After the model or the merit function has changed, old failures say little."""
GOOD, POOR = 0.5, 0.1
"""Shares of the promised gain above which the radius grows, and below which it shrinks."""
GROWTH = 2.5
"""A little above the usual doubling, since a step that is too short costs a whole round."""
SHRINKAGE, BLIND_SHRINKAGE = (0.1, 0.5), 0.25
"""The usual safeguards of an interpolated step; and the share if there is no value to go by."""
BEYOND_RIVAL = 1.5
"""The best length lies between the rival that won and the next, which is twice as long or more."""
RECURRING = 2
"""Failures with fewer steps than this between them are seldom chance."""


@dataclass(eq=False)
class TrustRegion:
    """A box around the model's centre, measured in the variables' scales."""

    limit: float = LARGEST_RADIUS
    cautious_steps: int = 0
    """So many of the next steps are to be short."""
    _radius: float = FIRST_RADIUS
    _since_failure: int = RECURRING

    @classmethod
    def of(cls, plan: Plan, limit: float = LARGEST_RADIUS) -> Self:
        return cls(limit, CAUTIOUS_STEPS * plan.is_cautious)

    @property
    def largest(self) -> float:
        return CAUTIOUS_RADIUS if self.cautious_steps > 0 else self.limit

    @property
    def radius(self) -> float:
        return min(self._radius, self.largest)

    def has_collapsed(self, model: Model) -> bool:
        return self._radius < model.resolution

    @property
    def has_failed_lately(self) -> bool:
        return self._since_failure < RECURRING

    def fails_again(self, has_failed: bool) -> bool:
        """Note whether the model could be evaluated at a step's end."""
        is_recent = self.has_failed_lately
        self._since_failure = 0 if has_failed else self._since_failure + 1
        return has_failed and is_recent

    def reopen(self) -> None:
        self._radius = max(self._radius, REOPENED_RADIUS)

    def update(self, lengths: Sequence[float], taken: int | None, ratio: float) -> None:
        """After steps of these lengths were tried, the model's own first, and one or none taken.

        `ratio` is the gain of the model's step over the gain that it promised.
        """
        length, radius = lengths[0], self.radius
        if taken is None:
            if ratio < POOR:
                # To the minimum of the parabola that the step's merit implies.
                share = np.clip(0.5 / (1 - ratio), *SHRINKAGE)
                share = share if ratio > -np.inf else BLIND_SHRINKAGE
                radius = min(share * length, min(lengths) / 2)
        elif taken > 0:
            radius = BEYOND_RIVAL * lengths[taken]
        elif ratio > GOOD:
            radius = max(radius, GROWTH * length)
        else:
            radius = length / 2 if ratio < POOR else max(length, min(radius, 2 * length))
        self._radius = radius
        self.cautious_steps -= taken is not None

    def follow(self, length: float, ratio: float, is_first: bool) -> None:
        """After the best of several steps was taken, each of which had a promise of its own."""
        if ratio > GOOD:
            self._radius = max(self.radius * is_first, 2 * length)
        else:
            self._radius = length if ratio > POOR else length / 2
        self.cautious_steps -= 1

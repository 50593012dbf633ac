"""The samples of noisy outputs, round by round, and what they have shown of the noise."""

from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from parmin.problem.arrays import TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE
from parmin.problem.plan import Plan
from parmin.problem.requests import Role, Steps, both, choice, evaluate_any
from parmin.solver.methods.response_surface.loss_surface import LossSurface
from parmin.solver.methods.response_surface.noise_law import LossNoise, NoiseLaw
from parmin.solver.methods.response_surface.surface import Surface, fit_surface
from parmin.solver.parts.noise import NOISY
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.replicates import Replicates

TRIALS = 3
LEAST_SPREAD = 4
"""Points of a batch that are spread over the region. With more variables, it is one for each."""
LARGEST_BATCH = 256
"""More workers than this would add more to the time of a fit than to its worth."""
REPEATED = 8
"""One in so many points of a batch is the centre again, if the error is random."""
FITTED = (60, 600)
"""The samples of a fit are three for each term of a quadratic, but within these limits."""
BATCHES = 3
"""However many that is, a fit has room for so many batches."""
REMEMBERED = 4
"""So many fits' worth of samples are kept to choose from."""
NEAR = 2.0
"""Within so many widths of the region, a later sample is better than a nearer one. Otherwise the
repeats of the centre would crowd out the rest."""
ASIDE = (2e-3, 0.05)
"""Limits to the spacing of three points whose second difference is noise, as shares of the
region. Within them, it is what changes the objective by a few steps of its rounding."""
MOST_RESIDUALS = 2000
"""With more, a surface for each would take the head too long."""


class Batch(NamedTuple):
    centre: Evaluation
    """If the error is random, a fresh sample there."""
    repeats: list[Evaluation]
    """All such samples."""
    trials: list[Evaluation]
    spread: list[Evaluation]

    @property
    def points(self) -> list[Evaluation]:
        """Those that the run may go on from."""
        return [each for each in (self.centre, *self.trials, *self.spread) if each.ok]


class Regression(NamedTuple):
    surface: Surface
    positions: dict[Evaluation, Array]
    smoothed: dict[Evaluation, Array]


class Experiment:
    def __init__(self, plan: Plan, model: Model, replicates: Replicates) -> None:
        self._replicates, n = replicates, len(model.x)
        needed = TRIALS + 1 + max(n, LEAST_SPREAD)
        self.size = max(min(needed + plan.spare(needed), LARGEST_BATCH), needed)
        terms = (n + 1) * (n + 2) // 2
        self._capacity = max(int(np.clip(3 * terms, *FITTED)), BATCHES * self.size)
        self._samples = deque([model.centre], maxlen=REMEMBERED * self._capacity)
        self._inexact = model.noise_estimate.level > NOISY
        law = LossNoise if _suits_residuals(model.centre) else NoiseLaw
        self.noise: NoiseLaw = law(model.values, model.certain_noise * self._inexact)
        self._aside = ASIDE[0]

    def room(self, trials: int) -> int:
        """How many points can be spread over the region in the next batch."""
        for_noise = {None: 1, True: self._repeats, False: 2}[self._replicates.is_random]
        return self.size - trials - for_noise

    def run(
        self, centre: Evaluation, trials: Sequence[Array], focus: Array, spread: Sequence[Array]
    ) -> Steps[Batch]:
        """Evaluate the trial points, the points that are spread around the `focus`, and those
        that measure the noise.
        """
        line = []
        if self._replicates.is_random is False:
            line = [spread[0] + k * self._aside * (focus - spread[0]) for k in (1, 2)]
        choices = [*map(choice, [*trials, *line]), *(choice(x, role=Role.HELPFUL) for x in spread)]
        repeats, found = yield from both(
            self._replicates.take(centre, self._repeats), evaluate_any(choices)
        )
        tried, around = found[: len(trials)], found[len(trials) + len(line) :]
        batch = Batch(next(iter(repeats), centre), repeats, tried, around)
        self._samples += [each for each in repeats + found if each.ok]
        # The centre's first sample was chosen for being low, so it serves only for want of others.
        for one, other in pairwise(repeats if len(repeats) > 1 else [centre, *repeats]):
            self.noise.note((one.values + other.values) / 2, (one.values - other.values) / 2**0.5)
            self.noise.note_residuals([one, other], [1, -1])
        if line:
            self._note_line([batch.spread[0], *found[len(trials) : len(trials) + 2]])
        if heights := [np.abs(each.values - centre.values) for each in batch.spread if each.ok]:
            wanted = 10 * self.noise.at(centre.values) / (np.median(heights, axis=0) + TINY)
            self._aside = float(np.clip(wanted[self._inexact].min(initial=np.inf), *ASIDE))
        return batch

    def fit(self, batch: Batch, origin: Evaluation, locate: Callable[[Array], Array]) -> Regression:
        """To the batch, the latest samples near the origin, and then the nearest of the others.

        `locate` gives the positions of steps.
        """
        newest = dict.fromkeys([origin, *batch.points])
        samples = list(newest | dict.fromkeys(reversed(self._samples)))
        positions = locate(np.array([each.x for each in samples]) - origin.x)
        distances = np.maximum(np.linalg.norm(positions, axis=1), NEAR)
        distances[: len(newest)] = 0
        chosen = np.argsort(distances, kind="stable")[: self._capacity]
        samples, positions = [samples[k] for k in chosen], positions[chosen]
        values = np.array([each.values for each in samples])
        surface = fit_surface(positions, values, self.noise.at(values))
        surface = self._by_residuals(surface, samples)
        smoothed = dict(zip(samples, surface.smoothed, strict=True))
        return Regression(surface, dict(zip(samples, positions, strict=True)), smoothed)

    def _by_residuals(self, plain: Surface, samples: list[Evaluation]) -> Surface:
        origin = samples[0]
        if not isinstance(self.noise, LossNoise) or any(e.addend != origin.addend for e in samples):
            return plain
        noise = float(self.noise.at(origin.values)[OBJECTIVE])
        return LossSurface.fitted(plain, samples, self.noise.scatter(origin), noise)

    @property
    def _repeats(self) -> int:
        return max(self.size // REPEATED, 1)

    def _note_line(self, line: Sequence[Evaluation]) -> None:
        if not all(each.ok for each in line):
            return
        first, middle, last = (each.values for each in line)
        # Equal values mean that the line is shorter than a step of the rounding.
        gaps = np.diff(np.sort([each.values for each in self._samples], axis=0), axis=0)
        step = np.where(gaps > 0, gaps, np.inf).min(axis=0)
        rounding = np.where((first == last) & np.isfinite(step), step, 0.0) / 12**0.5
        bend = np.abs(first - 2 * middle + last) / 6**0.5
        self.noise.note(middle, np.maximum(bend, rounding) * self._inexact)
        self.noise.note_residuals(line, [1, -2, 1])


def _suits_residuals(point: Evaluation) -> bool:
    """Whether each is to have a surface of its own."""
    count = 0 if point.residuals is None else len(point.residuals)
    return 0 < count <= MOST_RESIDUALS and point.layout.loss.is_smooth

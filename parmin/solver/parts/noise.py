"""The noise in the outputs, from their scatter about a polynomial along a short line.

After Moré and Wild, "Estimating computational noise" (2011). Their table of differences needs
even spacing and no failed point; a least-squares fit needs neither, and uneven spacing keeps the
rounding of a linear output from repeating itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Self

import numpy as np

from parmin.problem.arrays import EPSILON, TINY, Array, Mask
from parmin.problem.box import Box
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Choice, Steps, ask, choice, merge

SIGNIFICANT = 3
"""Standard deviations by which a change must exceed the noise to be believed."""
NOISY = 1e-12
"""Relative noise above this is more than the rounding of double precision."""
LEAPING = 100
"""Between equal values, a printed output does not leap by so many of its last digit."""
POSITIONS = np.array([1.0, 0.37, 0.71, 0.13, 0.55, 0.89, 0.24, 0.46])
SHORT_LINE, SHORT_LINE_POINTS = 1e-7, 3
"""On a line this short a smooth output is straight to rounding, so a few points suffice."""
SPANS = (3e-3, 0.1)
"""Lines long enough to cross the steps of outputs with seven digits, and with three."""
SHORTER = -1 / 20
"""A second line is this much of the first, and leads the other way."""

WHOLE = 1e-4
"""Jumps this near to whole multiples of the smallest are steps of the rounding."""

FEW_DIGITS = 5
"""A number that was computed has more digits than this, unless it was rounded for printing."""
AGREEMENT = 4
"""Scatter is noise if one more degree of the polynomial does not reduce it by this factor."""


@dataclass(frozen=True, eq=False)
class NoiseEstimate:
    level: Array
    """The measured noise of each output, as a share of its magnitude."""
    magnitude: Array
    """Where it was measured. Only larger values, not slopes, raise the noise from there."""
    x: Array | None = None
    """That point, if it was measured in scales that suit it."""

    def measured(self, values: Array, magnitude: Array) -> Array:
        return self.level * np.minimum(magnitude, np.maximum(self.magnitude, np.abs(values)))

    def at(self, values: Array, magnitude: Array) -> Array:
        """The standard deviation of outputs with these values, and terms of this magnitude."""
        return np.maximum(self.measured(values, magnitude), EPSILON * magnitude)


@dataclass(frozen=True, eq=False)
class NoiseLine:
    x: Array
    direction: Array
    count: int
    hedged: bool = False
    """The positions that are not needed are named as stand-ins, for a point that is late."""

    @classmethod
    def from_point(
        cls, x: Array, reach: Array, count: int, box: Box, random: np.random.Generator
    ) -> Self:
        """In a random direction that has room. One-sided, so a kink at x is not taken for noise."""
        direction = reach * random.uniform(0.5, 1, len(x)) * random.choice([-1, 1], len(x))
        blocked = box.clip(x + direction) != x + direction
        return cls(x, np.where(blocked, -direction, direction), count)

    @classmethod
    def short(cls, plan: Plan, x: Array, scale: Array, count: int = SHORT_LINE_POINTS) -> Self:
        """Noise that differs at every point shows on this, and nothing else does."""
        line = cls.from_point(x, SHORT_LINE * scale, count, plan.box, plan.random())
        return replace(line, hedged=plan.asynchronous)

    @property
    def points(self) -> list[Array]:
        return [self.x + t * self.direction for t in POSITIONS[: self.count]]

    @property
    def choices(self) -> list[Choice]:
        points = replace(self, count=len(POSITIONS)).points if self.hedged else self.points
        return [choice(points[k], points[k :: self.count][1:]) for k in range(self.count)]

    def sample(self, centre: Evaluation) -> Steps[tuple[Array, Array]]:
        """The positions that gave values, and those values less the centre's."""
        positions, values = [0.0], [centre.values]
        for k, found in enumerate((yield from merge(map(ask, self.choices)))):
            if worked := [j for j, each in enumerate(found) if each.ok]:
                positions.append(POSITIONS[k + worked[0] * self.count])
                values.append(found[worked[0]].values)
        return np.array(positions), np.array(values) - centre.values


def scatter(positions: Array, changes: Array, degree: int) -> Array:
    """The standard deviation of each output about a polynomial; zero with too few points."""
    freedom = len(positions) - degree - 1
    if freedom < 1:
        return np.zeros(changes.shape[1])
    basis = np.linalg.qr(np.vander(2 * positions - 1, degree + 1)).Q
    residuals = changes - basis @ (basis.T @ changes)
    deviation: Array = np.linalg.norm(residuals, axis=0) / np.sqrt(freedom)
    return deviation


def short_line_noise(positions: Array, changes: Array, magnitude: Array) -> Array:
    """The noise on a line of length SHORT_LINE, erring upwards since the points are few."""
    noise = scatter(positions, changes, 1)
    # A smooth output strays from a straight line by about the square of the line's length.
    levels = np.where(
        noise > 30 * SHORT_LINE**2 * magnitude, noise / np.maximum(magnitude, TINY), 0.0
    )
    if not levels.any():
        return levels
    # An estimate may be tiny by chance, and outputs of one simulation tend to be alike.
    return 1.5 * np.clip(np.median(levels[levels > 0]) / 3, levels, 5 * levels) * magnitude


def jitter(plan: Plan, centre: Evaluation, scale: Array) -> Steps[Array]:
    """The noise of each output that differs at every point, as rounding does not. With the first
    scales, the points at the start have been evaluated already.
    """
    positions, changes = yield from NoiseLine.short(plan, centre.x, scale).sample(centre)
    differs = np.diff(np.sort(changes, axis=0), axis=0).all(axis=0)
    return scatter(positions, changes, 1) * differs


def last_digit(value: float) -> float:
    """The unit of a number's last digit, if it has so few that it was rounded. Otherwise 0.

    A limit that is subtracted from it adds a rounding error, which does not count.
    """
    _, digits, exponent = Decimal(f"{value:.12g}").normalize().as_tuple()
    return 10.0 ** int(exponent) if len(digits) <= FEW_DIGITS else 0.0


def printed_noise(values: Array) -> Array:
    """The rounding of each output, shape (m,), if its values (a row for each point) differ and all
    have few digits. Otherwise 0.
    """
    finest = np.array([min(map(last_digit, set(column))) for column in values.T])
    return finest * (np.ptp(values, axis=0) > 0) / np.sqrt(12)


def measure_noise(
    plan: Plan, centre: Evaluation, scale: Array, known: Array, varying: Mask, faint: Array
) -> Steps[Array]:
    """The noise of each output. `varying` marks those that are not constant.

    Where a line is too long to tell noise from signal, the `known` noise stands if it can. Kinks
    and sharp bends look like noise too, but less so on a SHORTER line. That is spared for outputs
    that are plainly printed, or whose noise is `faint`.
    """
    long, is_printed = yield from _along_lines(plan, centre, scale, known, varying)
    is_doubtful = (long > faint) & ~is_printed & (varying | ~is_printed[varying].any())
    if not is_doubtful.any():
        return long
    short, _ = yield from _along_lines(plan, centre, SHORTER * scale, known, varying & ~is_printed)
    # A kink shrinks with the line, and leaves neither estimate of any use.
    noise = np.where(short > long / 4, np.minimum(long, 2 * short), short * (short < long / 100))
    return np.where(is_printed, long, noise)


def _along_lines(
    plan: Plan, centre: Evaluation, scale: Array, known: Array, varying: Mask
) -> Steps[tuple[Array, Mask]]:
    """The noise on the first line that is long enough, and whether it is that of printing."""
    noise, random = np.zeros(len(centre.values)), plan.random()
    unresolved, is_printed = np.ones(len(noise), bool), np.zeros(len(noise), bool)
    for done, reach in enumerate(_reaches(centre.x, scale), 1):
        line = NoiseLine.from_point(centre.x, reach, len(POSITIONS), plan.box, random)
        positions, changes = yield from line.sample(centre)
        # The centre is left out: it was chosen for being low, and may be beside a kink.
        lower, higher = (scatter(positions[1:], changes[1:], degree) for degree in (3, 4))
        estimate = np.where(
            lower <= AGREEMENT * higher, (lower + higher) / 2, np.minimum(known, lower)
        )
        jumps = np.diff(np.sort(changes, axis=0), axis=0)
        smallest = np.where(jumps > 0, jumps, np.inf).min(axis=0, initial=np.inf)
        # Equal values mean that the line is shorter than a step of the rounding.
        is_short = 2 * np.count_nonzero(jumps, axis=0) < len(positions)
        is_stepped = is_short | _are_whole(jumps / smallest)
        estimate = np.where(is_stepped & np.isfinite(smallest), smallest / np.sqrt(12), estimate)
        # A sum of rounded terms has a last digit too, but stays level and then leaps by many.
        digit = _common_digit(jumps)
        digit *= jumps.all(axis=0) | (smallest < LEAPING * digit)
        noise = np.where(unresolved, np.where(digit > 0, digit / np.sqrt(12), estimate), noise)
        is_printed |= unresolved & (digit > 0)
        unresolved &= is_short & ~is_printed
        if done >= len(SPANS):
            unresolved &= np.isinf(smallest)
        if not (unresolved & varying).any():
            break
    return noise, is_printed


def _are_whole(ratios: Array) -> Mask:
    return np.all(np.abs((ratios + 0.5) % 1 - 0.5) < WHOLE, axis=0)


def _common_digit(jumps: Array) -> Array:
    """For each output, the largest power of ten of which two jumps or more are all multiples.
    Otherwise 0.
    """
    leading = 10 ** np.floor(np.log10(jumps.max(axis=0, initial=0.0) * (1 + WHOLE) + TINY))
    digit = np.zeros(len(leading))
    for unit in np.outer(10.0 ** np.arange(1 - FEW_DIGITS, 1), leading):
        is_common = _are_whole(jumps / unit) & np.all((jumps == 0) | (2 * jumps > unit), axis=0)
        digit = np.where(is_common, unit, digit)
    return digit * (np.count_nonzero(jumps, axis=0) > 1)


def _reaches(x: Array, scale: Array) -> Iterator[Array]:
    """Ever longer lines. A jump passes for curvature, and may have shrunk the scales."""
    yield SPANS[0] * scale
    yield (reach := SPANS[1] * scale)
    longest = SPANS[1] * np.maximum(np.abs(scale), np.abs(x))
    while np.any(np.abs(reach) < longest / 3):
        yield (reach := np.clip(reach * SPANS[1] / SPANS[0], -longest, longest))

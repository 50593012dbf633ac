"""How the noise of each output depends on its value: a fixed part, and one in proportion."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from parmin.problem.arrays import TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE

MEMORY = 24
"""So many differences give the noise to about 15%, and forget places that the run has left."""
CROSSOVERS = 10.0 ** np.arange(21)
"""The values at which the two parts may be equal, beside the least that is believed."""
FAR_BELOW, ABOVE_ERROR = 1e-5, 3.0
"""That is far below the values seen, but above their errors: no error is a third of its value."""
LIKELY, POSSIBLE = 1.0, 4.0
"""How far the logarithm of a law's likelihood may lie below the best."""
OUTLYING = 50
"""A squared difference counts as at most this many times the median, or five deviations."""
OUTVOTED = 3
"""So many differences replace a first estimate, which may have come from far away."""
PRESUMED = 3
"""That the residuals' errors are independent and alike counts as so many differences."""
FAR_WORSE = 10
"""Where a fit's loss is so many times higher, its residuals may have another noise."""


class NoiseLaw:
    def __init__(self, values: Array, noise: Array, times: int = 1) -> None:
        self._seen: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)
        self.restart(values, noise, times)
        self._guess = self._seen[0] if times == 1 else None

    def restart(self, values: Array, noise: Array, times: int) -> None:
        """From an estimate at these values, which is as good as so many differences."""
        self._seen.clear()
        for _ in range(times):
            self.note(values, noise)

    def note_residuals(self, samples: Sequence[Evaluation], weights: Sequence[int]) -> None:
        """The weights make a difference of the samples that leaves only their noise."""

    def note(self, values: Array, error: Array) -> None:
        """`error` is a difference of outputs near these values that has the noise's variance."""
        self._seen.append((np.abs(values), np.abs(error)))
        if len(self._seen) > OUTVOTED and self._seen[0] is self._guess:
            self._seen.popleft()
        levels, errors = map(np.array, zip(*self._seen, strict=True))
        least = np.maximum(FAR_BELOW * levels, ABOVE_ERROR * errors).min(axis=0) + TINY
        crossovers = np.outer(CROSSOVERS, least)
        sizes = np.hypot(crossovers[:, None], levels)
        squares = (errors / sizes) ** 2
        unlikely = len(levels) * np.log(squares.mean(axis=1) + TINY) / 2 + np.log(sizes).sum(axis=1)
        unlikely -= unlikely.min(axis=0)

        usual = np.median(squares, axis=1, keepdims=True)
        capped = np.where(usual > 0, np.minimum(squares, OUTLYING * usual), squares)
        self._crossovers = crossovers
        self._shares = np.sqrt(capped.mean(axis=1)) * (unlikely <= POSSIBLE)
        self._first = np.argmax(unlikely <= LIKELY, axis=0), np.arange(len(least))

    def at(self, values: Array) -> Array:
        """The standard deviations. In doubt they fall with the values, and so excuse the least."""
        return self._shares[self._first] * np.hypot(self._crossovers[self._first], values)

    def at_most(self, values: Array) -> Array:
        """For an error bar: by any law that is possible, and widened if the differences are few."""
        widest = np.max(self._shares * np.hypot(self._crossovers, values), axis=0)
        return widest * (1 + 1 / len(self._seen))


class LossNoise(NoiseLaw):
    """For a fit. One difference of samples is many of residuals, and so gives their scatter well.

    If m residuals have independent errors of deviation s, a sum of squares whose mean is f has the
    variance 4 s^2 f - 2 m s^4. The loss's own differences correct that by a factor.
    """

    def __init__(self, values: Array, noise: Array) -> None:
        self._variances: deque[float] = deque(maxlen=MEMORY)
        self._levels: deque[float] = deque(maxlen=MEMORY)
        """The mean square of the residuals where each variance was seen."""
        self._factors = deque([1.0] * PRESUMED, maxlen=MEMORY)
        self._count, self._addend = 0, 0.0
        super().__init__(values, noise)

    def restart(self, values: Array, noise: Array, times: int) -> None:
        super().restart(values, noise, times)
        if not self._variances:
            return
        factor = float(noise[OBJECTIVE] / self._presumed(values))
        if factor * FAR_WORSE < 1:  # Curvature has passed for the residuals' noise.
            self._variances.clear()
            self._levels.clear()
            factor = 1.0
        self._factors.clear()
        self._factors += [factor] * times

    def note_residuals(self, samples: Sequence[Evaluation], weights: Sequence[int]) -> None:
        unit = np.divide(weights, np.linalg.norm(weights))
        residuals = np.array([each.residuals for each in samples])
        errors = unit @ residuals
        if np.any(samples[0].residuals == samples[1].residuals, where=errors != 0):
            return  # The samples are too close to show the rounding.
        if errors.any():
            self._count, self._addend = len(errors), samples[0].addend
            self._note_variance(float(np.mean(errors**2)), float(np.mean(residuals**2)))
            # The loss's own difference would hold its curvature too.
            error = samples[0].layout.loss.slopes(residuals.mean(axis=0)) @ errors
            error += unit @ [each.addend for each in samples]
            values = np.mean([each.values for each in samples], axis=0)
            self._factors.append(float(error / self._presumed(values)))

    def _note_variance(self, variance: float, level: float) -> None:
        """Differences from a far worse fit go as soon as enough residuals have come since. The
        others stay, for if the residuals share their error then each difference is one sample.
        """
        self._variances.append(variance)
        self._levels.append(level)
        worst = FAR_WORSE * max(level, float(np.mean(self._variances)))
        while (len(self._levels) - 1) * self._count > MEMORY and self._levels[0] > worst:
            self._variances.popleft()
            self._levels.popleft()

    def scatter(self, point: Evaluation) -> float:
        """The noise of a typical residual."""
        if self._variances:
            return float(np.sqrt(np.mean(self._variances)))
        pulls = point.layout.loss.slopes(np.asarray(point.residuals))
        return float(self.at(point.values)[OBJECTIVE] / (np.linalg.norm(pulls) + TINY))

    def at(self, values: Array) -> Array:
        noise = super().at(values)
        if self._variances:
            factor = np.sqrt(np.mean(np.square(self._factors)))
            noise[..., OBJECTIVE] = factor * self._presumed(values)
        return noise

    def _presumed(self, values: Array) -> Array:
        variance, loss = np.mean(self._variances), values[..., OBJECTIVE] - self._addend
        floor = self._count * variance
        deviation: Array = np.sqrt(variance * (4 * np.maximum(loss, floor) - 2 * floor))
        return deviation

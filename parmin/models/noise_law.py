"""How the noise of each output depends on its value: a fixed part, and one in proportion."""

from collections import deque

import numpy as np

from parmin.problem.arrays import TINY, Array

MEMORY = 24
"""So many differences give the noise to about 15%, and forget places that the run has left."""
CROSSOVERS = 10.0 ** np.arange(-1, 15)
"""The values, beside the smallest seen, at which the two parts may be equal."""
OUTLYING = 50
"""A squared difference counts as at most this many times the median, or five deviations."""


class NoiseLaw:
    def __init__(self, values: Array, noise: Array) -> None:
        """From a first estimate at these values."""
        self._seen = deque([(np.abs(values), noise)], maxlen=MEMORY)
        self._crossover, self._share = self._likeliest()

    def note(self, values: Array, error: Array) -> None:
        """`error` is a difference of outputs near these values that has the noise's variance."""
        self._seen.append((np.abs(values), error))
        self._crossover, self._share = self._likeliest()

    def at(self, values: Array) -> Array:
        """The standard deviations."""
        return self._share * np.hypot(self._crossover, values)

    def _likeliest(self) -> tuple[Array, Array]:
        levels, errors = map(np.array, zip(*self._seen, strict=True))
        least = np.maximum(levels, 30 * np.abs(errors)).min(axis=0) + TINY
        crossovers = np.outer(CROSSOVERS, least)
        sizes = np.hypot(crossovers[:, None], levels)
        squares = (errors / sizes) ** 2
        shares = squares.mean(axis=1)
        # Where the values are too alike to tell, the part in proportion gets the benefit.
        unlikely = len(levels) * np.log(shares + TINY) / 2 + np.log(sizes).sum(axis=1)
        best = np.argmax(unlikely <= unlikely.min(axis=0) + 1, axis=0), np.arange(len(least))
        usual = np.median(squares, axis=1, keepdims=True)
        capped = np.where(usual > 0, np.minimum(squares, OUTLYING * usual), squares)
        return crossovers[best], np.sqrt(capped.mean(axis=1)[best])

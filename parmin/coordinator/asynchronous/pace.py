"""How long a run's evaluations take, and so which of them are late."""

import math
from collections import deque

from parmin.coordinator.budget import LEAST_DELAY

PATIENCE = 1.5
"""An evaluation is late after this many times the median. Less leaves the model short of points."""
UNEVEN = 0.95
"""Times are uneven if this quantile of them is late."""
ROUNDS, FEWEST = 4, 32
"""The times of so many rounds are kept, so that the pace follows the run into a slower region."""


class Pace:
    def __init__(self, places: int) -> None:
        self.typical = self.patience = math.inf
        """The median time, and the time after which an evaluation is late."""
        self.is_uneven = False
        self._times: deque[float] = deque(maxlen=max(FEWEST, ROUNDS * places))

    def note(self, seconds: float, running: int) -> None:
        """An evaluation has taken so long, and so many others have yet to end."""
        self._times.append(seconds)
        # The first to end are the quickest, and say little until they are the majority.
        if len(self._times) >= running:
            times = sorted(self._times)
            self.typical, slow = times[len(times) // 2], times[int(UNEVEN * len(times))]
            self.patience = max(PATIENCE * self.typical, self.typical + LEAST_DELAY)
            self.is_uneven = slow > self.patience

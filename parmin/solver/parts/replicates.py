"""Evaluating a point again: it tells random error from repeatable error, and averages it away."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, evaluate_again
from parmin.problem.results import Iterate

FEWEST, MOST = 8, 64
"""Samples for a final estimate. The fewest leave a third of the noise, and show how large it is."""
QUIET_BY_CHANCE = 4
"""So few may scatter this many times less than the run has seen. Beyond that, the run was wrong."""
SERIES = 100_000
"""No method repeats a point this often."""
REORDERED_SUM = 1e-12
"""Outputs that differ by less than this share do so by the order of a parallel sum."""


class Replicates:
    def __init__(self) -> None:
        self.is_random: bool | None = None
        """None until a point has been evaluated twice."""
        self._taken: Counter[bytes] = Counter()
        self._final: dict[bytes, list[Evaluation]] = {}

    def take(self, first: Evaluation, count: int) -> Steps[list[Evaluation]]:
        """Fresh samples at an evaluated point, without those that fail. It takes only one until
        the error is known to be random, and none once it is known not to be.
        """
        count = {None: 1, True: count, False: 0}[self.is_random]
        taken = self._taken[first.x.tobytes()]
        self._taken[first.x.tobytes()] += count
        samples = yield from evaluate_again(first.x, range(taken + 1, taken + 1 + count))
        samples = [each for each in samples if each.ok]
        if samples and self.is_random is None:
            self.is_random = differ(first, samples[0])
        return samples if self.is_random else []

    def test(self, first: Evaluation) -> Steps[None]:
        """Find out whether the error is random, unless that is known."""
        if self.is_random is None:
            yield from self.take(first, 1)

    def final_samples(self, plan: Plan, point: Evaluation) -> Steps[list[Evaluation]]:
        """Those that had no part in choosing the point. There are none if they would not vary."""
        if (key := point.x.tobytes()) not in self._final:
            yield from self.test(point)
            self._final[key] = yield from self.take(point, _final_count(plan.n_workers))
        return self._final[key]

    def averaged(self, plan: Plan, iterate: Iterate) -> Steps[Iterate]:
        samples = yield from self.final_samples(plan, iterate.evaluation)
        return estimated(iterate, samples) if len(samples) > 1 else iterate


def estimated_anew(n_workers: int, iterate: Iterate, series: int) -> Steps[Iterate]:
    """For a point that was chosen by its estimate. Each `series` from 1 has samples of its own."""
    first = SERIES * series
    found = yield from evaluate_again(
        iterate.evaluation.x, range(first, first + _final_count(n_workers))
    )
    samples = [each for each in found if each.ok]
    return estimated(iterate, samples) if samples else iterate


def differ(first: Evaluation, second: Evaluation) -> bool:
    return not np.allclose(first.values, second.values, rtol=REORDERED_SUM, atol=0)


def _final_count(n_workers: int) -> int:
    """Many workers leave half of their round to the check."""
    return int(np.clip(n_workers // 2, FEWEST, MOST))


def estimated(iterate: Iterate, samples: Sequence[Evaluation]) -> Iterate:
    """The iterate with the mean of the samples, and its standard error."""
    first, count = samples[0], len(samples)
    values = np.mean([each.values for each in samples], axis=0)
    mean = Evaluation(first.x, values, first.layout)
    if first.residuals is not None:
        residuals = np.mean([np.asarray(each.residuals) for each in samples], axis=0)
        mean = replace(mean, residuals=residuals, addend=first.addend)
    # A few samples say less of the noise than the run has learnt of it.
    known, noise = iterate.noise, float(np.std([each.fun for each in samples], ddof=count > 1))
    if known and count < FEWEST:
        noise = known
    elif noise < known < QUIET_BY_CHANCE * noise:
        noise = float(np.sqrt((count * noise**2 + FEWEST * known**2) / (count + FEWEST)))
    return replace(iterate, evaluation=mean, noise=noise, fun_error=noise / count**0.5)

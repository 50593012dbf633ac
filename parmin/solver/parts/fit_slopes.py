"""The Jacobian of a fit at its minimum, as accurately as its error bars need it.

It must not matter which steps a method happened to take there. So the differences that are known
are used only as far as they vouch for themselves: a second difference bounds the noise and the
truncation alike. A variable whose error could matter is measured again, with shorter steps and with
longer ones.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from parmin.problem.arrays import EPSILON, TINY, Array, Mask
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, filtered
from parmin.solver.parts.differences import Design, Stencil
from parmin.solver.parts.neighbours import Neighbours
from parmin.solver.parts.stacking import restacked
from parmin.solver.statistics.covariance import RESOLVED, Determination
from parmin.solver.statistics.errors import LinearFit

SHORT, LONG, LONGEST = 1e-5, 0.01, 0.9
"""Steps, in scales: for exact outputs, for those that noise or rounding blurs, and for any."""
RATIO, PASSES = 16, 3
"""Of one step to the next, and how many are tried each way."""
ACCURACY = 0.02
"""The share by which a column's error may change the standard errors."""


@dataclass(frozen=True, eq=False)
class _Difference:
    """Of one variable, by one step."""

    outputs: Array
    residuals: Array
    step: float
    gain: float
    """The factor by which noise enters the slopes."""
    noise: float
    """The most that there can be, since all of the second difference would be due to it."""
    truncation: float

    @cached_property
    def felt(self) -> int:
        return int(np.count_nonzero(self.residuals))


@dataclass(frozen=True, eq=False)
class _Column:
    differences: tuple[_Difference, ...]
    rounding: float

    @property
    def usable(self) -> list[_Difference]:
        """A step that rounding has hidden from most residuals tells nothing."""
        most = max(each.felt for each in self.differences)
        return [each for each in self.differences if 2 * each.felt >= most]

    @property
    def noise(self) -> float:
        return max(min(each.noise for each in self.usable), self.rounding)

    @cached_property
    def best(self) -> tuple[_Difference, float]:
        """With its error."""
        errors = ((each, self.noise * each.gain + each.truncation) for each in self.usable)
        return min(errors, key=lambda pair: _relative(*pair))

    @property
    def is_hidden(self) -> bool:
        return RESOLVED * _relative(*self.best) >= 1

    @property
    def least_error(self) -> float:
        """If there should be no noise."""
        best, _ = self.best
        return self.rounding * best.gain + best.truncation

    def next_steps(self, scale: float, size: float) -> tuple[float, float]:
        """One on each side of the best: far beyond the others, or halfway to the next in the
        logarithm. Zero stands for none. `size` is the variable's magnitude.
        """
        steps, (best, _) = [each.step for each in self.differences], self.best
        if not best.felt:
            return 0.0, LONG * scale * (max(steps) < LONG * scale / 2)
        if 0 < size < min(steps):  # It may act in a unit of its own, far below its start.
            return math.sqrt(SHORT * LONG) * size, LONG * scale * (max(steps) < LONG * scale / 2)
        if self.is_hidden and max(steps) < LONG * scale / RATIO:
            return min(steps) / RATIO, LONG * scale
        # If every step has seen only noise, which of them seems best is chance.
        quiet = (each.step for each in self.differences if each.noise <= RESOLVED * self.noise)
        step = max(quiet) if self.is_hidden else best.step
        below = max((each for each in steps if each < step), default=step / RATIO**2)
        above = min((each for each in steps if each > step), default=step * RATIO**2)
        longer = min(math.sqrt(step * above), LONGEST * scale)
        return math.sqrt(below * step), longer * (longer > 1.5 * step)

    def extended(self, *more: _Difference | None) -> Self:
        return replace(self, differences=(*self.differences, *filter(None, more)))


def linear_fit(
    plan: Plan,
    centre: Evaluation,
    scale: Array,
    wanted: Mask,
    neighbours: Neighbours,
    is_noisy: bool,
) -> Steps[LinearFit]:
    """Of the `wanted` variables. The other columns are zero."""
    assert centre.residuals is not None
    step = LONG if is_noisy else SHORT
    first = neighbours.preferred(_stencil(plan, centre, step * scale * wanted), least=2)
    found = yield from _measure(first, centre)
    terms = (np.linalg.norm(each.residuals) * abs(centre.x[k]) for k, each in found.items())
    rounding = EPSILON * float(np.linalg.norm(centre.residuals) + max(terms, default=0.0))
    columns = {k: _Column((each,), rounding) for k, each in found.items()}

    for _ in range(PASSES):
        if not (doubtful := _doubtful(centre, scale, columns)):
            break
        steps = np.zeros((2, len(scale)))
        for k in doubtful:
            steps[:, k] = columns[k].next_steps(scale[k], abs(centre.x[k]))
        shorter, longer = yield from both(
            _measure(_stencil(plan, centre, steps[0]), centre),
            _measure(_stencil(plan, centre, steps[1]), centre),
        )
        for k in doubtful:
            columns[k] = columns[k].extended(shorter.get(k), longer.get(k))
    return _assembled(centre, scale, columns)


def _doubtful(centre: Evaluation, scale: Array, columns: dict[int, _Column]) -> set[int]:
    """Those that seem to have no effect, and those whose noise could feign or change one."""
    fit, least = _assembled(centre, scale, columns), np.zeros(len(centre.x))
    least[list(columns)] = [each.least_error for each in columns.values()]
    normals = fit.outputs[centre.layout.is_eq]
    known = Determination.of(fit.jacobian, least, normals, fit.is_measured)
    is_blind = known.is_blind & ~fit.outputs.any(axis=0)
    matters = fit.error * np.linalg.norm(known.root, axis=1) > ACCURACY
    return set(np.flatnonzero(is_blind | matters).tolist())


def _assembled(centre: Evaluation, scale: Array, columns: dict[int, _Column]) -> LinearFit:
    assert centre.residuals is not None
    n = len(centre.x)
    outputs, residuals = np.zeros((len(centre.values), n)), np.zeros((len(centre.residuals), n))
    error = np.zeros(n)
    for k, column in columns.items():
        best, error[k] = column.best
        outputs[:, k], residuals[:, k] = best.outputs, best.residuals
    return LinearFit(centre, outputs, residuals, error, np.isin(np.arange(n), list(columns)), scale)


def _stencil(plan: Plan, centre: Evaluation, steps: Array) -> Stencil:
    return Stencil.around(plan, centre.x, steps, Design(np.where(steps > 0, 2, 0)))


def _measure(stencil: Stencil, centre: Evaluation) -> Steps[dict[int, _Difference]]:
    """For each variable beside which the model works."""
    found = yield from filtered(stencil.measure(*restacked([centre])), restacked)
    size, differences = len(centre.values), {}
    for k in np.flatnonzero(found.order).tolist():
        column, step = found.slope[:, k].copy(), abs(float(found.offset[k]))
        slope = float(np.linalg.norm(column[size:]))
        bend = float(np.linalg.norm(found.second[size:, k]))
        noise = bend / max(found.second_gain[k], TINY)
        # A central difference is off by a sixth of the square of the slope's relative change.
        change = min(bend * step / max(slope, TINY), 1.0)
        differences[k] = _Difference(
            column[:size], column[size:], step, found.gain[k], noise, slope * change**2 / 6
        )
    return differences


def _relative(difference: _Difference, error: float) -> float:
    return (error + TINY) / (float(np.linalg.norm(difference.residuals)) + TINY**2)

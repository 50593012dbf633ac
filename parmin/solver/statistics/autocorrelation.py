"""Residuals that resemble their neighbours, and what that does to a fit's errors.

1. Test the lag-one correlation of each output.
2. Where it is significant, fit an autoregression by restricted maximum likelihood. The fit has
   absorbed the slowest part of the errors, so the plain correlation understates theirs.
3. An estimate's error is then a sum over the independent innovations, and its variance is taken
   term by term (White), since readings that are large tend to scatter more.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded
from scipy.optimize import minimize
from scipy.special import ndtr

from parmin.problem.arrays import TINY, Array, unit_rows
from parmin.problem.evaluation import Block
from parmin.solver.statistics.scatter import QUANTILE, USUAL_LEVEL, student_quantile

FEWEST = 20
"""Readings of an output. Among fewer, a pattern cannot be told from chance."""
FALSE_ALARMS = 0.01
WEAKEST = 0.1
"""A lower correlation changes no error by a tenth, however significant it is."""
HIGHEST_ORDER = 4
STRONGEST = 0.995
"""At 1 the errors would wander without limit."""
LONGEST = 5000
"""So many readings fix an autoregression well enough."""
ABSORBED = 0.5
"""A direction counts as fitted to an output if it has this share of the greatest weight there."""
LEAST_FREEDOM = 2.0
"""Student's quantile explodes below this."""


@dataclass(frozen=True, eq=False)
class Dependence:
    lag_one: dict[str, float]
    """Of each output that fails the test."""
    spreads: list[Array]
    """Each output's term in the covariance of `basis.T @ residuals`. Were the errors independent,
    these would add up to the identity."""
    freedoms: Array
    """The degrees of freedom of each."""

    def widening(self, rows: Array) -> Array:
        """The factor by which the error of each `row @ basis.T @ residuals` is to grow, so that a
        95% interval holds. It allows for how little is known of the correlation (Satterthwaite).
        """
        variance, doubt = np.zeros((2, len(rows)))
        rows = unit_rows(rows)
        for spread, freedom in zip(self.spreads, self.freedoms, strict=True):
            term = np.sum(rows @ spread * rows, axis=1)
            variance += term
            doubt += term**2 / freedom
        freedoms = np.maximum(variance**2 / np.maximum(doubt, TINY), 1.0)
        quantile = student_quantile(freedoms, USUAL_LEVEL)
        return np.maximum(np.sqrt(variance) * quantile / QUANTILE, 1.0)


def dependence(blocks: Sequence[Block], residuals: Array, basis: Array) -> Dependence | None:
    """`basis` has orthonormal columns that span the Jacobian. None if the residuals of every block
    pass for independent.
    """
    # A model that meets its data exactly leaves only what the solver has not quite removed.
    if np.linalg.norm(basis.T @ residuals) >= np.linalg.norm(residuals) / 2:
        return None
    cuts = np.cumsum([block.size for block in blocks])[:-1]
    series, bases = np.split(residuals, cuts), np.split(basis, cuts)
    if not (failed := correlated(series, bases)):
        return None

    passed = np.repeat([k not in failed for k in range(len(blocks))], list(map(len, series)))
    terms, freedoms = [], []
    if passed.any():
        terms.append(basis[passed] * np.sqrt(np.mean(residuals[passed] ** 2)))
        freedoms.append(float(passed.sum()))
    for k in failed:
        partials = _autoregression(series[k][:LONGEST], bases[k][:LONGEST])
        terms.append(_independent_terms(partials, series[k], bases[k]))
        freedoms.append(_freedom(partials, len(series[k])))
    spreads = [each.T @ each / np.mean(residuals**2) for each in terms]
    return Dependence({blocks[k].name: r for k, r in failed.items()}, spreads, np.array(freedoms))


def correlated(series: Sequence[Array], bases: Sequence[Array]) -> dict[int, float]:
    """Step 1, with Benjamini and Hochberg's allowance for testing many."""
    lag_one = {
        k: float(values[1:] @ values[:-1] / (values @ values))
        for k, values in enumerate(series)
        if len(values) >= FEWEST and values @ values > 0
    }
    chances = {k: _chance(value, bases[k]) for k, value in lag_one.items()}
    ranked = enumerate(sorted(chances.values()), start=1)
    limit = max((p for rank, p in ranked if p <= FALSE_ALARMS * rank / len(chances)), default=-1.0)
    return {k: value for k, value in lag_one.items() if chances[k] <= limit and value >= WEAKEST}


def _chance(lag_one: float, basis: Array) -> float:
    """That independent errors leave residuals with so high a correlation. What a smooth fit takes
    from them makes theirs negative on average, as Durbin and Watson allow for.
    """
    freedom = max(len(basis) - float(np.sum(basis**2)), 1.0)
    expected = -float(np.sum(basis[1:] * basis[:-1])) / freedom
    return float(ndtr((expected - lag_one) * math.sqrt(len(basis))))


def _autoregression(values: Array, basis: Array) -> Array:
    """Step 2: its partial autocorrelations. Akaike's criterion chooses how many."""
    directions, weights, _ = np.linalg.svd(basis, full_matrices=False)
    fitted = directions[:, weights**2 > ABSORBED * weights.max(initial=0.0) ** 2]
    columns = np.column_stack([fitted[:, : len(values) // 2], values / np.linalg.norm(values)])
    partials, least = np.zeros(0), math.inf
    for order in range(1, HIGHEST_ORDER + 1):
        start, bounds = np.append(partials, 0.0), [(-STRONGEST, STRONGEST)] * order
        found = minimize(_deviance, start, (columns,), bounds=bounds, tol=1e-6)
        if found.fun + 2 * order >= least:
            break
        partials, least = found.x, found.fun + 2 * order
    return partials


def _deviance(partials: Array, columns: Array) -> float:
    """Minus twice the restricted log likelihood of the last column, given the others."""
    count, width = columns.shape
    bands = _whitener(partials, count)
    diagonal = np.abs(np.diag(np.linalg.qr(_times(bands, columns), mode="r"))) + TINY
    misfit = (count - width + 1) * np.log(diagonal[-1])
    return float(2 * (misfit + np.log(diagonal[:-1]).sum() - np.log(bands[0]).sum()))


def _whitener(partials: Array, count: int) -> Array:
    """The lower triangular matrix that turns the series into its innovations, by Durbin and
    Levinson's recursion. Row k of the result holds its entries k places left of the diagonal.
    """
    bands, taps = np.zeros((len(partials) + 1, count)), np.ones(1)
    for order, partial in enumerate(partials):
        # The first readings have a shorter past, and so are less well predicted.
        bands[: order + 1, order] = taps * np.sqrt(np.prod(1 - partials[order:] ** 2))
        taps = np.append(taps, 0.0) - partial * np.append(0.0, taps[::-1])
    bands[:, len(partials) :] = taps[:, np.newaxis]
    return bands


def _times(bands: Array, columns: Array) -> Array:
    product = bands[0, :, np.newaxis] * columns
    for lag in range(1, len(bands)):
        product[lag:] += bands[lag, lag:, np.newaxis] * columns[:-lag]
    return product


def _independent_terms(partials: Array, values: Array, basis: Array) -> Array:
    """Step 3: the share of each innovation in `basis.T @ values`, in rows."""
    bands = _whitener(partials, len(values))
    innovations = _times(bands, values[:, np.newaxis])
    weights: Array = solve_banded((0, len(partials)), bands[::-1], basis)
    return weights * innovations


def _freedom(partials: Array, count: int) -> float:
    """Those of a chi-square that is as uncertain as the long-run variance, by the delta method."""
    inflation = np.prod((1 + partials) / (1 - partials))
    return float(max(count / (2 * inflation + 1), LEAST_FREEDOM))

"""Updating the Hessians to fit all recent observations at once.

Each Hessian gets the most probable correction under a Gaussian prior. Like a quasi-Newton update
it is a least change, but it takes secants and measured entries together, discounts old ones as the
Hessian drifts, and so is exact on a quadratic as soon as the observations determine it.

The prior says what Hessians tend to look like: large where they are large already, larger on the
diagonal than off it, zero in variables that have shown no curvature, or else of low rank.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, vstack

from parmin.problem.arrays import TINY, Array, Mask
from parmin.problem.objective import OBJECTIVE
from parmin.solver.parts.algebra.convexity import reflection
from parmin.solver.parts.noise import SIGNIFICANT
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.quadratic.observations import Observation, triangle

OFF_DIAGONAL = 0.2
"""The variance of the rest of a row, relative to that of its diagonal entry."""
DORMANT = 1e-3
"""The weight of a variable, or of an entry, that has so far shown no curvature."""
DRIFT_MARGIN = 3.0
"""Drift is measured along steps alone, and may be greater in other directions."""
FRESH = 0.1
"""Observations from the latest step are held to this share of the variance that drift implies."""
VALUES_PER_VARIABLE = 12
"""Observations are kept up to about a dozen secants' worth."""
WORK = 3e8
"""Bounds the cube of the values kept, times the number of Hessians."""
SURPLUS = 1.5
"""Nor are more values kept than this many for each entry: the rest would only be stale."""
ON_STEP = 0.51
"""A secant describes the middle of its step. This is that half, with room for rounding."""
COUPLED, TOLD = 0.3, 0.1
"""The shares of its largest entry, and of its largest miss, that a variable is taken to curve."""
UNRESOLVED, LEAST_SEEN = 1e-7, 1e-6
"""Of the largest curvature: what differences cannot resolve, and the least variance above that."""
IDENTITY = 3
"""At first, the deviation of a common diagonal, as a multiple of the median curvature seen."""
LEAST_COSINE = 0.2
"""The rank-one update divides by a cosine, and would grow without limit as that vanishes."""
STALEST, LEAST_MISS, RIDGE = 1e8, 1e-12, 1e-11
"""These keep the observations' covariance finite and regular in double precision."""


def with_updated_hessians(model: Model, fresh: list[Observation], step: Array) -> Model:
    """The model with observations that were taken on the `step` that led to its centre."""
    if not fresh:
        return model
    hessians, scale, (k, n, _) = model.hessians, model.scale, model.hessians.matrices.shape
    observations = _window([*fresh, *model.history.observations], len(fresh), k, n)
    rows, columns, numbers = triangle(n)
    area = scale[rows] * scale[columns]
    functionals = vstack([observation.functionals for observation in observations], format="csr")
    functionals.data /= area[functionals.indices]
    values = hessians.by_matrix(np.hstack([each.values for each in observations]), model.weights)
    errors = hessians.by_matrix(
        np.hstack([each.error for each in observations]), abs(model.weights)
    )
    drifts = hessians.by_matrix(model.history.drift, abs(model.weights))
    distances = [np.linalg.norm((each.where - model.x) / scale) for each in observations]
    distance = np.repeat(distances, [each.values.shape[1] for each in observations])
    absent = model.history.absent[rows, columns]
    evidence = _Evidence(functionals, distance, step / scale, scale, absent)

    entries = hessians.matrices[:, rows, columns] * area
    if len(model.values) == 1 and step.any() and drifts[OBJECTIVE] > 0:
        # Wary steps avoid negative curvature, so an error of that sign is never tested, and grows.
        # It is dropped, and the observations bring back what they support. Under constraints it
        # stays, since there it is often real at the minimum.
        entries[OBJECTIVE] += reflection(entries[OBJECTIVE][numbers])[rows, columns] / 2
    misses = values - (functionals @ entries.T).T
    for index in np.flatnonzero(np.any(np.abs(misses) > SIGNIFICANT * errors, axis=1)):
        entries[index] += evidence.correction(
            entries[index], misses[index], errors[index], drifts[index]
        )
    return replace(
        model,
        hessians=replace(hessians.uncorrected, matrices=(entries / area)[:, numbers]),
        history=replace(model.history, observations=tuple(observations)),
    )


def _window(observations: list[Observation], least: int, k: int, n: int) -> list[Observation]:
    room = min(SURPLUS * n * (n + 1) / 2, VALUES_PER_VARIABLE * n, (WORK / k) ** (1 / 3))
    totals = np.cumsum([observation.values.shape[1] for observation in observations])
    return observations[: max(least, int(np.count_nonzero(totals <= room)))]


@dataclass(frozen=True, eq=False)
class _Evidence:
    """The part of the observations that all Hessians share, in units of the variables' scales."""

    functionals: csr_array
    distance: Array
    step: Array
    """If it is not zero, the first n values are its secant."""
    scale: Array
    absent: Mask

    def correction(self, entries: Array, miss: Array, error: Array, drift: float) -> Array:
        known = np.isfinite(error)
        significant = np.where(np.abs(miss) > SIGNIFICANT * error, miss, 0.0)
        seen, top = self._seen(entries, significant)
        variances = self._variances(entries, seen, top)
        patterns = self._patterns(entries, seen, significant)

        weighted = self.functionals.copy()
        weighted.data *= variances[weighted.indices]
        loadings = self.functionals @ patterns.T
        covariance = (weighted @ self.functionals.T).toarray() + loadings @ loadings.T
        known &= np.diag(covariance) > 0
        spread = np.sqrt(np.diag(covariance)[known])
        correlation = covariance[np.ix_(known, known)] / np.outer(spread, spread)
        miss, error, distance = miss[known] / spread, error[known] / spread, self.distance[known]

        length = float(np.linalg.norm(self.step)) or TINY
        staleness = np.minimum(DRIFT_MARGIN * drift / top, 1 / length) * distance
        freshness = np.where(distance <= ON_STEP * length, FRESH, 1.0)
        doubt = np.minimum(staleness, STALEST) ** 2 * freshness
        # Small misses show that the estimate is far better than the prior admits.
        doubt += error**2 / np.clip(np.max(miss**2, initial=0.0), LEAST_MISS, 1.0) + RIDGE
        dual = np.zeros(len(known))
        dual[known] = np.linalg.solve(correlation + np.diag(doubt), miss) / spread
        return dual @ weighted + dual @ loadings @ patterns

    def _seen(self, entries: Array, miss: Array) -> tuple[Array, float]:
        """The curvature that each variable has shown, and the most that anything has."""
        rows, columns, numbers = triangle(len(self.step))
        matrix = np.abs(entries[numbers])
        seen = np.maximum(np.diag(matrix), COUPLED * matrix.max(axis=1))
        implied = np.abs(miss) / np.maximum(np.sqrt(self.functionals.power(2).sum(axis=1)), TINY)
        # A diagonal entry, or a component of a secant, tells of one variable alone.
        first = self.functionals.indices[self.functionals.indptr[:-1]]
        whole = np.diff(self.functionals.indptr) > 1
        single = whole | (rows[first] == columns[first])
        told = np.zeros(len(seen))
        np.maximum.at(told, columns[first][single], implied[single])
        seen = np.where(seen > UNRESOLVED * told.max(), np.maximum(seen, TOLD * told), told)
        top = max(seen.max(), implied.max(), TINY)
        return np.where(seen > UNRESOLVED * top, np.maximum(seen, LEAST_SEEN * top), 0.0), top

    def _variances(self, entries: Array, seen: Array, top: float) -> Array:
        rows, columns, _ = triangle(len(seen))
        weights = np.where(seen > 0, seen, DORMANT * top)
        off_diagonal = OFF_DIAGONAL / max(1, int(np.count_nonzero(seen)))
        shares = np.where(rows == columns, 1.0, off_diagonal * np.where(self.absent, DORMANT, 1.0))
        return shares * weights[rows] * weights[columns] + entries**2

    def _patterns(self, entries: Array, seen: Array, miss: Array) -> Array:
        """Corrections that are plausible as a whole: a multiple of the identity at first, and
        the symmetric rank-one update.
        """
        rows, columns, _ = triangle(len(seen))
        patterns, curved = np.zeros((2, len(entries))), seen > 0
        if curved.any() and not entries.any():
            patterns[0] = IDENTITY * np.median(seen[curved]) * ((rows == columns) & curved[rows])
        if self.step.any() and (residual := miss[: len(seen)] * self.scale).any():
            lengths = np.linalg.norm(residual) * np.linalg.norm(self.step)
            along = max(abs(residual @ self.step), LEAST_COSINE * lengths, TINY)
            patterns[1] = residual[rows] * residual[columns] / along
        return patterns

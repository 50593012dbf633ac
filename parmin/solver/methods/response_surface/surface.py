"""A polynomial for every output, by Bayesian regression on noisy values.

It is kept as a sum over the samples, of powers of their inner product with the position. So it
costs the same at any degree, and needs no more samples than there are. The terms of each degree
have a variance of their own, which is estimated from the samples as by MacKay, "Bayesian
interpolation" (1992). Terms that the samples do not show thus fade away.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack

from parmin.problem.arrays import TINY, Array
from parmin.problem.objective import OBJECTIVE

DEGREES = np.arange(1, 5)
"""Cubic terms would pass for a slope, and quartic ones let a valley bend."""
FALLING = np.array([1.0, 0.3, 0.1, 0.01])
"""The first guess at the variance of each degree, beside that of the values."""
PASSES = 4
"""The variances need only be right to a factor of a few."""
STIFFNESS = 0.3
"""A guess at a variance counts as so many terms, so it stands if the samples say nothing."""
MISFIT = 0.01
"""No value is trusted to less than this share of its distance from the centre's. Values that
span decades then count much as their ranks would."""
OUTLYING = 3.0
"""A sample counts for less if the others miss it by more standard deviations than this."""
WILD = 1e6
"""A value this many times further off than is usual has no weight left, and must not overflow."""
JITTER = 1e-11
"""Of the covariance's diagonal. Rounding cannot then make it indefinite."""
GROUPS = 4
"""If there are more constraints, those of like precision share their variances, to save time."""


@dataclass(frozen=True, eq=False)
class Surface:
    """At z, the outputs are constant + bowl |z|^2 + the sum of (positions z)^d terms[d - 1]."""

    positions: Array
    """Of the samples, shape (N, n)."""
    constant: Array
    bowl: Array
    terms: Array
    """Shape (degrees, N, m)."""
    observed: Array
    """The samples' values, shape (N, m)."""
    smoothed: Array
    """The samples' values without what seems to be their noise, shape (N, m)."""
    foreseen: Array
    """Each sample's values as the other samples predict them, shape (N, m)."""
    slope_error: Array
    """The standard error of each output's slope at the origin, in a typical direction."""

    def values(self, z: Array) -> Array:
        powers = (self.positions @ z) ** DEGREES[:, None]
        return self.constant + self.bowl * (z @ z) + np.tensordot(powers, self.terms)

    def jacobian(self, z: Array) -> Array:
        rates = DEGREES[:, None] * (self.positions @ z) ** (DEGREES[:, None] - 1)
        along = np.einsum("dk,dkm->mk", rates, self.terms)
        return 2 * np.outer(self.bowl, z) + along @ self.positions

    def hessian(self, z: Array, weights: Array, averaged: bool = False) -> Array:
        """Of the weighted outputs. If `averaged`, it is that of a quadratic through the sphere."""
        _, second, third, fourth = self.terms @ weights
        t, n = self.positions @ z, len(z)
        spread = averaged * np.sum(self.positions**2, axis=1) / (n + 4)
        along = 2 * second + 6 * third * t + 12 * fourth * (t**2 + spread)
        return 2 * (self.bowl @ weights) * np.eye(n) + self.positions.T * along @ self.positions


def fit_surface(positions: Array, values: Array, noise: Array, are_alike: bool = False) -> Surface:
    """`noise` is the standard deviation of each value. The first sample is at the origin, and
    those that matter most are about a unit from it. Outputs that `are_alike`, as residuals are,
    share their unit and their variances.
    """
    (count, n), m = positions.shape, values.shape[1]
    squares, changes = np.sum(positions**2, axis=1), values - values[0]
    near = np.argsort(np.abs(squares - 1), kind="stable")[: 2 * n + 8]
    sizes = np.abs(changes[near])
    # An exact output that few variables enter may not have changed at most points.
    units = np.where(noise[0] > 0, np.median(sizes, axis=0) + noise[0], sizes.mean(axis=0) + TINY)
    if are_alike:
        units = np.full(m, np.linalg.norm(units) / np.sqrt(m))
    changes, variances = np.clip(changes / units, -WILD, WILD), np.minimum(noise / units, WILD) ** 2
    kernels = _kernels(positions @ positions.T)

    constraints = 1 + np.argsort(variances[0, 1:], kind="stable")
    groups = [np.array([OBJECTIVE]), *np.array_split(constraints, GROUPS)]
    coefficients, priors, errors = np.zeros((count, m)), np.zeros((len(kernels), m)), np.zeros(m)
    missed = np.zeros((count, m))
    for group in [np.arange(m)] if are_alike else filter(len, groups):
        fit = _regress(kernels, positions, changes[:, group], variances[:, group].mean(axis=1))
        coefficients[:, group], priors[:, group] = fit.coefficients, fit.priors[:, None]
        errors[group], missed[:, group] = fit.slope_error, fit.missed
    coefficients *= units
    return Surface(
        positions,
        constant=values[0] + priors[-1] * coefficients.sum(axis=0),
        bowl=priors[-2] * (squares @ coefficients),
        terms=priors[: len(DEGREES), None] * coefficients,
        observed=values,
        smoothed=values - variances * coefficients,
        foreseen=values[0] + (changes - missed) * units,
        slope_error=errors * units,
    )


def _kernels(products: Array) -> Array:
    """The covariance of the samples that is due to each degree, to the bowl and to the constant."""
    kernels = np.ones((len(DEGREES) + 2, *products.shape))
    np.cumprod(np.broadcast_to(products, kernels[:-2].shape), axis=0, out=kernels[:-2])
    kernels[-2] = np.outer(np.diag(products), np.diag(products))
    return kernels


class _Regression(NamedTuple):
    coefficients: Array
    priors: Array
    missed: Array
    slope_error: float


def _regress(kernels: Array, positions: Array, changes: Array, noise: Array) -> _Regression:
    """For outputs that share the variances of their terms, and of their `noise`."""
    n = positions.shape[1]
    priors = np.r_[FALLING / np.where(DEGREES > 1, n, 1), 1.0, 100.0]
    scatter = noise + MISFIT**2 * np.mean(changes**2, axis=1)
    outlying = np.zeros(len(changes))
    for remaining in reversed(range(PASSES)):
        inverse = _inverse(np.tensordot(priors, kernels, 1), scatter + outlying)
        coefficients = inverse @ changes
        # Left out, a sample would be missed by its coefficient over its entry of the inverse.
        missed = coefficients / np.diag(inverse)[:, None]
        if not remaining:
            break
        seen = coefficients @ coefficients.T / changes.shape[1]
        shown, expected = (priors * np.tensordot(kernels, each) for each in (seen, inverse))
        priors *= (np.maximum(shown, 0) + STIFFNESS) / (np.maximum(expected, 0) + STIFFNESS)
        # A miss means nothing while the variances are still the first guess.
        excess = np.mean(missed**2, axis=1) / OUTLYING**2 - (1 / np.diag(inverse) - outlying)
        outlying = np.maximum(excess, 0) * (remaining < PASSES - 1)
    explained = priors[0] * np.sum(positions * (inverse @ positions)) / n
    # The misfit was presumed. It is no error if the samples foresee each other to their noise.
    shown = np.mean(missed**2 * np.diag(inverse)[:, None])
    share = max(shown, np.median(noise / (scatter + TINY)))
    slope_error = float(np.sqrt(priors[0] * max(1 - explained, 0) * min(share, 1)))
    return _Regression(coefficients, priors, missed, slope_error)


def _inverse(covariance: Array, scatter: Array) -> Array:
    covariance[np.diag_indices(len(scatter))] += scatter + JITTER * np.diag(covariance)
    # LAPACK fills one triangle, in a third of the time that a general inverse takes.
    half = lapack.dpotri(cholesky(covariance.T, check_finite=False), overwrite_c=True)[0]
    half[np.diag_indices(len(half))] /= 2
    return half + half.T

"""Families after public bug reports against optimizers. See families.py for the form."""

from typing import Any

import numpy as np
from families import Problem, decades, rotation
from numpy.random import Generator


def valley(random: Generator) -> Problem:
    """Convex, long and narrow, and along no axis. Half of the starts are on its floor."""
    n = random.integers(2, 7)
    a = rotation(random, n) * np.logspace(0, random.uniform(1, 4), n)
    centre = random.uniform(1, 3, n)
    start = centre + (a[:, 0] if random.random() < 0.5 else random.normal(size=n))
    return Problem(lambda x: 1 + np.sum(((x - centre) @ a) ** 2), start, 1, 1e-3)


def curved_valley(random: Generator) -> Problem:
    """Rosenbrock's, with steeper sides, from a point on its floor."""
    steepness, first = decades(random, 2, 7), random.uniform(1.2, 2)
    return Problem(
        lambda x: steepness * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2,
        np.array([first, first**2]),
        0,
        1e-3,
    )


def stairs(random: Generator) -> Problem:
    """One variable reaches the model with few decimals, as through a fixed-width input file."""
    n, decimals = random.integers(2, 5), random.integers(1, 4)
    centre = np.round(random.uniform(8, 15, n), decimals)
    return Problem(
        lambda x: np.sum((np.r_[np.round(x[0], decimals), x[1:]] - centre) ** 2),
        random.uniform(2, 5, n),
        0,
        5 * 100.0**-decimals + 1e-4,
        [(1, 30)] * n,
    )


def offset(random: Generator) -> Problem:
    """Some variables matter only in their last digits, like a date or a frequency."""
    n = random.integers(2, 5)
    centre = random.normal(size=n) + decades(random, 3, 9, n) * (
        np.arange(n) <= random.integers(n - 1)
    )
    return Problem(
        lambda x: np.sum(np.sqrt(1 + (x - centre) ** 2)), centre + random.uniform(-5, 5, n), n, 1e-3
    )


def trend(random: Generator) -> Problem:
    """A straight line through data against calendar years, from zeros."""
    years = random.integers(1950, 2020) + np.arange(random.integers(5, 30))
    data = (
        random.uniform(100, 500)
        + random.uniform(5, 100) * (years - years[0])
        + random.normal(0, 5, len(years))
    )
    best = np.linalg.lstsq(np.c_[years - years.mean(), np.ones(len(years))], data)[1][0]
    return Problem(
        lambda p: np.sum((p[0] * years + p[1] - data) ** 2), np.zeros(2), best, 1e-3 * best
    )


def peak(random: Generator) -> Problem:
    """A Gaussian, started near enough to overlap the data. A bold step loses it altogether."""
    grid = np.linspace(1, 2, 100)
    truth = np.array([decades(random, -8, 4), random.uniform(1.3, 1.7), random.uniform(0.08, 0.15)])

    def shape(p: Any) -> Any:
        return p[0] * np.exp(-(((grid - p[1]) / p[2]) ** 2) / 2)

    start = truth * [random.uniform(0.7, 1.5), 1, random.uniform(1, 2)] + [
        0,
        truth[2] * random.uniform(-2, 2),
        0,
    ]
    return Problem(lambda p: np.sum((shape(p) - shape(truth)) ** 2), start, 0, 1e-4 * truth[0] ** 2)


def wall(random: Generator) -> Problem:
    """The model answers with one huge number where it is not valid. The start is on the edge."""
    n = random.integers(2, 5)
    centre, start, penalty = (
        random.dirichlet(np.ones(n + 1))[:n],
        random.dirichlet(np.ones(n)),
        10.0 ** random.integers(6, 33),
    )
    return Problem(
        lambda x: penalty if x.sum() > start.sum() else np.sum((x - centre) ** 2), start, 0, 1e-5
    )


def steep_bound(random: Generator) -> Problem:
    """The minimum is on a bound, close to a pole."""
    lower, power = decades(random, -6, -1), random.integers(3)

    def fun(x: Any) -> Any:
        return (-(x[0] ** -power) if power else np.log(x[0])) + (x[1] - 2) ** 2

    best = fun([lower, 2])
    return Problem(fun, random.uniform(0.5, 3, 2), best, 1e-4 * abs(best), [(lower, 10), (-10, 10)])


def tangent(random: Generator) -> Problem:
    """A sphere in the box that just holds it, so the bounds touch the constraint."""
    n = random.integers(2, 4)
    cost, start = (
        rotation(random, n)[:2] if n > 2 else (rotation(random, n)[0], rotation(random, n)[1])
    )
    return Problem(lambda x: {"fun": cost @ x, "eq": x @ x - 1}, start, -1, 1e-3, [(-1, 1)] * n)


def saddle(random: Generator) -> Problem:
    """Symmetry leads to a saddle whose way down is along no axis."""
    n = random.integers(2, 6)
    down = random.choice([-1, 1], n) / np.sqrt(n)
    depth = random.uniform(1.3, 1.9)

    def fun(x: Any) -> Any:
        return (
            (x[0] - 2) ** 2 + x[1:] @ x[1:] - depth * (down @ x[1:]) ** 2 + (x[1:] @ x[1:]) ** 2 / 4
        )

    return Problem(fun, np.zeros(n + 1), -((depth - 1) ** 2), 1e-3)


def cone(random: Generator) -> Problem:
    """A distance, which has no gradient at its minimum."""
    n, order = random.integers(2, 8), random.choice([1, 2, np.inf])
    a, centre = rotation(random, n) * decades(random, 0, 1, n), random.normal(size=n)
    return Problem(
        lambda x: np.linalg.norm((x - centre) @ a, order), random.normal(size=n), 0, 1e-3
    )


def far_start(random: Generator) -> Problem:
    """The start says nothing true about the scale."""
    n = random.integers(2, 5)
    centre = random.uniform(1, 5, n)
    start = np.where(random.random(n) < 0.5, decades(random, -150, -3, n), decades(random, 0, 7, n))
    return Problem(
        lambda x: np.sum((x - centre) ** 2) + (x[0] - x[1] - centre[0] + centre[1]) ** 2,
        start,
        0,
        1e-4,
    )


def stiff_neighbour(random: Generator) -> Problem:
    """One variable's term starts many decades larger than what the others can gain."""
    n, weight = random.integers(3, 6), decades(random, 6, 16)
    centre = random.uniform(1, 3, n)

    def fun(x: Any) -> Any:
        return weight * (x[0] - centre[0]) ** 2 + np.sum(np.cosh(x[1:] - centre[1:]))

    return Problem(fun, centre + random.uniform(-1, 1, n), n - 1, 1e-3)


def either_or(random: Generator) -> Problem:
    """x y = 0 with both at least 0. The corner satisfies the usual test with huge multipliers."""
    aim = random.uniform(0.5, 3)
    return Problem(
        lambda x: {"fun": np.sum((x - aim) ** 2), "eq": x[0] * x[1]},
        np.full(2, random.uniform(0, 2)),
        aim**2,
        1e-3,
        [(0, None)] * 2,
    )


FAMILIES = [
    valley,
    curved_valley,
    stairs,
    offset,
    trend,
    peak,
    wall,
    steep_bound,
    tangent,
    saddle,
    cone,
    far_start,
    stiff_neighbour,
    either_or,
]

"""Models with tiers, poles, jumps and refusals, in the form of families.py.

They were written after the solver, so their first run estimates what a user can expect.
"""

import numpy as np
from families import Problem, decades, rotation
from scipy.optimize import brentq, least_squares, linprog


def tiered_tariff(random):
    """Plants meet a demand, and each one's price per unit steps up at a threshold."""
    n = random.integers(3, 8)
    cheap, threshold = random.uniform(1, 2, n), random.uniform(2, 6, n)
    dear, demand = cheap + random.uniform(0.3, 2, n), random.uniform(0.7, 1.3) * threshold.sum()
    limits = [(0, each) for each in np.r_[threshold, 10 - threshold]]
    best = linprog(np.r_[cheap, dear], -np.ones((1, 2 * n)), [-demand], bounds=limits).fun

    def fun(x):
        cost = cheap @ x + (dear - cheap) @ np.maximum(x - threshold, 0)
        return {"fun": cost, "ineq": x.sum() - demand}

    return Problem(fun, np.full(n, 9.0), best, 1e-4 * best, [(0, 10)] * n)


def worst_scenario(random):
    """The cost is that of the worst of several scenarios, each a bowl of its own."""
    n = random.integers(2, 7)
    count, centre = random.integers(2, n + 2), random.uniform(2, 5, n)
    slopes, bends = random.normal(size=(count, n)), decades(random, -0.5, 0.5, (count, n))
    slopes -= random.dirichlet(np.full(count, 3.0)) @ slopes
    return Problem(
        lambda x: 10 + np.max(slopes @ (x - centre) + bends @ (x - centre) ** 2),
        centre + random.normal(size=n),
        10,
        1e-3,
    )


def depot(random):
    """The sum of the distances to customers. One is so large that the depot belongs there."""
    n = random.integers(2, 4)
    places, weights = random.uniform(10, 90, (7, n)), random.uniform(1, 3, 7)
    weights[0] = random.uniform(1, 1.5) * weights[1:].sum()

    def fun(x):
        return weights @ np.linalg.norm(places - x, axis=1)

    return Problem(fun, places.mean(axis=0), fun(places[0]), 1e-4 * fun(places[0]))


def refused_inputs(random):
    """The program raises an error outside an ellipsoid, and the answer lies just inside it."""
    n = random.integers(2, 6)
    shape, way = rotation(random, n) * decades(random, 0, 0.5, n), rotation(random, n)[0]
    aim = 5 + random.uniform(0.9, 0.99) * np.linalg.solve(shape.T, way)
    valley = rotation(random, n) * decades(random, 0, 1, n)

    def fun(x):
        if np.linalg.norm((x - 5) @ shape) > 1:
            raise ValueError("outside the range of the correlation")
        return 3 + np.sum(np.log(np.cosh((x - aim) @ valley)))

    return Problem(fun, np.full(n, 5.0), 3, 1e-4)


def remeshing(random):
    """The mesh changes with the shape, and each change shifts the stress by a little."""
    n = random.integers(2, 6)
    loads, jump = random.uniform(20, 80, n), decades(random, -4, -2.5)
    best = np.sum(loads ** (1 / 3)) ** 1.5

    def exact(x):
        return {"fun": x.sum(), "ineq": 1 - np.sum(loads / x**2)}

    def fun(x):
        error = jump * np.sin(1e3 * np.floor(8 * x) @ np.sqrt(np.arange(2, n + 2)))
        return {"fun": x.sum(), "ineq": exact(x)["ineq"] + error}

    return Problem(
        fun, np.full(n, 30.0), best, 1e-2 * best, [(2, 60)] * n, truth=exact, allowance=5 * jump
    )


def pipeline(random):
    """Diameters in metres, with a friction factor from a root finder's loose tolerance."""
    n = random.integers(2, 6)
    lengths, flow = random.uniform(200, 2000, n), decades(random, -2, -0.5)

    def loss(diameter, tolerance):
        def colebrook(z):
            return z + 2 * np.log10(1e-4 / diameter / 3.7 + 2e-6 * z * diameter / flow)

        return 0.0826 * flow**2 / diameter**5 / brentq(colebrook, 1, 30, xtol=tolerance) ** 2

    def model(x, tolerance=1e-3):
        losses = [loss(each, tolerance) for each in x]
        return {"fun": 900 * lengths @ x**1.5, "ineq": 20 - lengths @ losses}

    even = brentq(lambda d: lengths.sum() * loss(d, 1e-12) - 20, 0.02, 2)
    best = 900 * lengths.sum() * even**1.5
    return Problem(
        model,
        random.uniform(0.3, 1.5, n),
        best,
        1e-3 * best,
        [(0.02, 2)] * n,
        truth=lambda x: model(x, 1e-12),
        allowance=1e-2,
    )


def breakpoint_fit(random):
    """Two lines that meet at an unknown place, fitted to readings."""
    times, place = np.linspace(0, 100, 25), random.uniform(30, 70)
    true = np.array([random.uniform(1, 3), 0.02, random.uniform(0.1, 0.3), place])

    def curve(p):
        return p[0] + p[1] * times + p[2] * np.maximum(times - p[3], 0)

    data = curve(true) + 0.05 * random.normal(size=25)
    best = 2 * least_squares(lambda p: curve(p) - data, true).cost
    start = np.array([1, 0.05, 0.05, 50])
    return Problem(lambda p: {"residuals": curve(p) - data}, start, best, 0.05 * best)


def diode_fit(random):
    """A diode's currents, with its saturation current in amperes and a guess decades off."""
    volts = np.linspace(0.4, 0.7, 10)
    true = np.array([decades(random, -14, -10), random.uniform(1.1, 1.7)])

    def current(p):
        return p[0] * np.expm1(volts / (0.02585 * p[1]))

    data = current(true) * (1 + 0.02 * random.normal(size=10))
    best = 2 * least_squares(lambda z: current(true * np.exp(z)) / data - 1, [0, 0]).cost
    return Problem(
        lambda p: {"residuals": current(p) / data - 1},
        np.array([1e-9, 1.5]),
        best,
        1e-2 * best,
        [(0, None), (1, 2)],
    )


def counted_yield(random):
    """A yield is the share of a fixed sample of 2000 parts that pass, and so moves in steps."""
    n = random.integers(2, 4)
    scatter, centre = random.normal(size=(2000, n)), random.uniform(8, 12, n)

    def scrap(x):
        return np.mean(np.linalg.norm(x - centre + scatter, axis=1) > 2)

    start = centre + 1.5 * rotation(random, n)[0]
    return Problem(scrap, start, scrap(centre), 0.03, [(5, 15)] * n)


def queue_capacity(random):
    """Service rates share a budget. A queue's wait has a pole at its arrival rate."""
    n = random.integers(3, 9)
    arrivals = decades(random, 0, 2, n)
    spare = decades(random, -2, -0.7) * arrivals.sum()
    best = np.sqrt(arrivals).sum() ** 2 / spare

    def fun(x):
        waiting = np.sum(arrivals / (x - arrivals)) if np.all(x > arrivals) else np.nan
        return {"fun": waiting, "ineq": arrivals.sum() + spare - x.sum()}

    return Problem(fun, 2 * arrivals, best, 1e-3 * best, [(0, None)] * n, allowance=1e-4 * spare)


FAMILIES = [
    tiered_tariff,
    worst_scenario,
    depot,
    refused_inputs,
    remeshing,
    pipeline,
    breakpoint_fit,
    diode_fit,
    counted_yield,
    queue_capacity,
]

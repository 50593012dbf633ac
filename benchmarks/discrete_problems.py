"""Design problems with integer and catalogue variables, each with its best known objective."""

import itertools
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parmin.problem.arrays import Array

TRUSS = Path(__file__).parents[1] / "examples/truss/truss.py"
AREAS = [
    *(1.62, 1.8, 1.99, 2.13, 2.38, 2.62, 2.63, 2.88, 2.93, 3.09, 3.13, 3.38, 3.47, 3.55, 3.63),
    *(3.84, 3.87, 3.88, 4.18, 4.22, 4.49, 4.59, 4.8, 4.97, 5.12, 5.74, 7.22, 7.97, 11.5, 13.5),
    *(13.9, 14.2, 15.5, 16.0, 16.9, 18.8, 19.9, 22.0, 22.9, 26.5, 30.0, 33.5),
]


class Design(NamedTuple):
    fun: Callable[[Array], dict[str, Any]]
    x0: list[float]
    bounds: list[tuple[float, float]]
    discrete: list[Any]
    best: float


def pressure_vessel() -> Design:
    def fun(x: Array) -> dict[str, Any]:
        shell, head, radius, length = x
        cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
        cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
        volume = np.pi * radius**2 * length + 4 / 3 * np.pi * radius**3
        margins = [shell - 0.0193 * radius, head - 0.00954 * radius, volume / 1_296_000 - 1]
        return {"fun": cost, "ineq": margins}

    bounds = [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2
    return Design(fun, [1.25, 0.625, 50, 120], bounds, [0.0625, 0.0625, None, None], 6059.714335)


def catalogue_truss() -> Design:
    analyze = runpy.run_path(str(TRUSS))["analyze"]

    def fun(areas: Array) -> dict[str, Any]:
        outputs = analyze(areas)
        shares = np.r_[outputs["stress"] / 25e3, outputs["displacement"] / 2]
        return {"fun": outputs["weight"], "ineq": np.r_[1 - shares, 1 + shares]}

    return Design(fun, [11.5] * 10, [(1.62, 33.5)] * 10, [AREAS] * 10, 5490.737892)


def random_quadratic(
    seed: int, integers: int = 4, reals: int = 3, condition: float = 100.0
) -> Design:
    """Convex, with axes at random, and such that rounding the continuous minimum is wrong.

    The best value comes from enumerating every assignment.
    """
    random, n = np.random.default_rng(seed), integers + reals
    reach = 5 if integers < 6 else 3
    grid = np.array(list(itertools.product(range(-reach, reach + 1), repeat=integers)))
    while True:
        axes = np.linalg.qr(random.standard_normal((n, n))).Q
        hessian = axes * np.geomspace(1, condition, n) @ axes.T
        centre = random.uniform(-0.6 * reach, 0.6 * reach, n)
        # The Hessian in the integers alone, once the real variables have been optimized.
        reduced = np.linalg.inv(np.linalg.inv(hessian)[:integers, :integers])
        offsets = grid - centre[:integers]
        values = 1 + np.sum(offsets @ reduced * offsets, axis=1) / 2
        if np.any(grid[values.argmin()] != np.round(centre[:integers])):
            break
    return Design(
        lambda x: {"fun": 1 + (x - centre) @ hessian @ (x - centre) / 2},
        [0.0] * n,
        [(-reach, reach)] * integers + [(-100, 100)] * reals,
        [1] * integers + [None] * reals,
        float(values.min()),
    )

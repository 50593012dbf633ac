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


def gear_train() -> Design:
    def fun(teeth: Array) -> dict[str, Any]:
        return {"fun": (1 / 6.931 - teeth[0] * teeth[1] / (teeth[2] * teeth[3])) ** 2}

    return Design(fun, [30] * 4, [(12, 60)] * 4, [1] * 4, 2.700857e-12)


def coil_spring() -> Design:
    def fun(x: Array) -> dict[str, Any]:
        coils, wire, diameter = x
        index, stiffness = diameter / wire, 11.5e6 * wire**4 / (8 * coils * diameter**3)
        stress = 8000 * diameter / (np.pi * wire**3)
        stress *= (4 * index - 1) / (4 * index - 4) + 0.615 / index
        length = 1000 / stiffness + 1.05 * (coils + 2) * wire
        shares = [stress / 189_000, length / 14, 3 / index, 50 / stiffness, 1.25 * stiffness / 700]
        volume = np.pi**2 * diameter * wire**2 * (coils + 2) / 4
        return {"fun": volume, "ineq": 1 - np.array(shares)}

    wires = [0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5]
    return Design(
        fun, [20, 0.394, 2], [(1, 70), (0.207, 0.5), (0.6, 3)], [1, wires, None], 2.658559
    )


def welded_beam() -> Design:
    """The weld and the bar's thickness come in sixteenths of an inch."""

    def fun(x: Array) -> dict[str, Any]:
        weld, length, depth, thickness = x
        arm_squared = length**2 / 4 + (weld + depth) ** 2 / 4
        polar = 2 * 2**0.5 * weld * length * (length**2 / 12 + (weld + depth) ** 2 / 4)
        direct = 6000 / (2**0.5 * weld * length)
        twist = 6000 * (14 + length / 2) * arm_squared**0.5 / polar
        shear = np.sqrt(direct**2 + direct * twist * length / arm_squared**0.5 + twist**2)
        buckling = 102_372.449 * (1 - 0.0282346 * depth) * depth * thickness**3
        bending, sag = 504_000 / (thickness * depth**2), 2.1952 / (thickness * depth**3)
        shares = [shear / 13_600, bending / 30_000, weld / thickness, sag / 0.25, 6000 / buckling]
        cost = 1.10471 * weld**2 * length + 0.04811 * depth * thickness * (14 + length)
        return {"fun": cost, "ineq": 1 - np.array(shares)}

    bounds = [(0.125, 2), (0.1, 10), (0.1, 10), (0.125, 2)]
    return Design(fun, [1, 5, 5, 1], bounds, [0.0625, None, None, 0.0625], 1.881239)


def speed_reducer() -> Design:
    def fun(x: Array) -> dict[str, Any]:
        width, module, teeth = x[:3]
        spans, shafts, pitch = x[3:5], x[5:], module * teeth
        weight = 0.7854 * width * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
        weight += (0.7854 * spans - 1.508 * width + 7.4777 * shafts) @ shafts**2
        moments = np.sqrt((745 * spans / pitch) ** 2 + [16.9e6, 157.5e6])
        shares = np.r_[
            27 / (width * module * pitch),
            397.5 / (width * pitch**2),
            1.93 * spans**3 / (pitch * shafts**4),
            moments / ([110, 85] * shafts**3),
            [pitch / 40, 5 * module / width, width / (12 * module)],
            ([1.5, 1.1] * shafts + 1.9) / spans,
        ]
        return {"fun": weight, "ineq": 1 - shares}

    bounds = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]
    start = [3.1, 0.75, 22, 7.8, 7.8, 3.4, 5.25]
    return Design(fun, start, bounds, [None, None, 1, *[None] * 4], 2994.471066)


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

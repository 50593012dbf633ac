"""Fits of models to data as black boxes, under one loss and one kind of error.

The problems are those of Moré and Wild, "Benchmarking derivative-free optimization algorithms"
(2009), as optimagic ships them; and NIST's Statistical Reference Datasets for nonlinear regression,
from each of NIST's two starts. `nist.json` holds NIST's measurements.
"""

import json
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from meter import Outputs
from numpy import arctan, cos, exp, pi, sin
from scipy.optimize import least_squares, linprog
from tables import HERE

from parmin.problem.arrays import Array

Residuals = Callable[[Array], Array]

LOSSES = {
    "squares": lambda r: r @ r,
    "absolute": lambda r: np.abs(r).sum(),
    "max": lambda r: np.abs(r).max(),
}
FAILED = 1e100
"""What SciPy's solvers are given for an output that is not finite."""


class Condition(NamedTuple):
    loss: str
    tolerance: float
    """On (f - f*) / (f* + min(1, f(x0)) / 1000), for the true f."""
    output: str
    """What the solver sees: the "residuals", or their loss alone as "fun"."""
    noise: float = 0.0
    """Relative. The peers that take differences are told it."""


CONDITIONS = {
    "squares": Condition("squares", 1e-4, "residuals"),
    "absolute": Condition("absolute", 1e-3, "residuals"),
    "max": Condition("max", 1e-3, "residuals"),
    "scalar": Condition("squares", 1e-4, "fun"),
    "kinked": Condition("absolute", 1e-2, "fun"),
    "digits": Condition("squares", 5e-2, "fun", 2e-4),  # Printed with four significant digits.
    "random": Condition("squares", 1e-1, "fun", 1e-2),  # A fresh error of 1% at every call.
}


def _chwirut(b: Array, x: Array) -> Array:
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def _enso(b: Array, x: Array) -> Array:
    total = b[0]
    for period, even, odd in (12, b[1], b[2]), b[3:6], b[6:9]:
        total = total + even * cos(2 * pi * x / period) + odd * sin(2 * pi * x / period)
    return total


def _gauss(b: Array, x: Array) -> Array:
    first, second = (
        a * exp(-((x - centre) ** 2) / width**2) for a, centre, width in (b[2:5], b[5:])
    )
    return b[0] * exp(-b[1] * x) + first + second


NIST = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    "ENSO": _enso,
    "Gauss1": _gauss,
    "Gauss2": _gauss,
    "Gauss3": _gauss,
    "Kirby2": lambda b, x: (b[0] + b[1] * x + b[2] * x**2) / (1 + b[3] * x + b[4] * x**2),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
}


def residual_function(name: str) -> Residuals:
    if (family := name.split("_")[0]) not in NIST:
        from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

        return MORE_WILD_PROBLEMS[name]["fun"]
    data = json.loads((HERE / "nist.json").read_text())[family]
    x, y = np.array(data["x"]), np.array(data["y"])
    return lambda b: NIST[family](b, x) - y


def finite(values: Any) -> Array:
    return np.clip(np.nan_to_num(values, nan=FAILED), -FAILED, FAILED)


def epigraph_columns(loss: str, count: int) -> Array:
    """A kinked loss is the least sum of t for which -columns t <= residuals <= columns t."""
    return np.eye(count) if loss == "absolute" else np.ones((count, 1))


class Fit:
    """Stands in a `Meter` as a `Case` does."""

    def __init__(self, problem: dict[str, Any], condition: str) -> None:
        self.condition, self.residuals = condition, residual_function(problem["name"])
        self.loss, self.tolerance, self.output, self.noise = CONDITIONS[condition]
        self.keywords = {"loss": self.loss} if self.output == "residuals" else {}
        self.x0, self.best = np.array(problem["start"], float), problem["best"][self.loss]
        self.lower, self.upper = np.full_like(self.x0, -np.inf), np.full_like(self.x0, np.inf)
        self._floor = min(1, self.exact(self.x0)["fun"]) / 1000
        self._random = np.random.default_rng(zlib.crc32(problem["name"].encode()))

    def exact(self, x: Array) -> Outputs:
        with np.errstate(all="ignore"):
            residuals = np.asarray(self.residuals(np.array(x, float)), float)
            return {"fun": float(LOSSES[self.loss](residuals)), "residuals": residuals}

    def observed(self, x: Array, out: Outputs) -> Outputs:
        if self.condition == "digits":
            return {"fun": float(f"{out['fun']:.3e}")}
        if self.condition == "random":
            return {"fun": out["fun"] * (1 + self.noise * self._random.normal())}
        return {self.output: out[self.output]}

    def on_target(self, x: Array, out: Outputs) -> bool:
        return bool(out["fun"] - self.best <= self.tolerance * (self.best + self._floor))

    def is_local_minimum(self, x: Array) -> bool:
        """False if a point within 1% of x, or 10% under noise, is clearly better."""
        out = self.exact(x)
        if not np.isfinite(out["fun"]) or self.on_target(x, out):
            return bool(np.isfinite(out["fun"]))
        there = self.exact(self.polish(x, 0.1 if self.noise else 0.01))["fun"]
        slack = self.tolerance * (10 if self.tolerance < 1e-2 else 2)
        return bool(out["fun"] - there <= slack * (there + self._floor))

    def polish(self, x: Array, radius: float) -> Array:
        """Solve from x with the exact residuals, within a relative box."""
        unit = np.maximum(np.where(x != 0, np.abs(x), 1.0), 1e-3 * np.abs(self.x0))

        def residuals(z: Array) -> Array:
            return finite(self.exact(x + z * unit)["residuals"])

        if self.loss != "squares":
            return x + _linear_programs(residuals, len(x), self.loss, radius) * unit
        tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": None, "max_nfev": 2000}
        return x + least_squares(residuals, 0 * x, "3-point", (-radius, radius), **tight).x * unit


def _linear_programs(residuals: Residuals, n: int, loss: str, radius: float) -> Array:
    """Minimize a kinked loss from zero, by a linear program in each trust region."""
    z, reach, step = np.zeros(n), min(radius, 0.1), 1e-6
    r = residuals(z)
    columns = epigraph_columns(loss, len(r))
    for _ in range(300):
        unit, now = max(np.abs(r).max(), 1e-300), LOSSES[loss](r)
        changes = np.array([residuals(z + h) - residuals(z - h) for h in step * np.eye(n)])
        jacobian = changes.T / (2 * step) / unit
        box = zip(np.maximum(-reach, -radius - z), np.minimum(reach, radius - z), strict=True)
        found = linprog(
            np.r_[np.zeros(n), np.ones(columns.shape[1])],
            np.block([[jacobian, -columns], [-jacobian, -columns]]),
            np.r_[-r, r] / unit,
            bounds=[*box, *[(0, None)] * columns.shape[1]],
        )
        if reach < 1e-12 or (found.success and now - found.fun * unit <= 1e-10 * now):
            break
        trial = residuals(z + found.x[:n]) if found.success else r
        ratio = (now - LOSSES[loss](trial)) / (now - found.fun * unit) if found.success else 0
        if ratio > 0:
            z, r = z + found.x[:n], trial
        reach *= 2 if ratio > 0.6 else 1 if ratio > 0.2 else 0.3
    return z

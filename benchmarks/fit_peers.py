"""The peers for each condition of the fits, as functions of a Meter that return (x, success).

They get what a careful user could give them: variables in units of the start, differences in one
batch together with each trial point, and a step that suits the noise.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from fits import epigraph_columns, finite
from meter import Meter, Stop
from peers import HUGE, Solver
from scipy.optimize import least_squares, minimize

from parmin.problem.arrays import EPSILON, Array

CIRCLING = 20_000
"""A solver that has asked so often is going round points that it already has."""


class _Scaled:
    """The black box in units of the start. If `eager`, differences go with every value."""

    def __init__(self, meter: Meter, eager: bool = True, central: bool = False) -> None:
        self.meter, self.eager, self.central = meter, eager, central
        self.unit = np.where(meter.case.x0 != 0, np.abs(meter.case.x0), 1.0)
        self.start, self.seen, self.calls = meter.case.x0 / self.unit, {}, 0

    def many(self, points: Sequence[Array]) -> Array:
        self.calls += 1
        if self.calls > CIRCLING:
            raise Stop
        new = {p.tobytes(): p * self.unit for p in points if p.tobytes() not in self.seen}
        self.seen.update(zip(new, self.meter.map(self.meter.simulate, new.values()), strict=True))
        return finite([self.seen[p.tobytes()][self.meter.case.output] for p in points])

    def _stencil(self, z: Array) -> tuple[Array, list[Array]]:
        level = self.meter.case.noise or EPSILON
        h = (level ** (1 / 3) / 3 if self.central else np.sqrt(level)) * np.maximum(np.abs(z), 0.1)
        return h, [*(z + np.diag(h)), *(z - np.diag(h) if self.central else [])]

    def value(self, z: Array) -> Any:
        z = np.array(z, float)
        return self.many([z, *(self._stencil(z)[1] if self.eager else [])])[0]

    def slope(self, z: Array) -> Array:
        h, points = self._stencil(z := np.array(z, float))
        centre, ahead, behind = np.split(self.many([z, *points]), [1, len(z) + 1])
        return (ahead - behind).T / (2 * h) if self.central else (ahead - centre).T / h


def _least_squares(method: str, eager: bool) -> Solver:
    def solve(meter: Meter) -> tuple[Array, bool]:
        box, tight = _Scaled(meter, eager), dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
        found = least_squares(
            box.value, box.start, box.slope, method=method, x_scale=1.0, max_nfev=HUGE, **tight
        )
        return found.x * box.unit, found.success

    return solve


def dfo_ls(meter: Meter) -> tuple[Array, bool]:
    import dfols

    box, radius = _Scaled(meter, eager=False), 0.1
    box.many([box.start, *(box.start + radius * np.eye(len(box.start)))])  # In one batch.
    found = dfols.solve(box.value, box.start, rhobeg=radius, rhoend=1e-10, maxfun=HUGE)
    return found.x * box.unit, True


def epigraph(meter: Meter) -> tuple[Array, bool]:
    """SLSQP on the smooth form of a kinked loss."""
    box, loss = _Scaled(meter), meter.case.loss
    first, n = box.value(box.start), len(box.start)
    unit, columns = np.abs(first).max(), epigraph_columns(loss, len(first))
    cost = np.r_[np.zeros(n), np.ones(columns.shape[1])]

    def margins(v: Array) -> Array:
        residuals = box.value(v[:n]) / unit
        return np.r_[columns @ v[n:] - residuals, columns @ v[n:] + residuals]

    def slopes(v: Array) -> Array:
        jacobian = box.slope(v[:n]) / unit
        return np.block([[-jacobian, columns], [jacobian, columns]])

    found = minimize(
        lambda v: cost @ v,
        np.r_[box.start, np.abs(first) / unit if loss == "absolute" else 1.0],
        jac=lambda v: cost,
        method="SLSQP",
        constraints={"type": "ineq", "fun": margins, "jac": slopes},
        options={"ftol": 1e-16, "maxiter": 500},
    )
    return found.x[:n] * box.unit, found.success


def _scipy(
    method: str, derivatives: bool, eager: bool = True, central: bool = False, **options: float
) -> Solver:
    def solve(meter: Meter) -> tuple[Array, bool]:
        box = _Scaled(meter, eager and derivatives, central)
        jac = box.slope if derivatives else None
        found = minimize(box.value, box.start, jac=jac, method=method, options=options)
        return found.x * box.unit, found.success

    return solve


def cma_es(meter: Meter) -> tuple[Array, bool]:
    import cma

    box = _Scaled(meter)
    smallest = 4 + int(3 * np.log(len(box.start)))
    options = {"seed": 1, "verbose": -9, "tolfun": 0, "tolfunhist": 0}
    options["popsize"] = meter.workers * -(-smallest // meter.workers)
    strategy = cma.CMAEvolutionStrategy(box.start, 0.3, options)
    while not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, box.many(points).tolist())
    return strategy.result.xbest * box.unit, True


_SCALAR = {
    "slsqp": _scipy("SLSQP", True, ftol=1e-16, maxiter=HUGE),
    "bfgs": _scipy("BFGS", True, gtol=0, maxiter=HUGE),
    "l-bfgs-b": _scipy("L-BFGS-B", True, ftol=0, gtol=0, maxfun=HUGE),
    "cobyqa": _scipy("COBYQA", False, initial_tr_radius=0.3, final_tr_radius=1e-10, maxfev=HUGE),
    "nelder-mead": _scipy("Nelder-Mead", False, xatol=1e-12, fatol=0, maxfev=HUGE, adaptive=True),
    "cma-es": cma_es,
}
_NOISY = _SCALAR | {"bfgs-central": _scipy("BFGS", True, central=True, gtol=0, maxiter=HUGE)}
FIT_PEERS = {
    "squares": {
        "trf": _least_squares("trf", False),
        "trf-eager": _least_squares("trf", True),
        "minpack-eager": _least_squares("lm", True),
        "dfo-ls": dfo_ls,
    },
    "absolute": {"slsqp-epigraph": epigraph},
    "max": {"slsqp-epigraph": epigraph},
    "scalar": _SCALAR | {"slsqp-lazy": _scipy("SLSQP", True, False, ftol=1e-16, maxiter=HUGE)},
    "kinked": _SCALAR,
    "digits": _NOISY,
    "random": _NOISY,
}

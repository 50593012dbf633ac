"""How good a feasible point a constrained run has after half of its rounds."""

import argparse
import json
import warnings

import numpy as np
from meter import TOLERANCE, Case, Meter, Outputs
from scipy.optimize import Bounds
from tables import CAP, HERE

import parmin
from parmin.problem.arrays import Array

MOST_VARIABLES = 20
GAPS = np.inf, 0.1, 0.01, 0.001
"""Of (f - f*) / max(1, |f*|)."""


def best_by_round(case: Case, workers: int, rounds: int) -> Array:
    """The gap of the best feasible point after each round of a run with this budget."""
    meter, gaps = Meter(case, workers, CAP, stop_on_target=False), np.full(rounds, np.inf)

    def simulate(x: Array) -> Outputs:
        outputs = meter.simulate(x)
        if case.violation(x, outputs) <= TOLERANCE["smooth"]:
            gap = (outputs["fun"] - case.best) / max(1, abs(case.best))
            gaps[meter.rounds :] = np.minimum(gaps[meter.rounds :], gap)
        return outputs

    bounds = Bounds(case.lower, case.upper)
    parmin.minimize(
        simulate, case.x0, bounds=bounds, workers=meter.map, n_workers=workers, max_rounds=rounds
    )
    return gaps[: meter.rounds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, nargs="+", default=[4, 16])
    counts = parser.parse_args().workers
    warnings.simplefilter("ignore")
    files = (json.loads((HERE / name).read_text()) for name in ("problems.json", "others.json"))
    small = (each for file in files for each in file if each["n"] <= MOST_VARIABLES)
    cases = [c for each in small if (c := Case(each["name"], each["best"])).n_ineq + c.n_eq]
    print(f"Of {len(cases)} problems\nworkers  ended by    feasible  within 10%    1%  0.1%")
    for workers in counts:
        killed, budgeted = [], []
        for case in cases:
            gaps = best_by_round(case, workers, CAP)
            half = max(len(gaps) // 2, 1)
            killed.append(gaps[half - 1])
            budgeted.append(best_by_round(case, workers, half)[-1])
        for name, found in ("a kill", killed), ("max_rounds", budgeted):
            feasible, tenth, hundredth, thousandth = (np.sum(np.less(found, gap)) for gap in GAPS)
            print(
                f"{workers:7}  {name:10}  {feasible:8}  {tenth:10}  {hundredth:4}  {thousandth:4}"
            )

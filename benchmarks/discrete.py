"""Rounds on problems with discrete variables, for parmin and for NOMAD."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import discrete_problems as problems
import numpy as np
from discrete_problems import Design

import parmin
from parmin.problem.arrays import Array
from parmin.problem.problem import build_problem

DESIGNS = (
    problems.pressure_vessel,
    problems.coil_spring,
    problems.welded_beam,
    problems.speed_reducer,
    problems.gear_train,
    problems.catalogue_truss,
)
CLOSE = 1e-4
"""A point is on target if it is feasible and within this share of the best known value."""
FEASIBLE = 1e-6


@dataclass
class Tally:
    """Counts rounds from outside a solver."""

    design: Design
    workers: int
    rounds: int = 0
    on_target: int | None = None
    least: float = np.inf

    def batch(self, points: Sequence[Array]) -> list[dict[str, Any]]:
        outputs = [self.design.fun(x) for x in points]
        for first in range(0, len(points), self.workers):
            self.rounds += 1
            for each in outputs[first : first + self.workers]:
                if np.min(each.get("ineq", 0.0)) >= -FEASIBLE:
                    self.least = min(self.least, each["fun"])
            if self.on_target is None and self.least <= self.design.best * (1 + CLOSE):
                self.on_target = self.rounds
        return outputs


def by_parmin(tally: Tally, max_rounds: int | None, seed: int) -> None:
    design, asked = tally.design, []

    def fun(x: Array) -> dict[str, Any]:
        asked.append(x)
        return design.fun(x)

    def workers(task: Any, items: Any) -> list[Any]:
        results = [task(item) for item in items]
        tally.batch(asked)
        asked.clear()
        return results

    parmin.minimize(
        fun,
        design.x0,
        bounds=design.bounds,
        discrete=design.discrete,
        workers=workers,
        n_workers=tally.workers,
        max_rounds=max_rounds,
        seed=seed,
    )


def by_nomad(tally: Tally, max_rounds: int, seed: int) -> None:
    """A discrete variable is an integer, its position. Each block of points is one round."""
    import PyNomad

    design = tally.design
    problem = build_problem(design.fun, design.x0, bounds=design.bounds, discrete=design.discrete)

    def positions(x: Array) -> list[float]:
        return [
            each.position(v) if each else v for each, v in zip(problem.discrete, x, strict=True)
        ]

    def values(point: Any) -> Array:
        given = zip(problem.discrete, map(point.get_coord, range(point.size())), strict=True)
        return np.array([each.value(round(v)) if each else v for each, v in given])

    def evaluate(block: Any) -> list[bool]:
        points = [block.get_x(index) for index in range(block.size())]
        for point, outputs in zip(points, tally.batch(list(map(values, points))), strict=True):
            numbers = np.r_[outputs["fun"], -np.ravel(outputs.get("ineq", []))]
            point.setBBO(" ".join(map(str, numbers)).encode())
        return [True] * len(points)

    constraints = np.size(design.fun(problem.start).get("ineq", []))
    settings = [
        f"DIMENSION {len(problem.start)}",
        f"BB_INPUT_TYPE ({' '.join('I' if each else 'R' for each in problem.discrete)})",
        f"BB_OUTPUT_TYPE OBJ{' PB' * constraints}",
        f"BB_MAX_BLOCK_SIZE {tally.workers}",
        f"MAX_BLOCK_EVAL {max_rounds}",
        # It fills the blocks, but NOMAD 4.6 crashes with it on the one problem without constraints.
        f"MEGA_SEARCH_POLL {'yes' if constraints else 'no'}",
        f"SEED {seed}",
        "DISPLAY_DEGREE 0",
    ]
    corners = problem.start, problem.box.lower, problem.box.upper
    PyNomad.optimize(evaluate, *map(positions, corners), settings)


def compare(workers: int, max_rounds: int, seed: int, with_nomad: bool) -> None:
    print("problem          solver   best known     reached on target  end")
    for make in DESIGNS:
        for solver in (by_parmin, by_nomad) if with_nomad else (by_parmin,):
            solver(tally := Tally(make(), workers), max_rounds, seed)
            print(
                f"{make.__name__:16} {solver.__name__.removeprefix('by_'):7} "
                f"{tally.design.best:11.7g} {tally.least:11.7g} {tally.on_target or '-':>9} "
                f"{tally.rounds:4}",
                flush=True,
            )


def enumerate_quadratics(workers: int, count: int) -> None:
    """From 2 to 6 integers and 0 to 4 real variables, with condition numbers from 30 to 3,000."""
    tallies = []
    for seed in range(count):
        design = problems.random_quadratic(seed, 2 + seed % 5, seed // 5 % 5, 30 * 10 ** (seed % 3))
        by_parmin(tally := Tally(design, workers), None, seed)
        tallies.append(tally)
    matched = sum(each.least <= each.design.best * (1 + 1e-6) for each in tallies)
    median, most = np.percentile([each.rounds for each in tallies], [50, 100])
    print(f"{matched} of {count} match enumeration, in {median:g} rounds (at most {most:g})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-workers", type=int, default=16)
    parser.add_argument("--max-rounds", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--nomad", action="store_true", help="run NOMAD too; needs PyNomadBBO")
    parser.add_argument("--quadratics", type=int, metavar="N", help="solve N random ones instead")
    given = parser.parse_args()
    if given.quadratics:
        enumerate_quadratics(given.n_workers, given.quadratics)
    else:
        compare(given.n_workers, given.max_rounds, given.seed, given.nomad)

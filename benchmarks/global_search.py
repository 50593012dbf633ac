"""Counts the rounds to the lowest of many minima, for `starts="auto"` and for six peers."""

import argparse
import json
import logging
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing import Pool
from statistics import fmean, geometric_mean
from typing import Any

import global_others
import global_problems
import global_unseen
import numpy as np
from global_peers import PEERS, objective, violation
from meter import Meter, Outputs, Stop
from scipy.optimize import Bounds
from tables import load, store

import parmin
from parmin.problem.arrays import Array

CAP = {16: 200, 64: 100}
"""The rounds allowed, by the number of workers. A miss is charged twice this."""
TOLERANCE = 1e-3
"""Of the gap between the lowest minimum and the next."""
CROP = 0.3
"""A seed moves each bound toward the minimum by up to this share of the way."""
OFF_CENTRE = 0.1
"""The minimum's least distance from the box's centre: the root mean square, in widths."""
SETS = {"first": global_problems, "others": global_others, "unseen": global_unseen}
PROBLEMS = {name: problem for each in SETS.values() for name, problem in each.PROBLEMS.items()}
MINIMA = {name: minima for each in SETS.values() for name, minima in each.MINIMA.items()}
RECORDS = "global_peers.json"

Solver = Callable[[Meter, int], Any]
Column = dict[str, list[int | None]]
"""For each problem, the rounds to the target with each seed."""


class Case:
    """One problem, with the box and the start that a seed gives it."""

    def __init__(self, name: str, seed: int) -> None:
        (_, self._function, bounds), (best, second, at) = PROBLEMS[name], MINIMA[name]
        self._target = best + TOLERANCE * (second - best)
        random = np.random.default_rng([zlib.crc32(name.encode()), seed])
        whole, off_centre = np.array(bounds, float).T, 0.0
        while off_centre < OFF_CENTRE:
            self.lower, self.upper = whole + random.uniform(0, CROP, whole.shape) * (at - whole)
            place = (at - self.lower) / (self.upper - self.lower)
            off_centre = np.sqrt(np.mean((place - 0.5) ** 2))
        self.x0 = random.uniform(self.lower, self.upper)

    def exact(self, x: Array) -> Outputs:
        out = self._function(x)
        return {k: np.array(v) for k, v in out.items()} if isinstance(out, dict) else {"fun": out}

    def observed(self, x: Array, out: Outputs) -> Outputs:
        return out

    def on_target(self, x: Array, out: Outputs) -> bool:
        is_inside = np.all((self.lower <= x) & (x <= self.upper))
        return bool(is_inside and objective(out) <= self._target and not violation(out))


def with_parmin(meter: Meter, seed: int, starts: int | str) -> None:
    parmin.minimize(
        meter.simulate,
        meter.case.x0,
        bounds=Bounds(meter.case.lower, meter.case.upper),
        starts=starts,
        max_rounds=meter.max_rounds,
        workers=meter.map,
        n_workers=meter.workers,
        seed=seed,
    )


def run(solve: Solver, workers: int, name: str, seed: int) -> int | None:
    """An error, or a call outside the bounds, ends the benchmark."""
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    meter = Meter(Case(name, seed), workers, CAP[workers], stop_on_target=True)
    with suppress(Stop):
        solve(meter, seed)
    if meter.outside_bounds:
        raise RuntimeError(f"{name} was called outside its bounds with seed {seed}")
    return meter.rounds_to_target


def run_all(solve: Solver, names: list[str], arguments: argparse.Namespace) -> Column:
    tasks = [(name, seed) for name in names for seed in range(arguments.seeds)]
    with Pool(arguments.jobs) as pool:
        found = iter(pool.starmap(partial(run, solve, arguments.workers), tasks, chunksize=1))
    return {name: [next(found) for _ in range(arguments.seeds)] for name in names}


def report(ours: Column, peers: dict[str, Column], cap: int, verbose: bool) -> dict[str, Any]:
    def mean(column: Column, names: Any = ours) -> float:
        return geometric_mean(geometric_mean(r or 2 * cap for r in column[n]) for n in names)

    def solved(column: Column) -> float:
        return fmean(rounds is not None for name in ours for rounds in column[name])

    winners = {name: min(peers, key=lambda peer: mean(peers[peer], [name])) for name in ours}
    best = {name: peers[peer][name] for name, peer in winners.items()}
    ratios = {name: mean(ours, [name]) / mean(best, [name]) for name in ours}
    for name, rounds in ours.items() if verbose else ():
        print(f"{name:16}{winners[name]:>11}{mean(best, [name]):7.1f}{ratios[name]:6.2f}", rounds)
    kinds = {PROBLEMS[name][0]: [] for name in ours}
    for name in ours:
        kinds[PROBLEMS[name][0]].append(name)
    print(f"{'mean rounds':12}{'solved':>7}", *(f"{kind:>11}" for kind in ["all", *kinds]))
    for label, column in {**peers, "best peer": best, "parmin": ours}.items():
        means = (f"{mean(column, names):11.1f}" for names in [ours, *kinds.values()])
        print(f"{label:12}{solved(column):7.2f}", *means)
    return {
        "solved": round(solved(ours), 3),
        "ratio": round(mean(ours) / mean(best), 3),
        "ratio_single": round(mean(ours) / min(map(mean, peers.values())), 3),
        "losses": {name: round(ratio, 2) for name, ratio in ratios.items() if ratio > 1},
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark --global", description=__doc__)
    add = parser.add_argument
    add("--workers", type=int, choices=CAP, default=16)
    add("--starts", type=int, help='a number, in place of "auto"')
    add("--set", choices=SETS, default="first", help='the search was not tuned on "unseen"')
    add("--only", help="names or kinds of problems, with commas between them")
    add("--seeds", type=int, default=5, help="the runs of each problem")
    add("--jobs", type=int, help="processes; by default one for each core")
    add("--verbose", action="store_true", help="a line for each problem")
    add("--record-peers", action="store_true", help=f"run the peers again, into {RECORDS}")
    arguments = parser.parse_args()

    names = list(SETS[arguments.set].PROBLEMS)
    if arguments.only:
        names = [n for n in names if {n, PROBLEMS[n][0]} & set(arguments.only.split(","))]
    if not names:
        parser.error(f"the problems are {', '.join(PROBLEMS)}")
    column = str(arguments.workers)
    if arguments.record_peers:
        for peer, solve in PEERS.items():
            store(RECORDS, column, peer, run_all(solve, names, arguments))
        return
    peers = load(RECORDS)[column]
    if any(name not in each for each in peers.values() for name in names):
        raise SystemExit(f"The peers have not been run on these with {column}; use --record-peers.")
    ours = run_all(partial(with_parmin, starts=arguments.starts or "auto"), names, arguments)
    print(json.dumps(report(ours, peers, CAP[arguments.workers], arguments.verbose)))

"""Count the rounds that parmin needs to trace a trade-off, beside its peers.

fronts.json holds each problem's start, and a reference front from hundreds of SLSQP solves.
docs/benchmarks.md explains the figures.
"""

import argparse
import json
import warnings
from functools import partial
from multiprocessing import Pool
from statistics import fmean, geometric_mean

import moocore
import numpy as np
import tables
from front_peers import PEERS
from front_problems import PROBLEMS
from meter import Meter, Stop

import parmin

CAP = {16: 300, 64: 150}
"""By workers, the rounds allowed. A miss is charged twice this."""
TARGET = 0.98
"""Of the hypervolume of the best choice of as many reference points as are asked for."""
CORNER = 1.1
"""Of the hypervolume, where the ideal point is 0 and the nadir 1."""
BEATEN = 0.01
"""A design is dominated if a reference point is this much better in every objective."""
SEEDS = 1, 2, 3


class Case:
    """One problem, and the front of the feasible points that have been evaluated."""

    tolerance = 1e-6
    """On each constraint, in its median magnitude over the box."""

    def __init__(self, problem):
        self.model, bounds = PROBLEMS[problem["name"]]
        self.lower, self.upper = np.array(bounds, float).T
        self.x0, self.scale, self.ideal, self.nadir, self.reference = (
            np.array(problem[key]) for key in ("x0", "scale", "ideal", "nadir", "front")
        )
        self.points, self.best = problem["points"], problem["best"]
        self.n_objectives, self.n_ineq = len(self.ideal), len(self.exact(self.x0)["ineq"])
        self.found = self.reference[:0]

    def exact(self, x):
        parts = (*self.model(np.asarray(x, float)), [], [])
        return {k: np.array(v, float) for k, v in zip(("fun", "ineq", "eq"), parts, strict=False)}

    def observed(self, x, out):
        return out

    def violation(self, out):
        return np.max(np.r_[-out["ineq"], np.abs(out["eq"])] / self.scale, initial=0)

    def is_feasible(self, x, out):
        is_inside = np.all((self.lower <= x) & (x <= self.upper))
        return bool(is_inside and self.violation(out) <= self.tolerance)

    def normalized(self, fun):
        return (fun - self.ideal) / (self.nadir - self.ideal)

    def share(self, points):
        return moocore.hypervolume(points, ref=CORNER) / self.best if len(points) else 0.0

    def on_target(self, x, out):
        if self.is_feasible(x, out):
            found = np.vstack([self.found, self.normalized(out["fun"])])
            self.found = moocore.filter_dominated(found)
        return self.share(self.found) >= TARGET

    def judge(self, result):
        """The designs are evaluated afresh, off the clock."""
        outs = [self.exact(x) for x in result.x]
        fun = np.reshape([out["fun"] for out in outs], (-1, self.n_objectives))
        if len(fun) > self.points or not np.allclose(result.fun, fun, 1e-9, 0):
            raise ValueError("there are too many designs, or `fun` is not that of `x`")
        is_feasible = np.array(list(map(self.is_feasible, result.x, outs)), bool)
        designs = self.normalized(fun[is_feasible])
        beaten = sum(np.all(self.reference < each - BEATEN, axis=1).any() for each in designs)
        dominated = int(beaten + result.success * np.sum(~is_feasible))
        return {"success": result.success, "share": self.share(designs), "dominated": dominated}


def with_parmin(meter, seed):
    case = meter.case
    return parmin.pareto(
        meter.simulate,
        case.x0,
        bounds=list(zip(case.lower, case.upper, strict=True)),
        points=case.points,
        max_rounds=meter.max_rounds,
        workers=meter.map,
        n_workers=meter.workers,
        seed=seed,
    )


def run(solver, workers, job):
    """A peer is stopped on target, and parmin runs to its verdict."""
    problem, seed = job
    warnings.simplefilter("ignore")
    meter = Meter(Case(problem), workers, CAP[workers], stop_on_target=solver in PEERS)
    row = {"name": problem["name"], "seed": seed, "success": False, "share": 0.0, "dominated": 0}
    try:
        if solver in PEERS:
            PEERS[solver][0](meter, seed)
        else:
            row |= meter.case.judge(with_parmin(meter, seed))
    except Stop:
        row |= {} if solver in PEERS else {"error": "it ran past max_rounds"}
    except Exception as error:
        row["error"] = f"{type(error).__name__}: {error}"
    counts = {"rounds": meter.rounds_to_target, "end": meter.rounds}
    return row | counts | {"outside": meter.outside_bounds}


def report(rows, peers, workers):
    def charged(runs):
        return geometric_mean(rounds or 2 * CAP[workers] for rounds in runs)

    ours = {row["name"]: [] for row in rows}
    for row in rows:
        ours[row["name"]].append(row["rounds"])
    best = {name: min(charged(peer[name]) for peer in peers.values()) for name in ours}
    print(f"{'':16}{'best peer':>10}{'parmin':>8}{'verdict':>9}")
    for name, runs in ours.items():
        end = geometric_mean(row["end"] for row in rows if row["name"] == name)
        print(f"{name:16}{best[name]:10.1f}{charged(runs):8.1f}{end:9.1f}")
    reached = [row["end"] / row["rounds"] for row in rows if row["rounds"]]
    figures = {
        "solved": len(reached) / len(rows),
        "ratio": geometric_mean(charged(runs) / best[name] for name, runs in ours.items()),
        "success": fmean(row["success"] for row in rows),
        "share": fmean(row["share"] for row in rows),
        "dominated": sum(row["dominated"] for row in rows) * len(ours) / len(rows),
        "to_verdict": geometric_mean(reached or [1]),
        "verdict_ratio": geometric_mean(row["end"] / best[row["name"]] for row in rows),
        "errors": sum("error" in row for row in rows),
        "outside_bounds": sum(row["outside"] for row in rows),
    }
    print(json.dumps({name: round(value, 3) for name, value in figures.items()}))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, choices=CAP, default=16)
    parser.add_argument("--only", nargs="+", choices=PROBLEMS, default=PROBLEMS, metavar="PROBLEM")
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    parser.add_argument("--verbose", action="store_true", help="a line for each run")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    parser.add_argument(
        "--record", choices=PEERS, help="run this peer afresh, and store its rounds"
    )
    args = parser.parse_args()

    problems = [each for each in tables.load("fronts.json") if each["name"] in args.only]
    seeds = args.seeds if not args.record or PEERS[args.record][1] else args.seeds[:1]
    jobs, rows = [(problem, seed) for seed in seeds for problem in problems], []
    with Pool(args.jobs) as pool:
        for row in pool.imap(partial(run, args.record or "parmin", args.workers), jobs):
            rows.append(row)
            if args.verbose or "error" in row:
                print(json.dumps(row), flush=True)
    if args.record:
        names = (problem["name"] for problem in problems)
        rounds = {name: [row["rounds"] for row in rows if row["name"] == name] for name in names}
        tables.store("front_peers.json", str(args.workers), args.record, rounds)
    else:
        report(rows, tables.load("front_peers.json")[str(args.workers)], args.workers)

"""Runs a solver on every problem, and compares its rounds with the best peer's."""

import argparse
import json
import logging
import warnings
from collections.abc import Callable
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
from fit_peers import FIT_PEERS
from fits import CONDITIONS, Fit
from meter import TOLERANCE, Case, Meter, Stop
from peers import PEERS, Solver
from scipy.optimize import Bounds
from tables import CAP, HERE, RECORDED, Rounds, best_peer, charged, load, mean_rounds, store

import parmin

Row = dict[str, Any]


def with_parmin(meter: Meter, **keywords: Any) -> tuple[Any, bool]:
    case = meter.case
    bounds = Bounds(case.lower, case.upper)
    result = parmin.minimize(
        meter.simulate,
        case.x0,
        bounds=bounds,
        workers=meter.map,
        n_workers=meter.workers,
        max_rounds=meter.max_rounds,
        **keywords,
        **case.keywords,
    )
    return result.x, result.success


def with_peer(name: str, meter: Meter) -> tuple[Any, bool]:
    logging.disable()
    return peers_for(meter.case.condition, constrained=False)[name](meter)


def peers_for(condition: str, constrained: bool) -> dict[str, Solver]:
    if condition in FIT_PEERS:
        return FIT_PEERS[condition]
    return {name: solve for name, (solve, takes, _) in PEERS.items() if takes or not constrained}


def run(solve: Solver, condition: str, workers: int, quick: bool, problem: Row) -> Row:
    warnings.simplefilter("ignore")
    if condition in CONDITIONS:
        case = Fit(problem, condition)
    else:
        case = Case(problem["name"], problem["best"], condition)
    meter = Meter(case, workers, CAP, stop_on_target=quick)
    row: Row = {"success": False, "minimum": False, "error": None}
    try:
        x, success = solve(meter)
        if not quick:
            row |= {"success": bool(success), "minimum": case.is_local_minimum(np.asarray(x))}
    except Stop:
        pass
    except Exception as error:
        row["error"] = f"{type(error).__name__}: {error}"
    return row | {
        "rounds": meter.rounds_to_target,
        "end": meter.rounds,
        "outside": meter.outside_bounds,
    }


def run_all(job: Callable[[Row], Row], problems: list[Row]) -> dict[str, Row]:
    # The largest first, so that none is left running alone at the end.
    ordered = sorted(problems, key=lambda problem: -problem["n"])
    with Pool() as pool:
        rows = pool.map(job, ordered, chunksize=1)
    return {problem["name"]: row for problem, row in zip(ordered, rows, strict=True)}


def summary(rows: dict[str, Row], best: Rounds, quick: bool) -> Row:
    ours = {name: row["rounds"] for name, row in rows.items()}
    reached = [row for row in rows.values() if row["rounds"]]
    figures = {
        "solved": round(len(reached) / len(rows), 3),
        "rounds": round(mean_rounds(ours), 1),
        "ratio": round(mean_rounds(ours) / mean_rounds({name: best[name] for name in ours}), 3),
        "outside_bounds": sum(row["outside"] for row in rows.values()),
        "errors": sum(row["error"] is not None for row in rows.values()),
        "losses": {
            name: [ours[name], best[name]]
            for name in ours
            if charged(ours[name]) > charged(best[name])
        },
    }
    if quick:
        return figures
    return figures | {
        "rounds_to_verdict": round(geometric_mean(row["end"] for row in rows.values()), 1),
        "to_verdict": round(
            geometric_mean([row["end"] / row["rounds"] for row in reached] or [1]), 2
        ),
        "overrun": float(np.median([row["end"] - row["rounds"] for row in reached] or [0])),
        "false_success": sum(row["success"] and not row["minimum"] for row in rows.values()),
        "false_failure": sum(row["minimum"] and not row["success"] for row in rows.values()),
    }


def record_peers(problems: list[Row], column: str, condition: str, workers: int) -> None:
    for name in peers_for(condition, constrained=False):
        constrained = name in peers_for(condition, constrained=True)
        fitting = [problem for problem in problems if constrained or problem["kind"] == "free"]
        rows = run_all(partial(run, partial(with_peer, name), condition, workers, True), fitting)
        store("peers.json", column, name, {problem: row["rounds"] for problem, row in rows.items()})


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    add = parser.add_argument
    add("--workers", type=int, default=16)
    add("--condition", choices=[*TOLERANCE, *CONDITIONS], default="smooth")
    for name, text in (
        ("others", "a second set of problems"),
        ("large", "those of 51 to 101 variables"),
    ):
        add(f"--{name}", action="store_const", dest="listing", const=name, help=text)
    add("--pooled", action="store_true", help="all three sets, each with its usual workers")
    add("--kinds", default="free,ineq,eq", help="bounds at most, inequalities, equalities")
    add("--only", help="problem names, with commas between them")
    add("--largest", type=int, default=np.inf, metavar="N", help="the most variables")
    add("--method", default="auto")
    add("--inner")
    add("--options", type=json.loads, metavar="JSON", help="the method's options")
    add("--quick", action="store_true", help="stop on target, and so judge no verdicts")
    add("--verbose", action="store_true", help="a line for each problem")
    add("--record", action="store_true", help="keep the rounds in results.json, for the plot")
    add("--record-peers", action="store_true", help="run the peers again, into peers.json")
    add("--plot", type=Path, metavar="FILE", help="only plot the recorded rounds against workers")
    parser.set_defaults(listing="problems")
    arguments = parser.parse_args()
    recorded = RECORDED + [(condition, 16) for condition in CONDITIONS]
    if (arguments.condition, arguments.workers) not in recorded:
        parser.error(f"the peers are recorded for {recorded}")
    if arguments.condition in CONDITIONS:
        if arguments.listing != "problems" or arguments.pooled or arguments.plot:
            parser.error("the fits do not go with --others, --large, --pooled or --plot")
        arguments.listing = "fits"
    return arguments


def pooled(verbose: bool) -> None:
    """A line for each set, and the last for all of them together."""
    rows: dict[str, Row] = {}
    best: Rounds = {}
    for listing, workers in (("problems", 16), ("others", 16), ("large", 64)):
        problems = json.loads((HERE / f"{listing}.json").read_text())
        found = run_all(partial(run, with_parmin, "smooth", workers, False), problems)
        peers = best_peer(load("peers.json")[f"smooth/{workers}"])
        rows, best = rows | found, best | {name: peers[name] for name in found}
        for name, row in found.items() if verbose else ():
            print(f"{name:12} best peer {best[name]!s:>5}  {row}")
        print(json.dumps({"set": listing} | summary(found, best, quick=False)), flush=True)
    print(json.dumps({"set": "all"} | summary(rows, best, quick=False)))


def main() -> None:
    arguments = parse()
    if arguments.pooled:
        return pooled(arguments.verbose)
    listing = HERE / f"{arguments.listing}.json"
    problems = [
        problem
        for problem in json.loads(listing.read_text())
        if problem["kind"] in arguments.kinds.split(",")
        and problem["n"] <= arguments.largest
        and (not arguments.only or problem["name"] in arguments.only.split(","))
    ]
    if fit := CONDITIONS.get(arguments.condition):
        problems = [problem for problem in problems if fit.loss in problem["best"]]
    if not problems:
        raise SystemExit(f"No problem fits --kinds, --only and --largest; see {listing}.")
    condition, workers = arguments.condition, arguments.workers
    column = f"{condition}/{workers}"
    if arguments.plot:
        from plot import plot

        return plot(problems, arguments.plot)
    if arguments.record_peers:
        return record_peers(problems, column, condition, workers)

    solve = partial(
        with_parmin, method=arguments.method, inner=arguments.inner, options=arguments.options
    )
    best = best_peer(load("peers.json")[column])
    if any(problem["name"] not in best for problem in problems):
        raise SystemExit(f"The peers have not been run on these at {column}; use --record-peers.")
    rows = run_all(partial(run, solve, condition, workers, arguments.quick), problems)
    for name, row in rows.items() if arguments.verbose else ():
        print(f"{name:12} best peer {best[name]!s:>5}  {row}")
    print(json.dumps(summary(rows, best, arguments.quick)))
    if arguments.record:
        rounds = {name: row["rounds"] for name, row in rows.items()}
        store("results.json", column, arguments.method, rounds)

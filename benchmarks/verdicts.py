"""Counts how often the verdict is true, on random problems with known answers."""

import argparse
import json
import math
import warnings
import zlib
from collections import Counter
from multiprocessing import Pool
from typing import Any, NamedTuple

import families
import model_families
import numpy as np
import reported_families
import rough_families
import unseen_families

import parmin

SETS = {
    "tempting": reported_families.FAMILIES + families.FAMILIES,
    "models": model_families.FAMILIES,
    "unseen": unseen_families.FAMILIES,
    "rough": rough_families.FAMILIES,
}
FAMILIES = {each.__name__: each for members in SETS.values() for each in members}
WORKERS = (1, 2, 3, 4, 8, 16, 64)
ITERATIONS = 150
"""The rounds allowed, for each round that a set of forward differences takes."""
OUTCOMES = ("solved", "false_success", "false_diagnosis", "no_verdict", "missed", "refused")


class Trial(NamedTuple):
    outcome: str
    cost: float = math.nan
    """The rounds to the end, in sets of forward differences."""
    is_unended: bool = False


def trial(name: str, seed: int, index: int, method: str = "auto") -> str:
    return run(name, seed, index, method).outcome


def run(name: str, seed: int, index: int, method: str) -> Trial:
    problem = FAMILIES[name](np.random.default_rng([seed, index, zlib.crc32(name.encode())]))
    workers = WORKERS[index % len(WORKERS)]
    rounds = ITERATIONS * math.ceil((len(problem.x0) + 1) / workers)
    keywords = {"method": method, "workers": map, "n_workers": workers, "max_rounds": rounds}
    with warnings.catch_warnings(action="ignore"):
        try:
            result = parmin.minimize(
                problem.fun, problem.x0, bounds=problem.bounds, **keywords, **problem.keywords
            )
        except parmin.InputError:  # The method takes no constraints.
            return Trial("refused")
    cost, is_unended = ITERATIONS * result.nrounds / rounds, result.status is parmin.Status.BUDGET
    return Trial(outcome(problem, result), cost, is_unended)


def outcome(problem: families.Problem, result: Any) -> str:
    right = is_right(problem, result.x)
    if result.success:
        return "solved" if right else "false_success"
    if result.status in (parmin.Status.UNBOUNDED, parmin.Status.INFEASIBLE):
        return "false_diagnosis"
    return "no_verdict" if right else "missed"


def is_right(problem: families.Problem, x: np.ndarray) -> bool:
    outputs = (problem.truth or problem.fun)(x)
    outputs = outputs if isinstance(outputs, dict) else {"fun": outputs}
    fun = outputs["fun"] if "fun" in outputs else np.sum(np.square(outputs["residuals"]))
    violation = np.max(np.r_[np.abs(outputs.get("eq", 0)), np.negative(outputs.get("ineq", 0))])
    return bool(fun <= problem.best + problem.slack and violation <= problem.allowance)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark-verdicts", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=21, help="problems of each family")
    parser.add_argument("--families", choices=SETS, default="tempting")
    parser.add_argument("--only", help="families, with commas between them")
    parser.add_argument("--method", default="auto")
    arguments = parser.parse_args()
    names = [each.__name__ for each in SETS[arguments.families]]
    names = arguments.only.split(",") if arguments.only else names
    if unknown := set(names) - set(FAMILIES):
        parser.error(f"no family is called {', '.join(unknown)}; choose from {', '.join(FAMILIES)}")

    trials: list[Trial] = []
    with Pool() as pool:
        for name in names:
            jobs = [(name, arguments.seed, k, arguments.method) for k in range(arguments.count)]
            trials += (own := pool.starmap(run, jobs, chunksize=1))
            counts = Counter(each.outcome for each in own)
            print(f"{name:22}", ", ".join(f"{count} {each}" for each, count in counts.items()))
    total = Counter(each.outcome for each in trials)
    figures = {"problems": len(trials)} | {each: total[each] for each in OUTCOMES}
    cost = round(float(np.nanmean([each.cost for each in trials])), 1)
    print(json.dumps(figures | {"unended": sum(each.is_unended for each in trials), "cost": cost}))

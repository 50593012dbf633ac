"""Time to a true verdict when evaluations take uneven times, against that with even times."""

import argparse
import json
import warnings
from statistics import geometric_mean
from typing import Any, NamedTuple

from meter import Case
from scipy.optimize import Bounds
from simulated import CAUSES, Simulated, times
from tables import HERE

import parmin

MOST_VARIABLES = 10
CAP = 300
"""The time allowed, in evaluations. A miss is charged twice this."""
QUICK = CAP / 6
"""A problem counts if it takes less than this with even times, so that it has room to slow down."""


class Outcome(NamedTuple):
    time: float
    nfev: int
    is_false: bool


def solve(case: Case, workers: Simulated, **keywords: Any) -> Outcome:
    bounds = Bounds(case.lower, case.upper)
    result = parmin.minimize(
        case.exact, case.x0, bounds=bounds, workers=workers, max_rounds=CAP, **keywords
    )
    is_true = case.is_local_minimum(result.x)
    is_solved = result.success and is_true and workers.clock() <= CAP
    time = workers.clock() if is_solved else 2 * CAP
    return Outcome(time, result.nfev, result.success and not is_true)


def summary(pairs: list[tuple[Outcome, Outcome]]) -> str:
    """Each pair has a problem's outcome with even times first."""
    slowdown = geometric_mean(other.time / even.time for even, other in pairs)
    evaluations = geometric_mean(other.nfev / even.nfev for even, other in pairs)
    solved = sum(other.time <= CAP for _, other in pairs)
    false = sum(other.is_false for _, other in pairs)
    return f"{slowdown:8.2f}  {evaluations:11.2f}  {solved:3}/{len(pairs):<3} {false:5}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, nargs="+", default=[16, 64])
    parser.add_argument("--seed", type=int, default=0, help="of the times")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--starts", type=int, default=1)
    given = parser.parse_args()
    keywords = {"method": given.method, "starts": given.starts}
    warnings.simplefilter("ignore")
    problems = json.loads((HERE / "problems.json").read_text())
    cases = [Case(each["name"], each["best"]) for each in problems if each["n"] <= MOST_VARIABLES]
    print("workers  cause    asynchronous  slowdown  evaluations  solved  false")
    for count in given.workers:
        even = {case: solve(case, Simulated(count, times(None)), **keywords) for case in cases}
        quick = [case for case in cases if even[case].time < QUICK]
        for cause, asynchronous in (CAUSES[0], False), *((each, True) for each in (*CAUSES, None)):
            pairs = []
            for case in quick:
                workers = Simulated(count, times(cause, given.seed))
                outcome = solve(case, workers, asynchronous=asynchronous, **keywords)
                pairs.append((even[case], outcome))
            print(
                f"{count:7}  {cause or 'none':7}  {asynchronous!s:12}  {summary(pairs)}", flush=True
            )

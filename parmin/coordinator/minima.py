"""The minima of a run, as its result lists them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from scipy.optimize import OptimizeResult

from parmin.problem.results import Record


def minima_of(iterates: Mapping[int, Sequence[Record]]) -> list[OptimizeResult]:
    """The distinct minima, lowest first, from the records of each start."""
    arrivals: defaultdict[int, dict[int, Record]] = defaultdict(dict)
    reached: dict[int, int] = {}
    for start, records in iterates.items():
        ends = [(each.minimum, each) for each in records if each.minimum is not None]
        for number, end in ends:
            reached[number] = min(reached.get(number, end.nrounds), end.nrounds)
        for number, end in ends[-1:]:
            arrivals[number][start] = end
    minima = []
    for number, ends_there in arrivals.items():
        best = min(ends_there.values(), key=lambda end: (not end.checked, end.fun))
        facts = {name: getattr(best, name) for name in ("x", "fun", "maxcv", "checked")}
        minima.append(OptimizeResult(facts, count=len(ends_there), nrounds=reached[number]))
    return sorted(minima, key=lambda each: each.fun)

"""Finding where the model stops working, with every worker on one line."""

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, evaluate


def last_working(
    plan: Plan, works: Array, fails: Array, width: Array
) -> Steps[tuple[Array, list[Evaluation]]]:
    """A point that works, within `width` of one that does not; and all that worked on the way.

    A failure may also strike by chance, so only those beyond the last success count.
    """
    worked: list[Evaluation] = []
    while np.any(np.abs(fails - works) > np.maximum(width, 2 * np.spacing(np.abs(fails)))):
        stops = np.linspace(works, fails, plan.n_workers + 2)
        tried = yield from evaluate(stops[1:-1], derivatives=False)
        last = max((k for k, each in enumerate(tried, 1) if each.ok), default=0)
        works, fails = stops[last : last + 2]
        worked += [each for each in tried if each.ok]
    return works, worked

"""Problems with known answers, and a way to watch a solve from outside."""

from dataclasses import dataclass, field

import numpy as np

import parmin

LOOPS = ["multipliers", "sumt", "centers", "morrison"]
CONSTRAINED = ["auto", "sqp", *LOOPS]
METHODS = [*CONSTRAINED, "chazan-miranker"]
INNERS = ["quasi-newton", "newton", "chazan-miranker", "steepest"]
PLAIN = {"accelerate": False}


def solve(fun, x0, **keywords):
    return parmin.minimize(fun, x0, **{"workers": 1, "n_workers": 8, **keywords})


class Watched:
    """A function that keeps its arguments, with a map that counts rounds and calls per task."""

    def __init__(self, fun, workers=1):
        self.fun, self.workers = fun, workers
        self.points, self.tasks, self.rounds = [], [], 0

    def __call__(self, x):
        self.points.append(x.copy())
        return self.fun(x)

    def map(self, task, items):
        free_at, results = [0] * self.workers, []
        for item in items:
            before = len(self.points)
            results.append(task(item))
            self.tasks.append(len(self.points) - before)
            free_at[np.argmin(free_at)] += self.tasks[-1]
        self.rounds += max(free_at)
        return results

    @property
    def repeats(self):
        return len(self.points) - len({x.tobytes() for x in self.points})


@dataclass
class Known:
    fun: object
    x0: list
    x: list
    f: float
    ineq: list = field(default_factory=list)
    eq: list = field(default_factory=list)
    bounds: list | None = None

    def solve(self, **keywords):
        return solve(self.fun, self.x0, bounds=self.bounds, **keywords)


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def _problem_a(x):
    return {"fun": (x[0] + 1) ** 3 / 3 + x[1], "ineq": [x[0] - 1, x[1]]}


A = Known(_problem_a, [2, 1], [1, 0], 8 / 3, ineq=[4, 1])

# From Hock and Schittkowski, "Test Examples for Nonlinear Programming Codes".


def _hs7(x):
    return {"fun": np.log(1 + x[0] ** 2) - x[1], "eq": (1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4}


def _hs14(x):
    return {
        "fun": (x[0] - 2) ** 2 + (x[1] - 1) ** 2,
        "ineq": 1 - x[0] ** 2 / 4 - x[1] ** 2,
        "eq": x[0] - 2 * x[1] + 1,
    }


def _hs43(x):
    a, b, c, d = x
    return {
        "fun": a * a + b * b + 2 * c * c + d * d - 5 * a - 5 * b - 21 * c + 7 * d,
        "ineq": [
            8 - x @ x - a + b - c + d,
            10 - a * a - 2 * b * b - c * c - 2 * d * d + a + d,
            5 - 2 * a * a - b * b - c * c - 2 * a + b + d,
        ],
    }


def _hs71(x):
    return {"fun": x[0] * x[3] * x[:3].sum() + x[2], "ineq": x.prod() - 25, "eq": x @ x - 40}


HOCK_SCHITTKOWSKI = {
    "7": Known(_hs7, [2, 2], [0, 3**0.5], -(3**0.5), eq=[-0.5 / 3**0.5]),
    "14": Known(_hs14, [2, 2], [0.8228757, 0.9114378], 1.393465, [1.846591], [-1.594491]),
    "43": Known(_hs43, [0, 0, 0, 0], [0, 1, 2, -1], -44, ineq=[1, 0, 2]),
    "71": Known(
        _hs71,
        [1, 5, 5, 1],
        [1, 4.7429996, 3.8211500, 1.3794083],
        17.0140173,
        ineq=[0.5522937],
        eq=[-0.1614686],
        bounds=[(1, 5)] * 4,
    ),
}

"""The bundle method's subproblem: the proximal minimum of the planes of an exact penalty function.

That function is the objective plus the largest weighted violation. The two terms have planes of
their own, so that a smooth constraint does not have to be learned like a kink.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from parmin.problem.arrays import TINY, Array, Indices
from parmin.problem.box import Box
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE
from parmin.solver.methods.bundle.cuts import Cut
from parmin.solver.parts.algebra.quadratic_program import solve_least_distance

SLIGHT = 100
"""Curvature in the planes' height tells only at this many times the gain that is expected."""
ROWS = 30
"""Planes in the subproblem, for each variable and five more. The rest are too far off to matter."""


@dataclass(frozen=True, eq=False)
class Minimum:
    x: Array
    promised: float
    """The gain that the planes promise there."""
    gain_left: float
    """The most that can be gained within a scale of the centre, if the planes lie low enough."""
    slope: Array
    """Of the aggregate plane, which is the mean of the planes by their shares in the minimum."""
    weights: Array
    """Of each output of each cut in the aggregate plane, shape (cuts, m)."""
    shares: Array
    """Of each plane."""


@dataclass(frozen=True, eq=False)
class CuttingPlanes:
    centre: Evaluation
    slopes: Array
    """Shape (planes, n)."""
    errors: Array
    """How far each plane lies below its term at the centre."""
    cuts: Indices
    outputs: Indices
    factors: Array
    """Each plane is this multiple of this output of this cut."""
    violation: float

    @classmethod
    def of(cls, cuts: Sequence[Cut], centre: Evaluation, prices: Array, doubts: Array) -> Self:
        """`prices` weigh the violations. A plane lies at least its cut's `doubt` too low."""
        layout = centre.layout
        lower, upper = np.flatnonzero(layout.is_ineq | layout.is_eq), np.flatnonzero(layout.is_eq)
        outputs, factors = np.r_[OBJECTIVE, lower, upper], np.r_[1.0, -prices[lower], prices[upper]]
        violation = float(np.max(prices * centre.violations))
        slacks = np.where(outputs == OBJECTIVE, 0.0, violation - factors * centre.values[outputs])
        # A plane that lies too high, as on a concave function, is as wrong as one that lies low.
        misses = np.array([each.values_at(centre.x) - centre.values for each in cuts])
        errors = slacks + np.maximum(np.abs(factors * misses[:, outputs]), doubts[:, None])
        slopes = np.vstack([factors[:, None] * each.jacobian[outputs] for each in cuts])
        which, piece = np.divmod(np.arange(errors.size), len(outputs))
        return cls(centre, slopes, errors.ravel(), which, outputs[piece], factors[piece], violation)

    def minimum(self, factor: Array, box: Box, scale: Array, expected: float) -> Minimum | None:
        """Minimize t + v + |z|^2 / 2 over the step `factor` z, with t above the objective's planes
        and v above the violation's. A slight curvature in t and v makes it one of least distance.
        """
        x, n, slopes = self.centre.x, len(factor), self.slopes @ factor
        is_objective = self.outputs == OBJECTIVE
        distances = ~is_objective * self.errors / (np.linalg.norm(slopes, axis=1) + TINY)
        kept = np.argsort(distances, kind="stable")[: ROWS * (n + 5)]
        depth = SLIGHT * max(expected, self.violation, self.errors[is_objective].min())
        terms = math.sqrt(depth) * np.column_stack([is_objective, ~is_objective])

        bounded = np.isfinite(room := np.r_[x - box.lower, box.upper - x])
        sides = np.pad(np.vstack([factor, -factor]), [(0, 0), (0, 2)])[bounded]
        feasible = math.sqrt(depth) * np.eye(n + 2)[-1]
        solution = solve_least_distance(
            np.vstack([np.column_stack([-slopes, terms])[kept], feasible, sides]),
            np.r_[depth - self.errors[kept], depth - self.violation, -room[bounded]],
        )
        if solution is None:
            return None
        shares, held = np.zeros(len(slopes)), np.zeros(2 * n, bool)
        shares[kept], _, pressures = np.split(solution.multipliers, [len(kept), len(kept) + 1])
        if not shares @ is_objective > 0:
            return None
        shares /= shares @ is_objective
        held[bounded] = pressures > 0
        end = np.select([held[:n], held[n:]], [box.lower, box.upper], x + factor @ solution.x[:n])

        weights = np.zeros((self.cuts.max() + 1, len(self.centre.values)))
        np.add.at(weights, (self.cuts, self.outputs), shares * self.factors)
        error = float(shares @ self.errors + (1 - shares @ ~is_objective) * self.violation)
        slope, reach = shares @ self.slopes, box.steps(x, scale)
        steps = np.array([end - x, np.where(slope > 0, reach.lower, reach.upper)])
        promised, gain_left = (error - steps @ slope).tolist()
        return Minimum(box.clip(end), promised, gain_left, slope, weights, shares)

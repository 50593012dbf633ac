"""A fit's intervals in the caller's variables, and the words for one that is not plain."""

from dataclasses import dataclass

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.box import Box
from parmin.solver.parts.change_of_variables import ChangeOfVariables
from parmin.solver.search.profile import Profiles, Side
from parmin.solver.search.profile_ray import End
from parmin.solver.statistics.errors import LinearFit, Uncertainty

REMARKS = {
    End.BOUND: "meets {bound}",
    End.NOTHING: "does not close {way}",
    End.FAILURE: "ends {way} where the model fails or a constraint cannot be met",
    End.UNCHECKED: "may reach further {way}, since a fit there was not shown to be a minimum",
}
BELOW = {"bound": "its lower bound", "way": "below"}
ABOVE = {"bound": "its upper bound", "way": "above"}
BOTH = {"bound": "both its bounds", "way": "on either side"}


@dataclass(frozen=True, eq=False)
class Interval:
    ends: tuple[float, float]
    remark: str
    profile: Array | None = None
    """The variable in rising order, and the least loss at each, shape (2, points)."""
    threshold: float = np.nan


def interval_of(
    profiles: Profiles, change: ChangeOfVariables, k: int, sides: tuple[Side, Side]
) -> Interval:
    centre = profiles.centre

    def outer(value: float) -> float:
        return float(change.outer(np.where(np.arange(len(centre.x)) == k, value, centre.x))[k])

    lower, upper = (outer(side.value) for side in sides)
    points = sorted([*sides[0].points, (centre.x[k], centre.fun), *sides[1].points])
    profile = np.array([(outer(value), loss) for value, loss in points]).T
    remark = _remark(*(side.end for side in sides))
    return Interval((lower, upper), remark, profile, centre.fun + profiles.rises[k])


def _remark(lower: End, upper: End) -> str:
    told = [(lower, BOTH)] if lower is upper else [(lower, BELOW), (upper, ABOVE)]
    return ", and ".join(REMARKS[end].format(**words) for end, words in told if end in REMARKS)


def linear_intervals(
    fit: LinearFit, box: Box, uncertainty: Uncertainty, level: float, why: str
) -> dict[int, Interval]:
    """For the variables that have a standard error, where no profile can be had."""
    assert uncertainty.scatter
    widths = uncertainty.scatter.quantile(level) * np.sqrt(np.diag(uncertainty.covariance))
    widths *= 1.0 if uncertainty.widening is None else uncertainty.widening
    lower, upper = box.clip(fit.centre.x - widths), box.clip(fit.centre.x + widths)
    remark = f"comes from the standard error, since {why}"
    known = np.flatnonzero(np.isfinite(widths)).tolist()
    return {k: Interval((lower[k], upper[k]), remark) for k in known}

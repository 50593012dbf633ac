"""Recognizing an objective that has no minimum."""

import numpy as np

from parmin.models.quadratic_model import Model
from parmin.problem.requests import Steps, evaluate

FAR = 1e15
"""A variable that has grown by this factor is running off to infinity."""
STEEPER = 1e3
"""Only a slope that has grown this much since the start is suspected of leading to a pole."""
WAY_BACK = (1e-3, 1e-2, 1e-1)


def runs_off(first: Model, model: Model) -> bool:
    return bool(model.fun < first.fun and first.length(model.x - first.x) > FAR / 10)


def is_pole(first: Model, model: Model) -> Steps[bool]:
    """Whether the objective falls without limit towards the model's centre, as ln x does at 0.

    Near a pole, each tenfold approach gains at least as much as the one before. Near any minimum,
    even a cusp like that of sqrt x, it gains less.
    """
    drop = first.fun - model.fun
    now, at_first = (np.abs(each.gradient * first.scale).max(initial=0) for each in (model, first))
    if drop <= 0 or now <= STEEPER * at_first:
        return False
    back = yield from evaluate((model.x + t * (first.x - model.x) for t in WAY_BACK), False)
    nearer, further = np.diff([each.fun for each in back])
    return bool(further > 0 and nearer > max(0.9 * further, 1e-3 * drop))

"""How large a change in each variable is large. This is what frees parmin from units."""

import math
from dataclasses import replace

import numpy as np

from parmin.models.model import Model
from parmin.problem.arrays import TINY, Array, Indices
from parmin.problem.box import Box
from parmin.problem.plan import Plan

FAINT = 100
"""A size grows if it takes this many of it to change any output appreciably."""
STEEP = 5
"""A size shrinks if it is this many times the distance over which every output turns round."""
LEEWAY = 1e4
"""How far a size may stray from the first, up or down."""


def first_sizes(start: Array, box: Box) -> Array:
    """The start's own magnitude. At zero, the nearest bound that is not, or failing that 1."""
    bounds = np.abs([box.lower, box.upper])
    nearest = np.where(bounds > 0, bounds, np.inf).min(axis=0)
    # Beyond this a bound is a stand-in for infinity more often than a hint of scale.
    guess = np.where(nearest <= 1e4, nearest, 1.0)
    return np.minimum(np.where(start != 0, np.abs(start), guess), box.upper - box.lower)


def sizes_at(x: Array, least: Array, box: Box) -> Array:
    return np.minimum(np.maximum(least, np.abs(x)), box.upper - box.lower)


def resized(plan: Plan, model: Model, order: Indices, second: Array) -> Model:
    """Correct the sizes that the start misjudged, by the differences just taken."""
    x, least = np.abs(model.x), model.least_size
    slope, bend = np.abs(model.jacobian), np.abs(model.curvature.diagonal)
    terms = (np.abs(model.values) + (slope * x + bend * x**2).max(axis=1, initial=0.0))[:, None]

    # The distance over which a variable changes some output by the size of its terms.
    rate = slope + np.sqrt(slope**2 + 2 * bend * terms)
    reach = np.where(terms * rate > 0, 2 * terms / np.maximum(rate, TINY), np.inf).min(axis=0)
    first, usual = first_sizes(plan.start, plan.box), first_sizes(0 * x, plan.box)
    # A start of zero says nothing of the unit, and one like sin(pi) stands for zero. But a
    # variable may also be faint only here, so others grow no further than zero would have.
    blind = (plan.start == 0) & (order == 2) & np.isfinite(reach)
    ceiling = np.where(blind, LEEWAY * first, np.maximum(first, usual))
    faint = (order > 0) & (reach > FAINT * np.maximum(least, x))
    faint &= np.isfinite(reach) | (first < 1e-6 * usual)
    least = np.where(faint, np.maximum(least, np.minimum(reach / 10, ceiling)), least)

    bend = np.abs(second)
    turning = np.maximum(np.sqrt(terms * bend), slope) / np.maximum(bend, TINY)
    longest = np.where(bend > 0, turning, 0.0).max(axis=0)
    steep = (order == 2) & (longest > 0) & (STEEP * longest < least) & ~faint
    # At a kink, a second difference is the jump of the slope over the step, however short.
    if model.experience.surveys > 1:
        steep &= longest > 3 * math.sqrt(model.central_step) * least
    least = np.where(steep, np.maximum(2 * longest, np.maximum(least / 100, first / LEEWAY)), least)
    return replace(model, least_size=least, size=sizes_at(model.x, least, plan.box))

"""Correcting the scales that the start misjudged."""

import math
from dataclasses import replace

import numpy as np

from parmin.derivatives.finite_differences import Differences
from parmin.derivatives.noise import SIGNIFICANT
from parmin.derivatives.scaling import Scaling, first_scales
from parmin.models.quadratic_model import Model
from parmin.problem.arrays import TINY
from parmin.problem.plan import Plan

FAINT = 100
"""A scale grows if it takes this many of it to change any output appreciably."""
STEEP = 5
"""A scale shrinks if it is this many times the distance over which every output turns round."""
LEEWAY = 1e4
"""How far a scale may stray from the first, up or down."""


def rescaled(plan: Plan, model: Model, found: Differences) -> Model:
    """Correct the scales that the start misjudged, by the differences just taken."""
    x, slope, bend = np.abs(model.x), np.abs(model.jacobian), np.abs(model.hessians.diagonal)
    terms = (np.abs(model.values) + (slope * x + bend * x**2).max(axis=1, initial=0.0))[:, None]
    slope = slope * (slope > SIGNIFICANT * np.outer(model.noise, found.gain))
    unresolved = SIGNIFICANT * np.outer(model.noise, found.second_gain)
    first, central = first_scales(plan.start, plan.box), found.order == 2

    # The distance over which a variable changes some output by the scale of its terms.
    hidden = unresolved * (model.is_noisy & slope.any(axis=0))
    rate = slope + np.sqrt(slope**2 + 2 * np.maximum(bend, hidden) * terms)
    reach = np.where(terms * rate > 0, 2 * terms / np.maximum(rate, TINY), np.inf).min(axis=0)
    # A start of zero says nothing of the unit, and one like sin(pi) stands for zero. Otherwise
    # the variable may be faint only here, so it grows by degrees, and no larger than zero's scale.
    usual = first_scales(0 * x, plan.box)
    blind, zero = (
        (plan.start == 0) & central & np.isfinite(reach),
        first < max(1e-6, model.forward_step) * usual,
    )
    gradual = np.minimum(np.maximum(first, usual), model.scale * np.where(central, FAINT, 3))
    ceiling = np.where(blind, LEEWAY * first, np.where(zero, usual, gradual))
    faint = (found.order > 0) & (reach > FAINT * model.scale) & (np.isfinite(reach) | zero)
    least = np.maximum(model.scaling.least, faint * np.minimum(reach / 10, ceiling))

    # The distance over which every output that curves has turned round.
    second = np.abs(found.second) * (np.abs(found.second) > unresolved)
    turning = np.maximum(np.sqrt(terms * second), slope) / np.maximum(second, TINY)
    longest = np.where(second > 0, turning, 0.0).max(axis=0)
    steep = (longest > 0) & (STEEP * longest < least) & ~faint
    # A kink fakes this too: its second difference is the jump of the slope over the step.
    doubted = (model.history.updates > 1) & (longest < 3 * math.sqrt(model.central_step) * least)
    floor = np.where(doubted, np.minimum(first, least), np.maximum(least / 100, first / LEEWAY))
    least = np.where(steep, np.maximum(2 * longest, floor), least)
    return replace(model, scaling=Scaling.at(model.x, least, plan.box))

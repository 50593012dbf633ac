"""The Karush-Kuhn-Tucker conditions at a model's centre, measured without units.

Each component of the Lagrangian's gradient is compared with the objective's largest slope plus
its own curvature. So `optimality` is roughly the distance to the minimum along a coordinate, in
units of that variable's size.
"""

import numpy as np
from scipy.optimize import nnls

from parmin.models.model import NOISY, PLAUSIBLE, Model
from parmin.problem.arrays import EPSILON, TINY, Array
from parmin.problem.plan import Plan
from parmin.problem.results import Assessment

NEAR = 1e-3
"""Only constraints and bounds within this relative distance can have a multiplier."""
NOISE_ALLOWED = 4
"""Standard deviations of noise that are not held against a point."""
NOISE_FLOOR = 0.05
"""Noise excuses an optimality up to this. Beyond it, nothing can be said to have been checked."""
COUPLING = 1e-3
MARGIN = 1e-3
"""Feasibility and complementarity are first-order errors in x, and cheap to drive below `tol`."""


def assess(plan: Plan, model: Model, diagonal: Array | None = None) -> Assessment:
    """`diagonal` is each output's curvature along each variable; by default, the model's."""
    multipliers, bound_multipliers = estimate_multipliers(plan, model)
    weights = lagrangian_weights(multipliers)
    bending = weights @ (model.curvature.diagonal if diagonal is None else diagonal)
    plausible = (
        np.inf if diagonal is not None else 2 * PLAUSIBLE * np.sum(np.abs(weights) * model.steepest)
    )
    size, noise = model.size, NOISE_ALLOWED * model.noise

    slopes = weights @ model.jacobian
    bound_multipliers = np.where(plan.box.blocks(model.x, slopes), slopes, bound_multipliers)
    rounding = 1e3 * EPSILON * np.abs(weights) @ np.abs(model.jacobian)
    residual = np.maximum(np.abs(slopes - bound_multipliers) - rounding, 0) * size
    slope = np.max(np.abs(model.jacobian[0]) * size * (bound_multipliers == 0), initial=0.0)
    reference = np.maximum(slope + np.clip(bending * size**2, 0, plausible), TINY)
    if multipliers.any():  # Constraints pass a stiff variable's error on to the flat ones.
        reference = np.maximum(reference, COUPLING * reference.max(initial=0.0))
    # Only the noise in a slope is an excuse, not its truncation.
    noisy_part = 2 * model.noise[:, None] / model.forward_step
    doubt = NOISE_ALLOWED * np.abs(weights) @ np.minimum(model.known_error * size, noisy_part)
    # Nor does a slope count whose whole gain would drown in the noise.
    doubt = np.maximum(doubt, np.sqrt(2 * reference * (np.abs(weights) @ noise)))

    wall = np.where(bound_multipliers > 0, plan.box.lower, plan.box.upper)
    distance = np.where(bound_multipliers != 0, model.x - wall, 0.0)
    gap = np.abs(multipliers) @ np.abs(model.values) + np.abs(bound_multipliers) @ np.abs(distance)
    pull = np.max(np.abs(model.jacobian[0]) * size, initial=0.0)
    worth = max(
        min(abs(model.values[0]), 100 * pull), 1e-2 * pull, 1e-5 * reference.max(initial=TINY)
    )
    gap_doubt = np.abs(weights) @ noise

    optimality = max(np.max(residual / reference, initial=0.0), gap / worth)
    beyond_noise = max(
        np.max((residual - doubt) / reference, initial=0.0),
        (gap - gap_doubt) / worth,
    )
    stationary = beyond_noise <= plan.tol and optimality <= max(plan.tol, NOISE_FLOOR)

    # Slopes that are themselves noise must not vouch for a point.
    signal = np.max((model.sensitivity - NOISE_ALLOWED * model.known_error * size)[0], initial=0.0)
    stationary &= model.noise_level[0] <= NOISY or noise[0] <= NOISE_FLOOR * signal

    natural = np.where(model.variation > model.noise, model.variation, 0.0)
    slopes_alone = np.minimum(
        natural, np.abs(model.jacobian * size).max(axis=1, initial=0) + natural / 100
    )
    allowance = plan.tol * natural + noise
    allowance[0] = plan.tol * worth + gap_doubt
    violations = model.centre.violations
    return Assessment(
        optimality=float(optimality),
        multipliers=multipliers,
        bound_multipliers=bound_multipliers,
        allowance=allowance,
        feasible=bool(np.all(violations <= allowance)),
        stationary=bool(stationary),
        noise_limited=bool(stationary and (optimality > plan.tol or model.is_noisy)),
        polished=bool(
            stationary
            and np.all(violations <= MARGIN * plan.tol * slopes_alone + noise)
            and gap <= 10 * MARGIN * plan.tol * worth + gap_doubt
        ),
    )


def lagrangian_weights(multipliers: Array) -> Array:
    """The weights of the outputs in L = f - multipliers . constraints."""
    return np.concatenate([[1.0], -multipliers[1:]])


def estimate_multipliers(plan: Plan, model: Model) -> tuple[Array, Array]:
    """The multipliers of the outputs and of the bounds that best explain the objective's gradient.

    Each is charged for its constraint's slack, and for the error in its gradient. Without the
    second charge, two opposed constraints could explain anything by their rounding errors.
    """
    (m, n), layout, size = model.jacobian.shape, model.centre.layout, model.size
    gradients = np.vstack([model.jacobian * size / model.units[:, None], np.eye(n), -np.eye(n)])
    inside = np.maximum(model.values - NOISE_ALLOWED * model.noise, 0) * layout.is_ineq
    slack = np.r_[
        inside / model.units, (model.x - plan.box.lower) / size, (plan.box.upper - model.x) / size
    ]
    error = model.known_error * size / model.units[:, None]
    charge = slack / NEAR + np.r_[3 * np.linalg.norm(error, axis=1), np.zeros(2 * n)]

    near = np.flatnonzero(slack[1:] <= NEAR) + 1
    either_sign = np.flatnonzero(layout.is_eq)
    chosen, signs = np.r_[near, either_sign], np.r_[np.ones(len(near)), -np.ones(len(either_sign))]
    found = np.zeros(m + 2 * n)
    if len(chosen) and n:
        matrix = np.vstack([gradients[chosen].T * signs, np.diag(charge[chosen])])
        target = np.r_[gradients[0], np.zeros(len(chosen))]
        np.add.at(found, chosen, signs * nnls(matrix, target, maxiter=30 * len(chosen))[0])
    found *= model.units[0]
    return found[:m] / model.units, (found[m : m + n] - found[m + n :]) / size

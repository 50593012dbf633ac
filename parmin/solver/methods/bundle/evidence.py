"""Trying to refute a minimum that tangent planes enclose. They prove it only if they are true, and
if the function lies above them.
"""

from collections.abc import Sequence

import numpy as np

from parmin.problem.arrays import EPSILON, TINY, Array, Mask
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate
from parmin.solver.check.probes import Probes
from parmin.solver.methods.bundle.cuts import Cut
from parmin.solver.methods.bundle.wall import SoftCut
from parmin.solver.parts.quadratic.model import Model

BENT = 0.03
"""The share of its differences by which a true plane may miss a point, through curvature."""
ATTEMPTS = 3
"""Points that may fail, or leave flat ground, before a plane is given up."""
FLAT = 1e-3
"""In scales. Even an output with few digits changes over this, unless it is truly flat."""
PART = 0.25
"""Of the way from a plane's point to the centre. So far, its own side of the kink prevails."""
CONVEX = 0.02
"""The share of the tolerance by which a plane may lie too high, where its tilt matters."""
LEVEL = 0.01
"""A direction is level if no plane changes by this share of the typical objective over a scale."""
PROBE = 2.5e-4
"""In scales. The probes along such a direction are multiples of it, from four times on."""


def is_true(plan: Plan, model: Model, cut: Cut, noise: float, harmless: float) -> Steps[bool]:
    """Differences across a kink give a false plane, which misses a point on their far side.
    `harmless` is a miss over one of their steps that could not feign a minimum. The model's
    weights are those of this cut, which are small if it is far steeper than the others.
    """
    n, sizes, x, random = len(model.x), np.abs(model.weights), cut.point.x, plan.random()
    differences = sizes @ np.linalg.norm(cut.jacobian @ cut.steps.T, axis=1)
    if not differences:  # Flat ground reaches further than a step of the rounding.
        ways = FLAT * model.scale * random.uniform(-1, 1, (ATTEMPTS, n))
        around = yield from evaluate(plan.box.clip(x + np.r_[ways, -ways]), derivatives=False)
        return any(each.fun == cut.point.fun for each in around)
    rounding = EPSILON * sizes @ np.abs(cut.jacobian) @ np.abs(x)
    allowed = min(BENT * differences, n * harmless) + n * (min(sizes.sum(), 1.0) * noise + rounding)
    for shares in random.uniform(0.5, 1, (ATTEMPTS, n)):
        (there,) = yield from evaluate([plan.box.clip(x - shares @ cut.steps)], False)
        if there.ok:
            return bool(sizes @ np.abs(cut.seen(there) - cut.values_at(there.x)) <= allowed)
    return False


def too_high(
    plan: Plan, model: Model, cuts: Sequence[Cut], rows: Array, noise: float, enough: float
) -> Steps[Mask]:
    """The planes that curvature lifts above the function. Each output counts as in its row.

    That also tilts them. Unless the minimum is sharper than the tilt, they may hide a slope along
    a curved ridge, and so a gain many times their rise.
    """
    offsets = np.array([model.x - each.point.x for each in cuts])
    # At the centre, another side of the kink may cover the rise.
    points = [each.point.x + PART * way for each, way in zip(cuts, offsets, strict=True)]
    found = zip(cuts, rows, (yield from evaluate(points, derivatives=False)), strict=True)
    misses = [
        row @ (each.values_at(at.x) - each.seen(at)) if at.ok else 0.0 for each, row, at in found
    ]
    rises = np.maximum(np.array(misses) - noise, 0.0) / PART**2
    tilt = np.sum(2 * rises / (np.linalg.norm(offsets / model.scale, axis=1) + TINY))

    slopes = [
        (row[:, None] * each.jacobian)[row != 0] for each, row in zip(cuts, rows, strict=True)
    ]
    sizes, _ = _principal(np.vstack(slopes) * model.scale, _inside(plan, model))
    high: Mask = rises > (enough if 2 * tilt < sizes.min(initial=np.inf) else CONVEX * enough)
    return high


def probe_walls(probes: Probes, cuts: Sequence[Cut], enough: float) -> Steps[None]:
    """A softened cut only infers where its wall begins, so step into that."""
    walls = [each for each in cuts if isinstance(each, SoftCut)]
    yield from probes.sample([each.step_through(probes.model.scale, 2 * enough) for each in walls])


def probe_level_directions(probes: Probes, cuts: Sequence[Cut], enough: float) -> Steps[None]:
    """Along these, cuts cannot tell a minimum from a saddle, nor from variables that act only
    further off, or only together.
    """
    plan, model = probes.plan, probes.model
    axes, weights = np.eye(len(model.x)), model.weights[:, None]
    slopes = np.vstack([(weights * each.jacobian)[model.weights != 0] for each in cuts])
    inert = ~slopes.any(axis=0)
    sizes, directions = _principal(slopes * model.scale, ~inert & _inside(plan, model))
    level = directions[sizes <= LEVEL * model.typical_fun]
    faint = np.abs(slopes * model.scale).max(axis=0) <= LEVEL * model.typical_fun
    yield from both(
        probes.widen(list(PROBE * model.scale * np.r_[level, axes[inert]]), enough, enough),
        probes.take_together(faint),
    )


def _inside(plan: Plan, model: Model) -> Mask:
    return plan.box.clearance(model.x) > plan.tol * model.scale


def _principal(slopes: Array, free: Mask) -> tuple[Array, Array]:
    """The principal directions of the free variables, in rows, and how steep each is."""
    padded = np.vstack([slopes, np.zeros((len(free), len(free)))])[:, free]
    _, sizes, directions = np.linalg.svd(padded, full_matrices=False)
    return sizes, directions @ np.eye(len(free))[free]

"""Measuring a frame with fewer points, as far as the model already knows what they would show."""

from dataclasses import replace

import numpy as np

from parmin.problem.arrays import Array, Mask
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both
from parmin.solver.parts.frames import Frame, FrameQuadratic, measure_frame
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.quadratic.noise_estimation import RECHECK_POINTS

COMBINATIONS, MOST_COMBINATIONS = 4, 12
"""Cross terms that hide a valley or a saddle pass the fewest once in a hundred times."""
SHARES = (0.35, 0.65)
"""Of each direction in a combination: about a half, where a wrong slope shows most."""
AGREEMENT = 0.012
"""The root mean square of the misses that passes, as a share of the least curvature, for each
combination: more of them make the estimate surer. Cross terms that matter make it 0.18."""
OTHERS = 2
"""The points that share these rounds: a test for a kink, and the method's last step. Under
noise, so do those that measure it again."""


def verified_quadratic(
    plan: Plan, model: Model, frame: Frame, flat: float
) -> Steps[FrameQuadratic | None]:
    """Begin with the model, and one point along each direction. Random combinations of all the
    directions test that, as Freivalds tests a product of matrices. While they fail, ever more of
    the frame is measured: the other way along each direction, and then the most doubtful pairs.

    A curvature below `flat` need not be told from zero.
    """
    others = OTHERS + (RECHECK_POINTS + 1) * model.is_noisy
    k, whole = frame.dimension, others + len(frame.positions)
    fewest = others + k + COMBINATIONS
    if model.centre.has_gradients or plan.rounds(fewest) >= plan.rounds(whole):
        return (yield from measure_frame(plan, frame, model.centre, plan.spare(whole)))
    spare = plan.spare(fewest)
    axial = 2 * k if spare >= k else k
    count = min(COMBINATIONS + spare + k - axial, MOST_COMBINATIONS)
    combinations = _combinations(plan, model, count, k)
    batch, left = frame.positions[:axial], frame.positions[axial:]
    samples, mixed = yield from both(
        frame.sample(plan, model.x, batch), frame.sample(plan, model.x, combinations)
    )
    tests = [each for each in mixed if each.ok]
    slopes, expected = model.jacobian @ frame.directions, model.hessians.along(frame.directions)
    fit = FrameQuadratic(frame, model.centre, slopes, expected, tests)
    unfelt, acting = _are_equal(samples[:k], k * [model.centre]), np.ones(k, bool)
    # A direction that does nothing is flat, and would let no miss pass. It is left out of that
    # test if the combinations give exactly the same without it.
    twins = (combinations * ~unfelt)[: COMBINATIONS * unfelt.any()]
    while len(tests) >= COMBINATIONS and all(each.ok for each in samples):
        fit = _interpolating(fit, batch, samples)
        if _agrees(fit, model.weights, tests, acting, flat):
            return fit
        size = max(k, len(fit.samples) - len(tests) - k)
        size += plan.spare(size + len(twins))
        if size >= len(left):
            break
        surprises = np.abs(np.diag(np.tensordot(model.weights, fit.curvatures - expected, 1)))
        batch, left = np.split(_by_doubt(left, surprises), [size])
        samples, without = yield from both(
            frame.sample(plan, model.x, batch), frame.sample(plan, model.x, twins)
        )
        if without and _are_equal(without, mixed[:COMBINATIONS]).all():
            acting = ~unfelt
        twins = twins[:0]
    return (yield from measure_frame(plan, frame, model.centre))


def _combinations(plan: Plan, model: Model, count: int, k: int) -> Array:
    """Half of them go backwards along each direction, where nothing else may have looked."""
    random = plan.random(model.history.updates)
    signs = np.repeat((-1) ** np.arange(count)[:, None], k, axis=1)
    return random.uniform(*SHARES, (count, k)) * random.permuted(signs, axis=0)


def _by_doubt(positions: Array, surprises: Array) -> Array:
    """Single directions first. A model that is wrong along two is likely to be so across them."""
    moved = positions != 0
    doubts = np.prod(np.where(moved, surprises, 1.0), axis=1)
    return positions[np.lexsort([-doubts, moved.sum(axis=1)])]


def _interpolating(
    fit: FrameQuadratic, positions: Array, samples: list[Evaluation]
) -> FrameQuadratic:
    """Each sample adds a term that is zero at the frame's earlier points, as in Newton's form."""
    fit = replace(
        fit,
        slopes=fit.slopes.copy(),
        curvatures=fit.curvatures.copy(),
        samples=fit.samples + samples,
    )
    for position, sample in zip(positions, samples, strict=True):
        miss, (i, j) = fit.miss(sample), np.flatnonzero(position)[[0, -1]]
        if (t := position[i]) != 1:
            miss /= t * (t - 1)
            fit.slopes[:, i] -= miss
        fit.curvatures[:, i, j] += miss
        fit.curvatures[:, j, i] += miss
    return fit


def _agrees(
    fit: FrameQuadratic, weights: Array, tests: list[Evaluation], acting: Mask, flat: float
) -> bool:
    hessian = fit.combined(weights)[1][np.ix_(acting, acting)]
    least = max(np.linalg.eigvalsh(hessian)[0], flat) if acting.any() else flat
    miss = np.sqrt(np.mean([(weights @ fit.miss(each)) ** 2 for each in tests]))
    return bool(miss <= AGREEMENT * len(tests) * least)


def _are_equal(some: list[Evaluation], others: list[Evaluation]) -> Mask:
    return np.array([np.array_equal(a.values, b.values) for a, b in zip(some, others, strict=True)])

"""Measuring a frame with fewer points, if the model already knows its cross terms."""

from dataclasses import replace

import numpy as np

from parmin.derivatives.frames import Frame, FrameFit, measure_frame
from parmin.models.quadratic_model import Model
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both

COMBINATIONS = 4
"""The fewest. Cross terms that hide a valley or a saddle pass this many once in a hundred times."""
AGREEMENT = 0.012
"""The root mean square of the misses that passes, as a share of the least curvature, for each
combination: more of them make the estimate surer. Cross terms that matter make it 0.18."""
OTHERS = 2
"""The points that share these rounds: a test for a kink, and the method's last step."""


def verified_fit(plan: Plan, model: Model, frame: Frame, flat: float) -> Steps[FrameFit | None]:
    """Random combinations of all directions test the model's cross terms, as Freivalds tests a
    product of matrices. Only if they fail is each pair measured.

    A curvature below `flat` need not be told from zero.
    """
    k, whole = frame.dimension, len(frame.positions) + OTHERS
    count = COMBINATIONS + plan.spare(OTHERS + 2 * k + COMBINATIONS)
    if model.centre.has_gradients or plan.rounds(OTHERS + 2 * k + count) >= plan.rounds(whole):
        return (yield from measure_frame(plan, frame, model.centre, plan.spare(whole)))
    random = plan.random(model.history.updates)
    combinations = random.uniform(0.35, 0.65, (count, k)) * random.choice([-1, 1], (count, k))
    axial, mixed = yield from both(
        frame.sample(plan, model.x, frame.positions[: 2 * k]),
        frame.sample(plan, model.x, combinations),
    )
    mixed = [each for each in mixed if each.ok]
    if all(each.ok for each in axial) and len(mixed) >= COMBINATIONS:
        fit, _ = FrameFit.through(frame, model.centre, axial)
        expected = model.hessians.along(frame.directions)
        curvatures = np.where(np.eye(k, dtype=bool), fit.curvatures, expected)
        fit = replace(fit, curvatures=curvatures, samples=axial + mixed)
        least = max(np.linalg.eigvalsh(fit.combined(model.weights)[1])[0], flat)
        misses = [model.weights @ fit.miss(each) for each in mixed]
        if np.sqrt(np.mean(np.square(misses))) <= AGREEMENT * min(len(misses), 12) * least:
            return fit
    return (yield from measure_frame(plan, frame, model.centre))

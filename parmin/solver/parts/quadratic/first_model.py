"""The model at the start, where neither the scales nor the noise are known."""

from dataclasses import replace
from itertools import islice

import numpy as np

from parmin.problem.arrays import TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE, objective_weights
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate, evaluate_again, evaluate_any
from parmin.solver.parts.differences import Design, Differences
from parmin.solver.parts.noise import (
    SHORT_LINE,
    SHORT_LINE_POINTS,
    NoiseEstimate,
    NoiseLine,
    last_digit,
    printed_noise,
    scatter,
    short_line_noise,
)
from parmin.solver.parts.quadratic.hessians import Hessians
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.quadratic.noise_estimation import with_noise
from parmin.solver.parts.quadratic.observations import History
from parmin.solver.parts.quadratic.recentring import (
    rebuilt,
    recentred,
    stencil_with,
    without_curvature,
)
from parmin.solver.parts.quadratic.update import updated
from parmin.solver.parts.replicates import FEWEST
from parmin.solver.parts.scaling import Scaling

FIRST_STEP = 1e-3
"""The noise is not known yet, so the first differences take a step that stands a good deal."""
COARSE_STEP = 0.1
"""For an objective that has few digits, of which the first step changes none."""
LONGEST_STEP = 0.3
"""However large the noise is said to be, a longer step would tell little of the start."""
REOPENING = 200
"""If a scale proves this many times too large, the first differences are taken again."""


def first_model(plan: Plan, x: Array) -> Steps[Model | Evaluation]:
    """The model at x, or the evaluation there if that fails."""
    model = yield from _opening(plan, x, Scaling.first(plan, x))
    return replace(model, steepest=model.variation) if isinstance(model, Model) else model


def _opening(
    plan: Plan, x: Array, scaling: Scaling, least: float = FIRST_STEP
) -> Steps[Model | Evaluation]:
    """x goes out with its stencil and a short line for the noise, as far as they fit in a round."""
    scale, count = scaling.current, SHORT_LINE_POINTS * (plan.noise is None and len(x) > 0)
    design = _first_design(len(x), plan.spare(1 + count + len(x)))
    # Noise that the caller has stated must not drown the first differences.
    step = float(np.clip(2 * np.sqrt(plan.noise or 0.0), least, LONGEST_STEP))
    stencil = stencil_with(plan, x, scale, design, step, step)
    line = NoiseLine.short(plan, x, scale, count)
    ahead = [] if plan.differentiable else [*stencil.choices, *line.choices][: plan.n_workers - 1]
    (centre,), _ = yield from both(evaluate([x]), evaluate_any(ahead))
    if not centre.ok:
        return centre

    blank = _blank(centre, scaling, np.full(len(centre.values), plan.noise or 0.0))
    if plan.is_random and not len(x):  # There is no line to measure the noise along.
        samples = yield from evaluate_again(x, range(FEWEST))
        noise = np.std([centre.values, *(each.values for each in samples[1:] if each.ok)], axis=0)
        blank = replace(
            blank,
            noise_estimate=NoiseEstimate(
                noise / (np.abs(centre.values) + TINY), np.abs(centre.values)
            ),
        )
    if centre.has_gradients or not len(x):
        return updated(plan, blank, centre, Differences.nothing(*blank.jacobian.shape))
    found, (positions, changes) = yield from both(stencil.measure(centre), line.sample(centre))
    model = updated(plan, blank, centre, found)
    if _is_leapt_over(model, line, positions, changes):
        short = stencil_with(
            plan, x, scale, Design(np.ones(len(x), np.intp)), SHORT_LINE, SHORT_LINE
        )
        closer = updated(plan, blank, centre, (yield from short.measure(centre)))
        model = (
            replace(model, scaling=closer.scaling)
            if np.any(closer.scale < scale / REOPENING)
            else model
        )
    if np.any(model.scale < scale / REOPENING):  # The steps were far too long to mean anything.
        return (yield from _opening(plan, x, model.scaling))
    model = replace(model, noise_estimate=replace(model.noise_estimate, magnitude=model.magnitude))
    if len(positions) > 1:
        noise, level = short_line_noise(positions, changes, model.magnitude), ~changes.any(axis=0)
        if level.any():
            around = [centre, *(yield from evaluate_any(stencil.choices))]
            noise += level * printed_noise(np.array([each.values for each in around if each.ok]))
        if noise.any():
            model = updated(plan, with_noise(blank, model, noise, least), centre, found)
        unseen = level & (noise == 0)
        if (
            unseen[OBJECTIVE]
            and least < COARSE_STEP
            and 0 < 10 * last_digit(model.fun) < abs(model.fun)
        ):
            return (yield from _opening(plan, x, scaling, COARSE_STEP))
        if unseen[OBJECTIVE] or np.any(unseen & (model.variation > 0)):
            return (yield from rebuilt(plan, model))
    if np.any(model.scale > 1e4 * scale):
        return (yield from recentred(plan, without_curvature(model), centre, design))
    return model


def _is_leapt_over(model: Model, line: NoiseLine, positions: Array, changes: Array) -> bool:
    """Whether the objective slopes far more on the short line than over the first steps, as it does
    at a resonance that is narrow beside its frequency.
    """
    if len(positions) <= SHORT_LINE_POINTS:
        return False
    # So few points may show far less noise than there is.
    noise = 10 * scatter(positions, changes, 1)[OBJECTIVE]
    explained = np.abs(model.gradient) @ np.abs(line.direction) + noise
    return bool(
        np.abs(changes[:, OBJECTIVE]).max() > 10 * explained + SHORT_LINE * model.typical_fun
    )


def _first_design(n: int, spare: int) -> Design:
    """With nothing to go by, neighbouring variables are the likeliest to interact."""
    order = np.where(np.arange(n) < spare, 2, 1)
    pairs = ((i, i + gap) for gap in range(1, n) for i in range(n - gap))
    return Design(order, np.array(list(islice(pairs, max(spare - n, 0))), np.intp).reshape(-1, 2))


def _blank(centre: Evaluation, scaling: Scaling, noise_level: Array) -> Model:
    m, n = len(centre.values), len(centre.x)
    return Model(
        centre,
        jacobian=np.zeros((m, n)),
        error=np.full((m, n), np.inf),
        hessians=Hessians.zero(m, n),
        history=History.blank(m, n),
        weights=objective_weights(m),
        scaling=scaling,
        noise_estimate=NoiseEstimate(noise_level, np.abs(centre.values)),
        steepest=np.full(m, 1 / TINY),
        first_fun=centre.fun,
    )

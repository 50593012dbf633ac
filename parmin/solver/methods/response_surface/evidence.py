"""When a point that was found on a response surface is a minimum, as far as the noise can tell."""

import numpy as np

from parmin.problem.arrays import TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import CONSTRAINTS, OBJECTIVE, lagrangian_weights
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, evaluate
from parmin.solver.check.probes import Probes
from parmin.solver.check.tolerance import NOISE_ALLOWED
from parmin.solver.methods.response_surface.loss_surface import LossSurface
from parmin.solver.methods.response_surface.region import Ellipsoid
from parmin.solver.methods.response_surface.steps import LOOKOUT, Candidates
from parmin.solver.methods.response_surface.subproblem import SurfaceProblem
from parmin.solver.methods.response_surface.surface import Surface
from parmin.solver.parts.merit.function import Merit

PROGRESS = 2.0
"""A gain of so many times the noise is progress, however long it took."""
QUIETER = 1.7
"""So is an estimate of the noise that falls by this factor, since it may fall further."""
LEAST_GAIN, EASING, MOST_GAIN = 0.15, 1.4, 2.0
"""The gain that may be left, in units of the noise. It eases with each batch that was in vain."""
PASSES = 2
"""Fits in a row that must see no gain. One may have been lucky."""
PATIENCE = 20
"""Batches in vain, before the run gives up. After half of them the region need not have settled."""
FLAT = 2.0
"""A direction is flat if it rises by less than so many times the noise across the region."""
FURTHER = (4.0, 32.0, 256.0, 2048.0)
"""How many scales a faint variable is followed for. A direction is known too roughly for more than
the first."""
WITHIN, ABRUPT = 1 / 8, 2 * NOISE_ALLOWED
"""At this share of the region, even a kink misses the surface by less than so much noise."""
SIGNIFICANT = 4.0
"""Standard errors by which a surface must predict better than chance."""
CORRECTIONS = 4
"""Steps back to the constraints. Their slopes are rough, so each leaves a share of the way."""


class Standstill:
    """Counts the batches since the last progress, and the fits that expect no more."""

    def __init__(self, n: int, batch: int) -> None:
        self._idle = self._passed = 0
        self._anchor: Array | None = None
        self._noise, self._is_settled = 0.0, False
        self._wait = max(PASSES, min(n * (n + 3) // 2, 10 * n) // batch)
        """Until the samples around the point could fix a quadratic, or are ten a variable."""

    def note(self, merit: Merit, values: Array, gain: float, noise: float, settled: bool) -> None:
        """`gain` is what the fit expects. `settled`: the region has the shape that it should."""
        self._idle += 1
        has_gained = (
            self._anchor is None or merit.at(self._anchor) - merit.at(values) > PROGRESS * noise
        )
        if has_gained or QUIETER * noise < self._noise:
            self._anchor, self._noise, self._idle = values, noise, 0
        overdue = max(self._idle - self._wait, 0)
        small = gain <= noise * min(LEAST_GAIN * EASING**overdue, MOST_GAIN)
        self._passed = self._passed + 1 if small else 0
        self._is_settled = settled or overdue > PATIENCE / 2

    @property
    def is_minimum(self) -> bool:
        return self._idle >= self._wait - 1 and self._passed >= PASSES and self._is_settled

    @property
    def is_hopeless(self) -> bool:
        return self._idle > self._wait + PATIENCE


def gain_left(problem: SurfaceProblem, candidates: Candidates) -> float:
    """What the surface promises, and what the errors in its slopes may hide."""
    error = np.abs(lagrangian_weights(candidates.multipliers.outputs)) @ problem.surface.slope_error
    return candidates.promised + float(len(problem.centre) * error**2 / (4 * problem.height))


def gain_at_most(problem: SurfaceProblem, candidates: Candidates) -> float:
    """If the slopes are off by three standard errors, and the constraints by their noise."""
    weights = np.abs(lagrangian_weights(candidates.multipliers.outputs))
    error = 3 * weights @ problem.surface.slope_error
    bends = np.linalg.eigvalsh(problem.curvature(candidates.multipliers, averaged=True))
    hidden = np.minimum(error**2 / (2 * np.abs(bends) + TINY), LOOKOUT * error).sum()
    by_constraints = weights[CONSTRAINTS] @ problem.noise[CONSTRAINTS]
    return float((np.sqrt(candidates.promised) + np.sqrt(hidden)) ** 2 + by_constraints)


def holds(problem: SurfaceProblem) -> bool:
    """Whether the surface foresees the samples of its region to within their noise."""
    surface = problem.surface
    is_near = np.linalg.norm(surface.positions - problem.centre, axis=1) < 2
    misses = (surface.observed - surface.foreseen)[is_near, OBJECTIVE]
    return bool(np.sqrt(np.mean(misses**2)) < 2 * problem.resolution)


def flat_steps(problem: SurfaceProblem, region: Ellipsoid, candidates: Candidates) -> list[Array]:
    """Far along each variable and each direction that is flat within the region."""
    curvature = problem.curvature(candidates.multipliers, averaged=True) / (2 * problem.resolution)
    z = region.positions(np.diag(region.scale))
    faint = np.diag(region.scale)[np.sum(z @ curvature * z, axis=1) < FLAT]
    steps = [t * step for step in faint for t in FURTHER]
    bends, vectors = np.linalg.eigh(curvature)
    if np.sum(bends < FLAT) > len(faint):
        steps += [FURTHER[0] * step for step in (region.axes @ vectors).T[bends < FLAT]]
    return [sign * step for step in steps for sign in (1, -1)]


def abrupt_steps(
    plan: Plan, problem: SurfaceProblem, region: Ellipsoid, candidates: Candidates, x: Array
) -> Steps[list[Array]]:
    """Short steps of one variable that change the objective by far more than the surface allows.

    They show a feature that the region has leapt over, as a dip that is narrow beside its position.
    """
    steps = np.diag(WITHIN / np.linalg.norm(region.positions(np.eye(len(x))), axis=1))
    points = plan.box.clip(x + np.where(plan.box.clip(x + steps) == x + steps, steps, -steps))
    weights, abrupt = lagrangian_weights(candidates.multipliers.outputs), []
    for each in (yield from evaluate(points, derivatives=False)):
        expected = problem.predict(region.positions(each.x - x))
        if each.ok and abs(weights @ (each.values - expected)) > ABRUPT * problem.resolution:
            abrupt.append(each.x - x)
    return abrupt


def is_level(surface: Surface) -> bool:
    """Whether an objective without constraints has shown nothing but noise.

    It has shown more if the other samples tell, better than chance, whether one is high or low.
    That takes no estimate of the noise, which a lucky centre would make too small.
    """
    if surface.observed.shape[1] > 1:
        return False
    # Around a fit's minimum the samples may all be equally high, but their residuals still differ.
    if isinstance(surface, LossSurface):
        surface = surface.residuals
    widest = np.argmax(np.ptp(surface.observed, axis=0))
    observed, foreseen = (_ranks(each[:, widest]) for each in (surface.observed, surface.foreseen))
    # Spearman's correlation, against the least that is significant by Fisher's transformation.
    least = np.tanh(SIGNIFICANT / max(len(observed) - 3, 1) ** 0.5)
    return bool(observed @ foreseen <= least * np.linalg.norm(observed) * np.linalg.norm(foreseen))


def _ranks(values: Array) -> Array:
    """About their mean. Equal values share a rank."""
    return np.sign(values[:, None] - values).sum(axis=1)


def unlike_beyond(probes: Probes, surface: Surface) -> Steps[list[Evaluation]]:
    """For each variable, the nearest of some far points that lies well outside a level surface."""
    x, axes = probes.model.x, np.diag(probes.model.scale)
    found = yield from probes.take(
        sign * t * axis for t in FURTHER for axis in axes for sign in (1, -1)
    )
    seen = surface.observed[:, OBJECTIVE]
    unlike = [each for each in found if each.ok and abs(each.fun - np.median(seen)) > np.ptp(seen)]
    return list({np.argmax(each.x != x): each for each in reversed(unlike)}.values())


def restored(
    probes: Probes, problem: SurfaceProblem, region: Ellipsoid, centre: Evaluation
) -> Steps[Evaluation | None]:
    """The centre, or a point close to it, at which each constraint holds to its own precision."""
    plan, values = probes.plan, problem.values
    # These values are smoothed, so they are held to one deviation of the noise, not several.
    allowance = probes.tolerance.violation - (NOISE_ALLOWED - 1) * problem.noise
    for _ in range(CORRECTIONS):
        if np.all(problem.layout.violations(values) <= allowance):
            return centre
        step = problem.correction(values)
        if step @ step * problem.height > problem.resolution:
            break
        (centre,) = yield from evaluate([region.reached(plan, centre.x, step)], derivatives=False)
        if not centre.ok:
            break
        doubt = NOISE_ALLOWED * problem.noise
        expected = values + problem.jacobian @ step
        values = np.clip(expected, centre.values - doubt, centre.values + doubt)
    return None

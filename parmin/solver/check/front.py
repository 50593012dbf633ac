"""The check of a design of a front: can a point nearby beat it by a share of every range?

1. Every output's slopes are measured at the design. The surrogate gives only the curvature.
2. If those slopes alone leave too little to gain within `NEARBY`, that settles it.
3. Otherwise real steps go to the model's solution and beyond it. They measure the curvature that
   stands in the way, and must agree on it. If they do not, the outputs are rough here, and only the
   examination of a whole local solve can judge.
4. A discrete variable is tried at the values on either side, and the others are adjusted to each.
"""

from dataclasses import dataclass, replace

import numpy as np

from parmin.problem.arrays import TINY, Array, Mask
from parmin.problem.box import Box
from parmin.problem.discrete import Discrete
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import CONSTRAINTS
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate, merge
from parmin.solver.check.tolerance import front_precision
from parmin.solver.parts.attainment import Attainment, Goal, outputs_of
from parmin.solver.parts.projection import is_admissible, projected
from parmin.solver.parts.surrogate import Patch

NEARBY = 0.2
"""In scales, the neighbourhood of which the check speaks."""
STEP = 1e-3
"""Of a difference, in scales. It stands some noise, and the surrogate takes out its bias."""
BEYOND = 4.0
"""The second probe goes so many times as far as the first."""
AGREEMENT = 2.0
"""The factor within which the curvatures at the two must agree."""
UNDERRATED = 2.0
"""What is gained in the end may be this many times what one line shows."""
NEGLIGIBLE = 0.1
"""Of the precision, a gain that is not worth a probe."""


@dataclass(frozen=True, eq=False)
class Measured:
    """A surrogate with the values and slopes that were measured at x."""

    patch: Patch
    x: Array
    offset: Array
    tilt: Array

    @classmethod
    def at(cls, patch: Patch, centre: Evaluation, stencil: dict[int, Evaluation]) -> "Measured":
        known = [centre, *stencil.values()]
        misses = np.array([outputs_of(each) for each in known]) - patch(
            np.array([e.x for e in known])
        )
        tilt = np.zeros((misses.shape[1], len(centre.x)))
        if stencil:
            steps = np.array([each.x - centre.x for each in stencil.values()])[:, list(stencil)]
            sizes = np.abs(steps).max(axis=0) + TINY
            tilt[:, list(stencil)] = (
                np.linalg.lstsq(steps / sizes, misses[1:] - misses[0])[0].T / sizes
            )
        return cls(patch, centre.x, misses[0], tilt)

    def linearized(self, x: Array) -> tuple[Array, Array]:
        values, jacobian = self.patch.linearized(x)
        return values + self.offset + self.tilt @ (x - self.x), jacobian + self.tilt


@dataclass(frozen=True, eq=False)
class Standing:
    """What the check of a design has found."""

    is_confirmed: bool = False
    is_feasible: bool = True
    is_rough: bool = False
    stencil: tuple[Evaluation, ...] = ()
    probes: tuple[Evaluation, ...] = ()
    model: Attainment | None = None
    """With the slopes that were measured."""


@dataclass(frozen=True, eq=False)
class Claim:
    """That no point near the centre attains the goal, which is through it, by the precision."""

    plan: Plan
    discrete: Discrete
    centre: Evaluation
    goal: Goal
    patch: Patch
    scale: Array

    @property
    def precision(self) -> float:
        return front_precision(self.plan.tol)

    @property
    def is_continuous(self) -> Mask:
        return np.array([not each for each in self.discrete or [None] * len(self.scale)], bool)

    def attainment(self, model: Measured) -> Attainment:
        box, reach = self.plan.box, NEARBY * self.scale * self.is_continuous
        region = Box(box.clip(model.x - reach), box.clip(model.x + reach))
        return Attainment(model, self.goal, self.centre.layout.is_eq[CONSTRAINTS], region)


def examine_design(claim: Claim) -> Steps[Standing]:
    stencil, neighbours = yield from both(_stencil(claim), _neighbours(claim))
    standing = Standing(stencil=tuple(stencil.values()), probes=tuple(neighbours))
    if not all(each.ok for each in stencil.values()):
        return replace(standing, is_rough=True)
    model = Measured.at(claim.patch, claim.centre, stencil)
    standing = replace(standing, model=claim.attainment(model))
    if not _is_feasible(claim, model):
        return replace(standing, is_feasible=False)
    adjusting = merge(_adjusted(claim, model, each) for each in neighbours if each.ok)
    (gain, probes), (adjusted, has_steps) = yield from both(
        _gain_left(claim, model), both(adjusting, _has_steps(claim, model, stencil))
    )
    rivals = [*neighbours, *adjusted]
    allowed = claim.centre.violations + _allowance(claim, model)
    feasible = (
        each for each in [*probes, *rivals] if each.ok and np.all(each.violations <= allowed)
    )
    is_refuted = any(claim.goal.shortfall(outputs_of(each)) < -claim.precision for each in feasible)
    is_rough = (gain is None or has_steps) and not is_refuted
    is_confirmed = not (is_rough or is_refuted) and gain is not None and gain <= claim.precision
    return replace(
        standing, is_confirmed=is_confirmed, is_rough=is_rough, probes=(*probes, *rivals)
    )


def _stencil(claim: Claim) -> Steps[dict[int, Evaluation]]:
    """A step in each continuous variable, and the opposite one where that fails."""
    plan, x = claim.plan, claim.centre.x
    length = np.clip(2 * np.sqrt(plan.noise or 0.0), STEP, NEARBY)
    steps = np.diag(length * claim.scale * plan.box.inward(x))
    found: dict[int, Evaluation] = {}
    wanted = np.flatnonzero(claim.is_continuous).tolist()
    for multiple in 1, -1, 2:
        points = {
            k: projected(plan, plan.box.clip(x + multiple * steps[k]), claim.scale) for k in wanted
        }
        points = {
            k: each for k, each in points.items() if abs(each[k] - x[k]) > abs(steps[k, k]) / 10
        }
        found |= zip(points, (yield from evaluate(points.values(), False)), strict=True)
        wanted = [k for k in wanted if not (k in found and found[k].ok)]
    return dict(sorted(found.items()))


def _neighbours(claim: Claim) -> Steps[list[Evaluation]]:
    x, points = claim.centre.x, []
    for index, allowed in enumerate(claim.discrete):
        for value in [allowed.beside(x[index], side) for side in (-1, 1)] if allowed else []:
            points += [np.where(np.arange(len(x)) == index, value, x)] * bool(value != x[index])
    return evaluate([each for each in points if is_admissible(claim.plan, each)], False)


def _allowance(claim: Claim, model: Measured) -> Array:
    """As for any point: the violation that a step of `tol` in a variable's scale would mend."""
    slopes = model.linearized(model.x)[1][claim.goal.rows.shape[1] - 1 :]
    allowance: Array = claim.plan.tol * np.abs(slopes * claim.scale).max(axis=1, initial=0.0)
    return allowance


def _is_feasible(claim: Claim, model: Measured) -> bool:
    return bool(np.all(claim.centre.violations <= _allowance(claim, model)))


def _gain_left(claim: Claim, model: Measured) -> Steps[tuple[float | None, list[Evaluation]]]:
    """None if the outputs are too rough to tell. With the probes."""
    attainment, x, goal = claim.attainment(model), model.x, claim.goal
    if not claim.is_continuous.any():
        return 0.0, []
    values, jacobian = model.linearized(x)
    if not (linear := attainment.linear_solution(x)):
        return None, []
    bound = -float(goal.shortfall(values + jacobian @ (linear[0] - x)))
    solution = attainment.solution(x)
    promised = -float(goal.shortfall(model.linearized(solution)[0]))
    if max(bound, promised) <= NEGLIGIBLE * claim.precision:
        return bound, []

    weights = (attainment.linear_solution(solution) or linear)[1]
    margins = claim.patch.error(solution)[goal.rows.shape[1] :] * NEGLIGIBLE
    safer = attainment.inside(solution, margins)
    points = [solution if safer is None else safer]
    points += [claim.plan.box.clip(x + BEYOND * (solution - x))] * (bound > claim.precision)
    probes = yield from evaluate([projected(claim.plan, p, claim.scale) for p in points], False)
    if bound <= claim.precision:
        return max(bound, promised), probes
    if not all(each.ok for each in probes):
        return None, probes

    # Along the step the Lagrangian is level + slope t + bend t^2, and the probes measure the bend.
    steps = np.array([each.x - x for each in probes])
    slopes = steps @ (weights @ jacobian)
    bends = np.array([weights @ (outputs_of(each) - values) for each in probes]) - slopes
    expected = (
        np.array([weights @ (model.linearized(each.x)[0] - values) for each in probes]) - slopes
    )
    ratios = bends / np.where(expected == 0, TINY, expected)
    slack = max(promised + slopes[0] + expected[0], 0.0)
    if not np.all(ratios > 0):
        return np.inf, probes
    if ratios.max() > AGREEMENT * ratios.min():
        return None, probes
    return slack + UNDERRATED * (promised - slack) / min(ratios.min(), 1.0), probes


def _adjusted(claim: Claim, model: Measured, neighbour: Evaluation) -> Steps[Evaluation]:
    """The neighbour with the continuous variables that suit it, if that promises a gain."""
    for _ in range(2 * bool(claim.is_continuous.any())):
        offset = outputs_of(neighbour) - claim.patch(neighbour.x[None])[0]
        moved = replace(model, x=neighbour.x, offset=offset)
        attainment = claim.attainment(moved)
        x = attainment.solution(neighbour.x)
        if claim.goal.shortfall(moved.linearized(x)[0]) > -NEGLIGIBLE * claim.precision:
            break
        safer = attainment.inside(x, claim.patch.error(x)[claim.goal.rows.shape[1] :] * NEGLIGIBLE)
        if safer is None:
            break
        (tried,) = yield from evaluate([projected(claim.plan, safer, claim.scale)], False)
        if not tried.ok:
            break
        neighbour = tried
        if not tried.maxcv:
            break
    return neighbour


def _has_steps(claim: Claim, model: Measured, stencil: dict[int, Evaluation]) -> Steps[bool]:
    """Whether a variable that has changed nothing acts further off, as one that is rounded does."""
    centre, box = claim.centre, claim.plan.box
    ties = [
        k for k, each in stencil.items() if np.array_equal(each.every_value, centre.every_value)
    ]
    steps = np.diag(NEARBY * claim.scale * box.inward(centre.x))[ties]
    further = yield from evaluate([box.clip(centre.x + step) for step in steps], False)
    return any(
        each.ok and not np.array_equal(each.every_value, centre.every_value) for each in further
    )

"""The frame that a model suggests, and the model with what was measured along one."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from parmin.problem.arrays import TINY, Array, Mask
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.solver.parts.algebra.tangent_space import lone_directions, tangent_basis
from parmin.solver.parts.frames import Frame, FrameQuadratic
from parmin.solver.parts.quadratic.model import NEAR_ZERO, Model

LONGEST = 0.1
"""Of a direction, in scales. Further out the outputs cannot be expected to be quadratic."""
FIRST_FLATTEST = 1e-4
"""The least eigenvalue that a frame believes, unless it was itself measured along a frame."""
INNER = 1 / 30
"""Of the frame, where a point tests the fit. At a kink it lies 1 / INNER times too high."""
NEAR_BOUND = 1e-3
"""A variable this close to a bound, in scales, would cut short every direction that it joined."""
RESOLVED = 100
"""A frame rises by at least this many times the noise."""
ILL_CONDITIONED = 1e4
"""Beyond this condition number, differences along the coordinates mislead the model."""
MOST_DIRECTIONS = 40
"""The regression's work grows with the sixth power of this."""
SPANNED = 1e-3
"""A direction that leaves a frame by less than this angle needs no measurement of its own."""
NOISY_LONGEST = 4
"""In central steps. Noise may need a direction longer than LONGEST to show any curvature."""


def affordable_directions(plan: Plan, model: Model, iterations: float) -> int:
    """How many fit into the rounds of so many sets of forward differences."""
    if model.centre.has_gradients:
        return MOST_DIRECTIONS
    evaluations = iterations * plan.rounds(len(model.x) + 1) * plan.n_workers
    # A frame of k directions has k (k + 3) / 2 points.
    return min(int((math.sqrt(9 + 8 * evaluations) - 3) / 2), MOST_DIRECTIONS)


def frame_height(plan: Plan, model: Model, least: float = NEAR_ZERO) -> float:
    """What each direction is to add to the Lagrangian: about the tolerance, which makes the frame
    as local as it can be and still tell a minimum. Near zero, the objective counts as the `least`
    share of its typical size, since cancellation may leave more noise than is known.
    """
    typical = np.clip(abs(model.fun), least * model.typical_fun, model.typical_fun)
    return float(max(plan.tol * typical, RESOLVED * np.abs(model.weights) @ model.certain_noise))


@dataclass(frozen=True, eq=False)
class Subspace:
    """Where a frame may lie. Columns are in units of the scales."""

    mixed: Array
    """Directions that may be combined at will."""
    lone: Array
    """Directions that each move one variable that is near a bound, or seems to have no effect."""
    one_sided: Mask
    """Which of the lone ones lead away from a bound."""

    @classmethod
    def tangent(cls, plan: Plan, model: Model, x: Array, active: Mask, held: Mask) -> Self:
        cramped = plan.box.clearance(x) / model.scale < NEAR_BOUND
        lone = (cramped | model.history.inert) & ~held
        free = ~lone & ~held
        inward = plan.box.inward(x)
        normals = (model.predict(x - model.x)[1] * model.scale)[active]
        directions = lone_directions(normals * inward, lone, free) * inward[:, None]
        kept = directions.any(axis=0)
        return cls(tangent_basis(normals, free), directions[:, kept], cramped[lone][kept])

    @property
    def dimension(self) -> int:
        return int(self.mixed.shape[1] + self.lone.shape[1])

    def is_spanned_by(self, frame: Frame) -> bool:
        if frame.dimension != self.dimension:
            return False
        columns = np.hstack([self.mixed, self.lone]) * frame.scale[:, None]
        outside = columns - frame.directions @ (frame.inverse @ columns)
        return bool(np.abs(outside / frame.scale[:, None]).max() < SPANNED)

    def frame(self, plan: Plan, model: Model, x: Array, flattest: float, height: float) -> Frame:
        """Conjugate under the model's Hessian of the Lagrangian. An eigenvalue below `flattest`,
        as a share of the diagonal, is not believed.
        """
        hessian = model.scaled_hessian()
        longest = max(LONGEST, NOISY_LONGEST * model.central_step)
        reduced = self.mixed.T @ hessian @ self.mixed
        balance = 1 / np.sqrt(np.abs(np.diag(reduced)) + height / longest**2)
        eigenvalues, vectors = np.linalg.eigh(reduced * np.outer(balance, balance))
        columns = np.hstack([self.mixed * balance @ vectors, self.lone])
        own = np.sum(self.lone * (hessian @ self.lone), axis=0)
        bends = np.abs(np.r_[np.maximum(np.abs(eigenvalues), flattest), own])
        lengths = np.minimum(
            np.sqrt(2 * height / np.maximum(bends, TINY)), longest / np.abs(columns).max(axis=0)
        )
        one_sided = np.r_[np.zeros(len(eigenvalues), bool), self.one_sided]
        directions = columns * lengths * model.scale[:, None]
        return Frame(directions, model.scale, one_sided).stretched(
            np.ones(len(lengths)), plan.box, x
        )


def inner_position(plan: Plan, frame: Frame) -> Array:
    random, k = plan.random(), frame.dimension
    return INNER * random.uniform(0.5, 1, (1, k)) * random.choice([-1, 1], k)


def with_frame(model: Model, found: FrameQuadratic) -> Model:
    """The least change of the model that agrees with what was found along the frame."""
    directions, inverse = found.frame.directions, found.frame.inverse
    old = model.hessians.uncorrected
    measured = old.by_matrix(found.curvatures.reshape(old.outputs, -1), model.weights)
    misses = measured.reshape(-1, len(inverse), len(inverse))
    misses = misses - directions.T @ old.matrices @ directions
    hessians = replace(old, matrices=old.matrices + inverse.T @ misses @ inverse)
    jacobian = model.jacobian + (found.slopes - model.jacobian @ directions) @ inverse
    spanned = np.isclose(np.sum(directions * inverse.T, axis=1), 1.0)
    error = np.where(spanned, np.outer(model.certain_noise, np.abs(inverse).sum(0)), model.error)
    rows, columns = np.nonzero(np.outer(spanned, spanned))
    history = model.history.with_probes(rows, columns, hessians.matrices[:, rows, columns])
    history = replace(history, observations=())
    return replace(
        model,
        jacobian=jacobian,
        error=error,
        hessians=hessians,
        history=history,
        frame_quadratic=found,
    )


def carried(model: Model, point: Evaluation, doubt: float) -> Model | None:
    """The model at a point within its frame, if the fit there foresaw the point to within `doubt`.
    It then holds around that point too, and need not be measured again.
    """
    fit = model.frame_quadratic
    if not (fit and fit.centre is model.centre):
        return None
    position = fit.frame.inverse @ (point.x - model.x)
    if np.abs(position).max() > 1 or abs(model.weights @ fit.miss(point)) > doubt:
        return None
    fit = replace(fit, centre=point, slopes=fit.slopes + fit.curvatures @ position)
    jacobian = model.predict(point.x - model.x)[1]
    return replace(model, centre=point, jacobian=jacobian, frame_quadratic=fit)


def is_ill_conditioned(model: Model, subspace: Subspace) -> bool:
    reduced = subspace.mixed.T @ model.scaled_hessian() @ subspace.mixed
    balance = 1 / np.sqrt(np.abs(np.diag(reduced)) + TINY)
    eigenvalues = np.abs(np.linalg.eigvalsh(reduced * np.outer(balance, balance)))
    return bool(np.any(ILL_CONDITIONED * eigenvalues < eigenvalues.max(initial=0.0)))

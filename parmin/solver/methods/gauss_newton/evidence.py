"""The evidence that residuals give of a minimum.

The curvature of the residuals is measured along the directions in which it could matter. Then
whatever the model still promises, near or far, is put to the test.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from parmin.problem.arrays import TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.loss import Loss
from parmin.problem.objective import OBJECTIVE, with_objective
from parmin.problem.requests import Steps, both, evaluate
from parmin.solver.check.finding import Finding
from parmin.solver.check.probes import Probes
from parmin.solver.check.tolerance import assessed
from parmin.solver.methods.gauss_newton.directions import (
    doubtful_directions,
    probe_length,
)
from parmin.solver.methods.gauss_newton.merit import Composite
from parmin.solver.methods.gauss_newton.model import MOST_VALUES, Surrogate
from parmin.solver.methods.gauss_newton.program import Step
from parmin.solver.methods.gauss_newton.subproblem import Subproblem
from parmin.solver.parts.stacking import stacked

ALWAYS_CHECKED, ITERATIONS = 12, 6
"""So many directions are checked, or more if it takes no longer than so many Jacobians."""
MOST_FAILED = 0.25
"""With a larger share of its points missing, the curvature does not count as measured."""
FLATTEST, FAR = 3, (0.03, 0.3)
"""So many directions are also probed at these lengths, which shows an inflection."""
NEAR = 0.03
"""A gain within this radius must be shown to be none. Further off, the model may well be wrong."""
RADII = (0.3, 3.0, 100.0, 1e6)
"""Within these, its promises are only tried."""
FAINT = 1e-7
"""A variable with less than this share of the effect may be in the wrong unit altogether."""


class ResidualEvidence:
    def __init__(self, probes: Probes, surrogate: Surrogate, merit: Composite) -> None:
        self.surrogate = surrogate
        """With what has been measured."""
        self._probes, self._plan, self._point = probes, probes.plan, probes.model.centre
        self._known, self._merit = surrogate.linearization, merit
        self._allowed = probes.tolerance.distant + merit.noise(probes.tolerance, probes.model)

    def gather(self, samples: list[Evaluation]) -> Steps[Finding]:
        """`samples` are those of `sample_points`."""
        probes, known, model = self._probes, self._known, self._probes.model
        near = self._subproblem.solve(NEAR)
        if self._gains(near.merit):
            better = yield from self._tested(self._minima())
            near = self._subproblem.solve(NEAR)
            if better or self._gains(near.merit):
                return Finding(model, better=better)

        # A direction that rises within the tolerance may be flat only here, as at an inflection.
        level = self._allowed / (NEAR / 10) ** 2
        doubtful = doubtful_directions(
            known, self._plan.box, self._multipliers(near), samples, level
        )
        checked, unfelt = doubtful[: self._affordable], np.flatnonzero(known.unfelt)
        short = probe_length(known) * checked
        stencil = [*short, *-short, *(a + b for a, b in combinations(short, 2))]
        (close, far), (_, acts) = yield from both(
            both(probes.sample(stencil), probes.sample(_both_ways(checked[:FLATTEST], FAR))),
            both(
                probes.take_together(known.is_level[OBJECTIVE] & known.is_level[-1]),
                probes.widen_inert(list(np.diag(NEAR / 4 * known.scale)[unfelt]), self._allowed),
            ),
        )
        self._learn(close)
        better = probes.best if probes.gain > self._allowed else None
        if not better:
            steps = [*self._minima(), *self._escapes(checked), *self._corrected(far)]
            better = yield from self._tested(steps)
        if better:
            return Finding(model, better=better)

        # What the probes have refuted, the model no longer promises.
        near, is_idle = self._subproblem.solve(NEAR), np.isinf(acts).all(axis=1)
        # A variable that acts only just beyond its differences is rounded on its way to the model.
        is_rounded = np.any((acts.min(axis=1, initial=np.inf) <= 4) & known.is_inert[unfelt])
        is_measured = sum(not each.ok for each in close) <= MOST_FAILED * len(close)
        gain = max(self._subproblem.origin.merit - near.merit, 0.0)
        weights = with_objective(1.0, near.multipliers[: len(model.values)])
        weights[model.centre.layout.is_ineq & (model.values > probes.tolerance.violation)] = 0.0
        model = replace(model, weights=weights)
        return Finding(
            model,
            is_confirmed=is_measured and not (is_rounded or self._gains(near.merit)),
            gain_left=gain,
            checked=len(checked),
            dimension=len(doubtful),
            idle=tuple(unfelt[is_idle].tolist()),
            assessment=assessed(self._plan, model, gain),
            gradient=model.gradient if model.centre.layout.loss.is_smooth else None,
            residual_jacobian=known.jacobian[model.centre.layout.size :],
        )

    @cached_property
    def _subproblem(self) -> Subproblem:
        return Subproblem.at(self.surrogate.model_at(self._point), self._merit, self._plan.box)

    def _learn(self, evaluations: list[Evaluation]) -> None:
        if evaluations:
            self.surrogate = self.surrogate.learned(self._point.x, (), evaluations)
            del self._subproblem

    def _gains(self, merit: float) -> bool:
        return self._merit.of(self._point) - merit > self._allowed

    def _best(self, evaluations: list[Evaluation]) -> Evaluation | None:
        best = min(evaluations, key=self._merit.of, default=self._point)
        return best if self._gains(self._merit.of(best)) else None

    def _tested(self, steps: list[Step]) -> Steps[Evaluation | None]:
        ends = (self._subproblem.end(self._plan, step) for step in steps if self._gains(step.merit))
        self._learn(tried := (yield from evaluate(ends)))
        return self._best(tried)

    def _multipliers(self, step: Step) -> Array:
        """The model may have been compressed, but only if its loss is smooth."""
        loss, size = self._point.layout.loss, self._point.layout.size
        own = loss.slopes(self._known.values[size:]) if loss.is_smooth else step.multipliers[size:]
        return np.r_[step.multipliers[:size], own]

    @property
    def _affordable(self) -> int:
        """A quadratic in k directions takes about k^2 / 2 points."""
        points = ITERATIONS * self._plan.rounds(len(self._point.x) + 1) * self._plan.n_workers
        points = min(max(points, ALWAYS_CHECKED**2 // 2), MOST_VALUES // len(self._known.values))
        return math.isqrt(2 * points)

    def _minima(self) -> list[Step]:
        """Of the model, within ever larger radii."""
        subproblem, steps = self._subproblem, [self._subproblem.solve(NEAR)]
        for radius in RADII:
            if steps[-1].is_limited:
                steps.append(subproblem.solve(radius, steps[-1]))
        if self._known.shares.min() < FAINT:
            undamped = replace(subproblem.linear(), flattest=FAINT**4)
            steps += [undamped.solve(radius, iterations=1) for radius in (RADII[-1], FAINT**-2)]
        return steps

    def _escapes(self, directions: Array) -> Iterator[Step]:
        """The minima either way along the most negative curvature, which no slope leads to."""
        subproblem, model = self._subproblem, self._subproblem.model
        if not len(directions):
            return
        near, basis = subproblem.solve(NEAR), np.linalg.qr((directions / model.scale).T).Q
        hessian = basis.T @ model.curvature.combined(near.multipliers) @ basis
        if model.layout.loss is Loss.SQUARES:
            slopes = model.jacobian[model.layout.size :] @ basis
            hessian += 2 * slopes.T @ slopes
        curvatures, vectors = np.linalg.eigh(hessian)
        if curvatures[0] < 0:
            for start in _both_ways([basis @ vectors[:, 0]], (NEAR / 10, *FAR)):
                yield subproblem.solve(
                    float(np.linalg.norm(start)), subproblem.step_to(start, near)
                )

    def _corrected(self, probes: list[Evaluation]) -> Iterator[Step]:
        """Each probe, led back to the floor of a valley that has curved away from it."""
        model, room = self._subproblem.model, self._subproblem.room
        for probe in () if self.surrogate.is_large else probes:
            if not self.surrogate.is_wild(probe):
                position = (probe.x - model.x) / model.scale
                there = replace(
                    model, centre=probe, values=stacked(probe), jacobian=model.jacobian_at(position)
                )
                radius = float(np.linalg.norm(position)) / 3 + math.sqrt(TINY)
                step = Subproblem.at(there.linear(), self._merit, self._plan.box).solve(
                    radius, iterations=1
                )
                yield replace(step, position=room.clip(position + step.position))


def _both_ways(directions: Iterable[Array], lengths: Iterable[float]) -> list[Array]:
    return [sign * length * each for each in directions for length in lengths for sign in (1, -1)]

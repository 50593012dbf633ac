"""The check of a fit's minimum.

The Jacobian alone proves a rise along its stiff directions. Along the others the curvature of the
residuals decides, so it is measured there. Then whatever the model still promises, near or far,
is put to the test.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from parmin.algebra.projection import projected
from parmin.models.linearization import stacked
from parmin.models.residual_model import MOST_VALUES, Surrogate
from parmin.problem.arrays import TINY, Array, Indices, Mask, unit_rows
from parmin.problem.evaluation import Evaluation
from parmin.problem.loss import Loss
from parmin.problem.objective import CONSTRAINTS
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate
from parmin.steps.merit.composite import Composite
from parmin.steps.residual_subproblem import Step, Subproblem
from parmin.termination.fit_tolerance import FitTolerance
from parmin.termination.tolerance import NOISE_ALLOWED

SAMPLES = 3
"""Random directions that tell how large the curvature of the residuals can be."""
SAFETY = 10
ALWAYS_CHECKED, ITERATIONS = 12, 6
"""So many directions are checked, or more if it takes no longer than so many Jacobians."""
FLATTEST, FAR = 3, (0.03, 0.3)
"""So many directions are also probed at these lengths, which shows an inflection."""
WIDENING = (0.03, 0.3, 3.0, 100.0, 1e4)
"""The multiples of its scale that a variable without a slope is moved by."""
RADII = (0.03, 0.3, 3.0, 100.0, 1e6)
"""A gain within the first must be shown to be none. Further off, the model may well be wrong."""
FAINT = 1e-7
"""A variable with less than this share of the effect may be in the wrong unit altogether."""
AT_KINK = 1e-6


@dataclass(frozen=True, eq=False)
class FitFinding:
    surrogate: Surrogate
    """With what was measured."""
    better: Evaluation | None = None
    confirmed: bool = False
    multipliers: Array | None = None
    gain_left: float = 0.0
    checked: int = 0
    doubtful: int = 0
    idle: tuple[int, ...] = ()
    """The variables that have no effect nearby."""


def sample_points(plan: Plan, surrogate: Surrogate, x: Array) -> list[Array]:
    """What the check of x needs first beside central differences, for a method to send ahead."""
    known, scale = surrogate.linearization, surrogate.linearization.balanced_at(x)
    directions = unit_rows(plan.random().standard_normal((SAMPLES * (len(x) > 1), len(x))))
    steps = _length(known.relative_noise) * directions * scale
    steps = np.where(plan.box.clip(x + steps) == x + steps, steps, -steps)
    return [projected(plan, plan.box.clip(x + step), scale) for step in steps]


def _length(relative_noise: float) -> float:
    """For second differences. A power of ten, so that points sent ahead are the ones wanted."""
    return float(10 ** np.clip(np.round(np.log10(relative_noise) / 4) + 1, -3, -1))


def examine_fit(
    plan: Plan, surrogate: Surrogate, merit: Composite, point: Evaluation, ahead: list[Evaluation]
) -> Steps[FitFinding]:
    """`ahead` are the `sample_points`, if they went along with central differences at the point."""
    known, samples = surrogate.linearization, ahead
    if not (known.centre is point and known.is_central):
        (known, second), samples = yield from both(
            known.measured(point, known.stencil(plan, point.x, 2)),
            evaluate(sample_points(plan, surrogate, point.x), derivatives=False),
        )
        surrogate = surrogate.learned(point.x, [known], samples, [second])
    if np.any(known.reach >= known.scale / 2):
        return FitFinding(surrogate)
    check = _Check(plan, surrogate, merit, point, FitTolerance.at(plan.tol, known, point, merit))
    return (yield from check.run([each for each in samples if each.ok]))


@dataclass(eq=False)
class _Check:
    plan: Plan
    surrogate: Surrogate
    merit: Composite
    point: Evaluation
    tolerance: FitTolerance

    def run(self, samples: list[Evaluation]) -> Steps[FitFinding]:
        near = (subproblem := self._subproblem()).solve(RADII[0])
        checked = doubtful = np.zeros((0, len(self.point.x)))
        probes: list[Evaluation] = []
        idle: tuple[int, ...] | None = ()
        if is_level := self._gain(near.merit) <= self.tolerance.allowed:
            doubtful = self._doubtful(self._multipliers(near), samples)
            checked = doubtful[: self._affordable]
            probes, idle = yield from self._probe(checked)

        subproblem, tried = self._subproblem() if len(probes) else subproblem, probes
        steps = self._promising(subproblem, checked, probes)
        if self._gain(min(map(self.merit.of, probes), default=np.inf)) <= self.tolerance.allowed:
            worthy = [step for step in steps if self._gain(step.merit) > self.tolerance.allowed]
            worthy = sorted(worthy, key=lambda step: step.length)[: max(self.plan.n_workers, 8)]
            tried = yield from evaluate(subproblem.end(self.plan, step) for step in worthy)
            self.surrogate = (
                self.surrogate.learned(self.point.x, (), tried) if tried else self.surrogate
            )
        best = min(tried, key=self.merit.of, default=self.point)
        if self._gain(self.merit.of(best)) > self.tolerance.allowed:
            return FitFinding(self.surrogate, best)
        # What the probes have refuted, the model no longer promises.
        left = self._gain(self._subproblem().solve(RADII[0]).merit if tried else steps[0].merit)
        return FitFinding(
            self.surrogate,
            confirmed=is_level and idle is not None and left <= self.tolerance.allowed,
            multipliers=self._multipliers(steps[0]),
            gain_left=max(left, 0.0),
            checked=len(checked),
            doubtful=len(doubtful),
            idle=idle or (),
        )

    def _subproblem(self) -> Subproblem:
        return Subproblem.at(self.surrogate.model_at(self.point), self.merit, self.plan.box)

    def _gain(self, merit: float) -> float:
        return self.merit.of(self.point) - merit

    def _multipliers(self, step: Step) -> Array:
        """The model may have been compressed, but only if its loss is smooth."""
        loss, size = self.point.layout.loss, self.point.layout.size
        own = loss.slopes(stacked(self.point)[size:]) if loss.is_smooth else step.multipliers[size:]
        return np.r_[step.multipliers[:size], own]

    @property
    def _affordable(self) -> int:
        points = ITERATIONS * self.plan.rounds(len(self.point.x) + 1) * self.plan.n_workers
        storable = MOST_VALUES / len(self.surrogate.linearization.values)
        return int(min(max(np.sqrt(2 * points), ALWAYS_CHECKED), np.sqrt(2 * storable)))

    def _doubtful(self, multipliers: Array, samples: list[Evaluation]) -> Array:
        """The directions, flattest first, in which curvature could outweigh the Jacobian's rise."""
        known = self.surrogate.linearization
        sampled, scale = known.departures(samples), known.balanced_at(self.point.x)
        bends = np.abs(sampled.values @ multipliers) / np.sum((sampled.left / scale) ** 2, axis=1)
        # Along a random direction, a matrix shows about one in n of its norm.
        largest = len(scale) * bends.max() if len(bends) > 1 else np.inf
        # A direction that gains next to nothing may also be flat only here, as at an inflection.
        level = self.tolerance.allowed / (FAR[0] / SAFETY) ** 2
        stiffness, vectors = np.linalg.eigh(self._stiffness(multipliers))
        directions = vectors.T[stiffness <= max(SAFETY * largest, level)] * scale
        return unit_rows(directions / known.scale) * known.scale

    def _stiffness(self, multipliers: Array) -> Array:
        """The curvature that the slopes alone give the merit, with kinks smeared a little."""
        known, layout, box = self.surrogate.linearization, self.point.layout, self.plan.box
        x, size = self.point.x, layout.size
        jacobian = known.jacobian * known.balanced_at(x)
        slopes, residuals, own = jacobian[size:], known.values[size:], multipliers[size:]
        smooth = kinks = slopes[:0]
        if layout.loss is Loss.ABSOLUTE:
            at_kink = np.abs(residuals) <= AT_KINK * np.linalg.norm(slopes, axis=1)
            kinks = ((1 - np.abs(own))[:, None] * slopes)[at_kink]
        elif layout.loss is Loss.MAX:
            kinks = own[:, None] * slopes - np.outer(np.abs(own), own @ slopes)
        else:
            smooth = slopes if layout.loss is Loss.SQUARES else slopes[np.abs(residuals) < 1]
        held = np.diag(multipliers @ jacobian)[box.blocks(x, multipliers @ jacobian)]
        kinks = np.vstack([kinks, (multipliers[:size, None] * jacobian[:size])[CONSTRAINTS], held])
        smeared = kinks.T @ unit_rows(kinks) / _length(known.relative_noise)
        return 2 * smooth.T @ smooth + smeared

    def _probe(self, directions: Array) -> Steps[tuple[list[Evaluation], tuple[int, ...] | None]]:
        """Measure a quadratic on these directions, and look further along the flattest, and along
        each variable that has no slope. Returns the probes, and the variables that are idle; None
        if one is only rounded on its way to the model.
        """
        known, x = self.surrogate.linearization, self.point.x
        short = _length(known.relative_noise) * directions
        close = [*short, *-short, *(one + other for one, other in combinations(short, 2))]
        far = [sign * t * each for each in directions[:FLATTEST] for t in FAR for sign in (1, -1)]
        unfelt = np.flatnonzero(known.unfelt)
        axes = np.diag(known.scale)[unfelt]
        wide = [sign * t * axis for axis in axes for t in WIDENING for sign in (1, -1)]
        points = [
            projected(self.plan, self.plan.box.clip(x + step), known.scale)
            for step in close + far + wide
        ]
        probes = yield from evaluate(points, derivatives=False)
        if close:
            self.surrogate = self.surrogate.learned(x, (), probes[: len(close)])

        def is_same(probe: Evaluation) -> bool:
            change = known.grouped(stacked(probe) - known.values) if probe.ok else 0.0
            return bool(np.all(change <= 2 * NOISE_ALLOWED * known.noise))

        firsts = range(len(close) + len(far), len(probes), 2 * len(WIDENING))
        same = np.array([is_same(probes[k]) and is_same(probes[k + 1]) for k in firsts], bool)
        is_rounded = np.any(~same & ~known.slopes[:, unfelt].any(axis=0) & ~self._is_curved(unfelt))
        return probes[len(close) :], None if is_rounded else tuple(unfelt[same].tolist())

    def _is_curved(self, variables: Indices) -> Mask:
        """Whether these variables have changed the outputs in their latest central difference."""
        measured = self.surrogate.measurements
        alone = (np.count_nonzero(measured.left, axis=1) == 1) & measured.values.any(axis=1)
        alone &= np.all(measured.left == measured.right, axis=1) & np.all(
            measured.where == self.point.x, axis=1
        )
        return measured.left[alone][:, variables].any(axis=0)

    def _promising(
        self, subproblem: Subproblem, directions: Array, probes: list[Evaluation]
    ) -> list[Step]:
        """The model's minima within each radius; from the most negative curvature, which they miss
        at a saddle; and from the probes, once those are led back to the floor of their valley.
        """
        model, steps = subproblem.model, [subproblem.solve(RADII[0])]
        for radius in RADII[1:]:
            if steps[-1].is_limited:
                steps.append(subproblem.solve(radius, steps[-1]))
        if self.surrogate.linearization.shares.min() < FAINT:
            undamped = replace(subproblem, model=model.linear(), flattest=FAINT**4)
            steps += [undamped.solve(radius, iterations=1) for radius in (RADII[-1], FAINT**-2)]
        if len(directions):
            basis = np.linalg.qr((directions / model.scale).T).Q
            hessian = model.curvature.combined(steps[0].multipliers)
            if model.layout.loss is Loss.SQUARES:
                hessian = (
                    hessian
                    + 2
                    * model.jacobian[model.layout.size :].T
                    @ model.jacobian[model.layout.size :]
                )
            curvatures, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
            for radius in (RADII[0] / 10, *RADII[:2]) if curvatures[0] < 0 else ():
                starts = (sign * radius * basis @ vectors[:, 0] for sign in (1, -1))
                steps += [
                    subproblem.solve(radius, subproblem.step_to(each, steps[0])) for each in starts
                ]
        for probe in probes[: 2 * len(FAR) * FLATTEST * (not model.is_large)]:
            if not self.surrogate.is_wild(probe) and (probe.x != model.x).any():
                steps.append(self._corrected(subproblem, probe))
        return steps

    def _corrected(self, subproblem: Subproblem, probe: Evaluation) -> Step:
        model, position = subproblem.model, (probe.x - self.point.x) / subproblem.model.scale
        if len(model.values) != len(values := stacked(probe)):
            return subproblem.origin
        there = replace(model, centre=probe, values=values, jacobian=model.jacobian_at(position))
        step = Subproblem.at(there.linear(), self.merit, self.plan.box).solve(
            float(np.linalg.norm(position)) / 3 + TINY, iterations=1
        )
        return replace(step, position=subproblem.room.clip(position + step.position))

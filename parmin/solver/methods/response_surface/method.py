"""A response-surface method, for outputs whose noise hides the differences over a short step.

After Box and Wilson (1951): sample a region, fit a polynomial, and move to where that is lowest.
Here the region is an ellipsoid that takes the shape of the valley, wide enough for the objective
to height well above its noise. Each batch holds three steps of different lengths, and the samples
around the middle one.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE, lagrangian_weights
from parmin.problem.requests import Steps, both, is_late
from parmin.problem.results import Assessment, Iterate
from parmin.solver.check.finding import Finding
from parmin.solver.check.infeasibility import is_clearly_violated
from parmin.solver.check.kkt import assess
from parmin.solver.check.probes import Probes
from parmin.solver.check.tolerance import NOISE_ALLOWED, Tolerance, assessed
from parmin.solver.methods.method import LocalMethod, Report, Trouble
from parmin.solver.methods.response_surface.evidence import (
    Standstill,
    abrupt_steps,
    flat_steps,
    gain_at_most,
    gain_left,
    holds,
    is_level,
    restored,
    unlike_beyond,
)
from parmin.solver.methods.response_surface.experiment import Batch, Experiment, Regression
from parmin.solver.methods.response_surface.region import Ellipsoid, Reach, directions
from parmin.solver.methods.response_surface.steps import Candidates, candidate_steps, cures
from parmin.solver.methods.response_surface.subproblem import Multipliers, SurfaceProblem
from parmin.solver.parts.merit.penalties import ExactPenalty, even_weights
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.replicates import FEWEST, estimated

CLEARLY = 3.0
"""A fit is taken around a new point only if that is lower by so many times the noise."""
WORST = 3.0
"""A sample that is far higher than the fit halves the region in its direction, and no more."""
FAILED = 1.0
"""One that fails counts for less, since failures may strike at random."""


class ResponseSurface(LocalMethod):
    needs_smoothness = False

    def begin(self) -> Steps[Report]:
        plan, model = self.plan, self.model
        self.assessment: Assessment = assess(plan, model)
        self.centre, self.values = model.centre, model.values
        """Where the run stands, and the best guess at the true outputs there."""
        self.experiment = Experiment(plan, model, self.setup.replicates)
        self.directions = directions(len(model.x), plan.random())
        self.standstill = Standstill(len(model.x), self.experiment.size)
        even = even_weights(model.units)
        multipliers = Multipliers(self.assessment.multipliers, np.zeros(len(model.x)))
        self.candidates = Candidates(
            [], ExactPenalty(model.centre.layout, even), multipliers, 0.0, 0 * even
        )
        self.trials: list[Array] = []
        self.reach = Reach()
        self.region = Ellipsoid.first(plan, model, self.height)
        yield from ()
        return Report(model, self.assessment, np.inf)

    @property
    def noise(self) -> Array:
        return self.experiment.noise.at(self.values)

    @property
    def resolution(self) -> float:
        """The least change in the objective that matters."""
        weights = np.abs(lagrangian_weights(self.candidates.multipliers.outputs))
        return max(float(weights @ self.noise), Tolerance.at(self.plan.tol, self.model).close)

    @property
    def height(self) -> float:
        return self.reach.height(self.resolution, self.candidates.promised)

    def step(self) -> Steps[Report]:
        # Sample the region, and report the centre by samples that had no part in choosing it.
        focus = self.trials[1] if self.trials else self.centre.x
        positions = islice(self.directions, self.experiment.room(len(self.trials)))
        spread = [self.region.folded(self.plan, focus, z) for z in positions]
        batch = yield from self.experiment.run(self.centre, self.trials, focus, spread)
        iterate = estimated(self._iterate(), batch.repeats) if batch.repeats else None

        # Fit the surface, and move to the point of the batch that is lowest without its noise.
        fit = self.experiment.fit(batch, self._origin(batch), self.region.positions)
        too_wide = self._move(batch, fit)
        badness = np.array([self._badness(each, fit) for each in batch.spread])

        # Plan the next steps on the surface.
        problem = SurfaceProblem(
            fit.surface,
            fit.positions[self.centre],
            self.values,
            self.noise,
            self.centre.layout,
            self.region.axes,
            self.plan.box.steps(self.centre.x, np.full(len(focus), np.inf)),
            self.resolution,
            self.height,
        )
        self.candidates = candidate_steps(problem, self.reach.radii, self.candidates)
        self.trials = [
            self.region.reached(self.plan, self.centre.x, z) for z in self.candidates.steps
        ]
        self.problem, self.measured = problem, self.region
        self.model = self._as_model()
        self.assessment = assessed(self.plan, self.model, self.candidates.promised)
        if not self.setup.replicates.is_random:
            iterate = self._iterate()

        # Shape the region by the surface's curvature, and away from where that did not hold.
        curvature = problem.curvature(self.candidates.multipliers, averaged=True)
        region = self.region.fitting(curvature / (2 * self.height), self.centre.x)
        settled = self.reach.is_whole and self.region.resembles(region, holds(problem))
        region = region.avoiding(np.array(spread) - focus, badness)
        self.region = region.halved() if too_wide else region

        gain = gain_left(problem, self.candidates)
        self.standstill.note(self.candidates.merit, self.values, gain, problem.resolution, settled)
        is_due = self.standstill.is_minimum
        return Report(self.model, self.assessment, gain, iterate, is_due, self._trouble())

    def evidence(self, probes: Probes) -> Steps[Finding]:
        """Try far steps and short ones. A region that shows only noise is widened first."""
        problem, region, n = self.problem, self.measured, len(self.centre.x)
        if is_level(problem.surface):
            unlike = yield from unlike_beyond(probes, problem.surface)
            for each in unlike:
                self.region = self.region.spanning(each.x - self.centre.x)
            lower = [each for each in unlike if each.fun < self.values[OBJECTIVE]]
            better = min(lower, key=lambda each: each.fun, default=None)
            return Finding(self.model, not unlike, better, idle=tuple(range(n)))

        _, abrupt = yield from both(
            probes.take(flat_steps(problem, region, self.candidates)),
            abrupt_steps(self.plan, problem, region, self.candidates, self.centre.x),
        )
        luck = self.values[OBJECTIVE] - self.centre.fun
        if probes.best and probes.gain + luck > NOISE_ALLOWED * problem.resolution:
            return Finding(self.model, better=probes.best)
        if abrupt:
            self.region, self.trials = self.region.narrowed(np.array(abrupt)), []
            self.standstill = Standstill(n, self.experiment.size)
            return Finding(self.model)

        found = yield from restored(probes, problem, region, self.centre)
        is_whole = len(problem.surface.positions) >= (n + 1) * (n + 2) // 2
        return Finding(
            replace(self.model, centre=found or self.model.centre),
            is_confirmed=found is not None,
            gain_left=gain_left(problem, self.candidates),
            gain_at_most=gain_at_most(problem, self.candidates),
            checked=n * is_whole,
            dimension=n,
            gradient=self.model.gradient,
        )

    def resume(self, finding: Finding) -> Steps[None]:
        if better := finding.better:
            self.region = self.region.spanning(better.x - self.centre.x)
            self.centre, self.values, self.trials = better, better.values, []
        if finding.noise is not None:
            self.experiment.noise.restart(self.values, finding.noise, times=FEWEST // 2)
        yield from ()

    def is_drowned(self, report: Report) -> bool:
        return False

    def _iterate(self) -> Iterate:
        noise = float(self.experiment.noise.at_most(self.values)[OBJECTIVE])
        return Iterate(self.centre, self.assessment, noise=noise)

    def _as_model(self) -> Model:
        problem, region = self.problem, self.region
        weights = lagrangian_weights(self.candidates.multipliers.outputs)
        hessian = region.slopes(region.slopes(problem.surface.hessian(problem.centre, weights)).T)
        centre, jacobian = self.centre, region.slopes(problem.jacobian)
        model = self.setup.first.summing_up(centre, jacobian, hessian, region.scaling, self.noise)
        if self.setup.replicates.is_random:  # Each batch has measured it here.
            model = replace(model, noise_estimate=replace(model.noise_estimate, x=centre.x))
        return replace(model, weights=weights)

    def _trouble(self) -> Trouble | None:
        if not self.standstill.is_hopeless:
            return None
        is_violated = is_clearly_violated(self.model.centre, self.assessment)
        if is_violated and not cures(
            self.problem, self.candidates.steps[1], self.candidates.merit.weights
        ):
            return Trouble.INFEASIBLE
        return Trouble.STALLED

    def _origin(self, batch: Batch) -> Evaluation:
        merit = self.candidates.merit
        lowest = min(batch.points, key=lambda each: merit.at(each.values))
        is_lower = merit.at(lowest.values) < merit.at(self.values) - CLEARLY * self.resolution
        return lowest if is_lower else batch.centre

    def _move(self, batch: Batch, fit: Regression) -> bool:
        """Returns whether even short steps have failed, so that the region is too wide."""
        merit, resolution = self.candidates.merit, self.resolution
        here = merit.at(fit.smoothed[batch.centre])
        gains = {each: here - merit.at(fit.smoothed[each]) for each in batch.points}
        # Among many samples one is always lucky, and following it would drift along flat ground.
        self.centre = max(gains, key=lambda each: gains[each] - resolution * (each in batch.spread))
        self.values = fit.smoothed[self.centre]
        reached = [gains.get(each, -np.inf) for each in batch.trials]
        return self.reach.update(
            self.candidates.lengths, reached, self.candidates.promised, resolution
        )

    def _badness(self, sample: Evaluation, fit: Regression) -> float:
        if not sample.ok:
            return 0.0 if is_late(sample) else FAILED
        merit = self.candidates.merit
        expected = merit.at(fit.surface.values(fit.positions[sample]))
        usual = max(expected - merit.at(self.values), 0) + self.height
        return float(np.clip((merit.at(sample.values) - expected) / usual - 1, 0, WORST))

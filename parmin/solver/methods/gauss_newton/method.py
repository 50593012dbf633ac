"""The method of Gauss and Newton for any loss of residuals, with a quadratic model of each.

A round tries the model's minima within several radii, as many of them with their own Jacobian as
the workers allow. The run goes on from the point with the best prospect. That may lie higher than
the last; if the next round does not make up for it, the run goes back (a watchdog).
"""

from dataclasses import replace

import numpy as np

from parmin.problem.arrays import TINY, Array
from parmin.problem.box import Box
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE, with_objective
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate
from parmin.problem.results import Iterate
from parmin.solver.check.finding import Finding
from parmin.solver.check.kkt import assess
from parmin.solver.check.noise_dominance import COARSE
from parmin.solver.check.probes import Probes
from parmin.solver.check.roughness import Roughness, RoughnessWatch
from parmin.solver.check.tolerance import NOISE_ALLOWED, Tolerance, assessed
from parmin.solver.methods.gauss_newton.directions import is_kinked, sample_points
from parmin.solver.methods.gauss_newton.evidence import ResidualEvidence
from parmin.solver.methods.gauss_newton.linearization import first_linearization
from parmin.solver.methods.gauss_newton.merit import Composite
from parmin.solver.methods.gauss_newton.model import Surrogate
from parmin.solver.methods.gauss_newton.program import Step
from parmin.solver.methods.gauss_newton.steering import steered, usual_weights
from parmin.solver.methods.gauss_newton.subproblem import Subproblem
from parmin.solver.methods.gauss_newton.trial import try_steps
from parmin.solver.methods.method import LocalMethod, Report, Trouble
from parmin.solver.methods.progress import is_slow
from parmin.solver.parts.merit.penalties import ExactPenalty
from parmin.solver.parts.noise import NOISY, jitter
from parmin.solver.parts.quadratic.first_model import first_model
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.scaling import Scaling
from parmin.solver.parts.trust_region import TrustRegion

AIM = 1e-2
"""The share of the tolerance that a run aims at, so that the estimates have their digits too."""

LAST = 1e3
"""A step that promises less than this many times what is negligible is likely to be the last."""

PATIENCE = 6
"""Rounds in a row that may gain nothing. Each shrinks the radius at least fourfold."""

DOUBTS = 3
"""Checks that may neither confirm nor refute a point: one may mend the noise, one the model."""

ASIDE = 1e-3
"""In scales: the length of the first differences."""

LEAP = 1e8
"""In scales: the radius for outputs that seem linear. The floor of their valley may be so long."""

NEARER = 0.1
"""The share of its first scale from which a variable may step onto a bound at zero."""

FAINT_SHARE = 1e-3
"""Of the variation. The first differences cannot show the curvature of a variable with less."""

DROWNED, SETBACKS = 20, 2
"""In loud noise, regression takes over once a step promises less than so many times the noise, or
so many steps in a row have failed."""


class GaussNewton(LocalMethod):
    def begin(self) -> Steps[Report]:
        model, self._trail = self.model, list[Array]()
        self._jitters = model.is_noisy and (yield from _jitters(self.plan, model.centre))
        if self._drowns(model):
            return Report(model, assess(self.plan, model), np.inf, trouble=Trouble.NOISY_END)
        known, second = yield from first_linearization(self.plan, self.model, self.setup.neighbours)
        self._surrogate = Surrogate.first(known, second)
        self._best = self._base = known.centre
        """By the merit. Steps are taken from the base."""
        self._region = TrustRegion.of(self.plan, np.inf)
        self._merit = Composite(self._best.layout, usual_weights(known))
        self._retreat: tuple[Surrogate, TrustRegion] | None = None
        """How things stood at the best point, if the run has left it since the last gain."""
        self._samples: list[Evaluation] = []
        self._roughness = RoughnessWatch(eager=True)
        self._idle = self._doubts = 0
        self._trail, self._has_gained = [self._best.x], False
        self._weights, self._promised = self.model.weights, np.inf
        self._may_leap = not self.plan.is_cautious
        return self._report()

    def step(self) -> Steps[Report]:
        if self._doubts >= DOUBTS:
            return self._report(trouble=Trouble.STALLED)
        self.plan = self.plan.renewed()
        tolerance, known = Tolerance.at(self.plan.tol, self.model), self._surrogate.linearization
        subproblem = Subproblem.at(self._surrogate.model_at(self._base), self._merit, self._room)
        radius = LEAP if self._leaps else self._region.radius
        subproblem, step = steered(subproblem, radius, usual_weights(known), tolerance.violation)
        self._merit = subproblem.merit
        self._weights = with_objective(1.0, step.multipliers[: len(self._weights)])

        before, self._promised = self._promised, subproblem.origin.merit - step.merit
        noise = self._merit.noise(tolerance, self.model)
        aim = AIM * min(tolerance.distant, self.plan.tol * abs(self._best.fun)) + noise
        negligible = tolerance.distant + noise if is_slow(self._promised, before) else aim
        is_faint = self._promised < DROWNED * noise / NOISE_ALLOWED
        if (is_faint or self._idle >= SETBACKS) and self._drowns(self.model):
            return self._report(Trouble.NOISY_END)
        if self._promised > negligible and self._idle < PATIENCE:
            is_last = self._promised <= LAST * negligible or step.length <= self.plan.tol
            tried = yield from self._iterate(subproblem, step, is_last, aim)
            if (yield from self._has_met_kink(tried)):
                return self._report(Trouble.KINK)
        elif self._retreat:
            self._go_back(self._retreat)
        else:
            return (yield from self._at_rest())
        return self._report()

    def evidence(self, probes: Probes) -> Steps[Finding]:
        evidence = ResidualEvidence(probes, self._surrogate, self._merit)
        finding = yield from evidence.gather(self._samples)
        self._surrogate = evidence.surrogate
        return finding

    def resume(self, finding: Finding) -> Steps[None]:
        known, self._samples, self._idle = self._surrogate.linearization, [], 0
        self._region.reopen()
        if finding.better:
            # A small gain is likely to be the last, and the next check needs central differences.
            gain = self._merit.of(self._best) - self._merit.of(finding.better)
            is_last = gain < LAST * Tolerance.at(self.plan.tol, self.model).distant
            x = finding.better.x
            (known, second), self._samples = yield from both(
                known.at(self.plan, finding.better, 2 if is_last else 1),
                evaluate(sample_points(self.plan, known, x) if is_last else [], derivatives=False),
            )
            self._surrogate = self._surrogate.learned(x, [known], self._samples, [second])
            self._base = finding.better
            self._gain(finding.better)
        else:
            is_feasible = Tolerance.at(self.plan.tol, self.model).is_feasible(self._best)
            self._doubts += 1 if is_feasible else DOUBTS - 1
            # The caller's derivatives may be at fault, or noise that was not known.
            known = replace((yield from known.with_noise_measured(self.plan)), trusts_jac=False)
            self._surrogate = replace(self._surrogate, linearization=known)
        self._sum_up()

    def at_rest(self, report: Report) -> Steps[Report]:
        if self._retreat:
            self._go_back(self._retreat)
        return self._at_rest()

    def is_drowned(self, report: Report) -> bool:
        return self._drowns(report.model)

    def handed_over(self) -> Steps[Model]:
        """From an iterate some way from the best, since there a kink would pass for noise. Loud
        noise needs no such care, and the shape of the valley goes along.
        """
        if not self._trail:
            return self.model
        if self._drowns(self.model):
            return self._surrogate.linearization.with_whole_curvature(self.model)
        away = np.abs(np.array(self._trail) - self._best.x) / self.model.scale
        x: Array = self._trail[max(np.flatnonzero(away.max(axis=1) > ASIDE), default=0)]
        model = yield from first_model(self.plan, x)
        return model if isinstance(model, Model) else self.setup.first

    def _drowns(self, model: Model) -> bool:
        """Whether the loss has loud noise that regression can average away. Rounding it cannot."""
        noise = Tolerance.at(self.plan.tol, model).noticeable(model)
        averages = self._jitters or self.setup.replicates.is_random
        return bool(averages and noise > COARSE * abs(model.fun) and not model.centre.has_gradients)

    @property
    def _room(self) -> Box:
        """A model is often singular on a bound at zero, so no one step goes there from afar."""
        box, x, known = self.plan.box, self._base.x, self._surrogate.linearization
        is_far = (box.lower == 0) & (x > NEARER * known.scaling.least)
        if self._leaps:  # A faint variable seems linear whatever it is.
            is_far &= known.shares < FAINT_SHARE
        return Box(np.where(is_far, NEARER * x / 2, box.lower), box.upper)

    @property
    def _leaps(self) -> bool:
        return self._may_leap and self._surrogate.is_linear

    def _iterate(
        self, subproblem: Subproblem, step: Step, is_last: bool, aim: float
    ) -> Steps[list[Evaluation]]:
        plan, least, known = self.plan, self._merit.of(self._best), self._surrogate.linearization
        samples = sample_points(plan, known, subproblem.end(plan, step)) if is_last else None
        trial = yield from try_steps(
            plan, self._surrogate, subproblem, self._region, step, least, samples
        )
        merits, self._samples = trial.merits, trial.samples
        may_climb = not (self._retreat or is_last or self._surrogate.is_large)
        prospects = trial.prospects(plan) if may_climb else merits
        chosen = trial.preferred(prospects, least)

        self._idle = 0 if merits.min() < least - aim else self._idle + 1
        if merits.min() < least:
            self._gain(trial.tried[chosen if merits[chosen] < least else np.argmin(merits)])
        if prospects[chosen] < least:
            self._base = trial.tried[chosen]
            if merits[chosen] >= least:
                self._retreat = trial.surrogate_for(self._best), replace(self._region)
            self._surrogate, here = trial.surrogate_for(self._base), subproblem.origin.merit
            ratio = (here - prospects[chosen]) / max(here - trial.steps[chosen].merit, TINY)
            self._region.follow(trial.steps[chosen].length, ratio, is_first=not chosen)
        elif self._retreat:
            self._go_back(self._retreat)
        else:
            if not (self._leaps and step.length > self._region.radius):
                self._region.update([each.length for each in trial.steps], None, -np.inf)
            self._surrogate, self._may_leap = trial.surrogate_for(self._best), False
        return trial.tried

    def _has_met_kink(self, tried: list[Evaluation]) -> Steps[bool]:
        """In a constraint. Those of the residuals show at rest, and those of the loss are known."""
        if Trouble.KINK not in self.setup.handled or len(self._weights) == 1:
            return False
        merit = ExactPenalty(self._best.layout, self._merit.weights)
        model = replace(self.model, weights=with_objective(0.0, self._weights))
        return (
            yield from self._roughness.after(self.plan, model, merit, tried)
        ) is Roughness.KINKED

    def _go_back(self, retreat: tuple[Surrogate, TrustRegion]) -> None:
        self._surrogate, self._region = retreat
        self._base, self._retreat = self._best, None
        self._region.update([self._region.radius], None, -np.inf)

    def _gain(self, point: Evaluation) -> None:
        self._best, self._retreat, self._has_gained = point, None, True
        self._trail.append(point.x)

    def _at_rest(self) -> Steps[Report]:
        """The check needs central differences here, and a few samples of the curvature."""
        plan, best, known = self.plan, self._best, self._surrogate.linearization
        if known.is_noisy:
            known, second = yield from known.in_noise(plan, best)
            self._samples = yield from evaluate(sample_points(plan, known, best.x), False)
            self._surrogate = self._surrogate.learned(best.x, [known], self._samples, [second])
        elif not (np.array_equal(known.centre.x, best.x) and known.is_central and self._samples):
            (known, second), self._samples = yield from both(
                known.measured(best, known.stencil(plan, best.x, 2)),
                evaluate(sample_points(plan, known, best.x), derivatives=False),
            )
            self._surrogate = self._surrogate.learned(best.x, [known], self._samples, [second])
        report = self._report()
        if known.is_complete and report.assessment.feasible and not is_kinked(known, self._samples):
            return replace(report, is_due=True)
        yield from self.resume(Finding(self.model))
        return report

    def _sum_up(self) -> None:
        model = self._surrogate.linearization.as_model(self.setup.first, self._best)
        self.model = replace(model, weights=self._weights)

    def _report(self, trouble: Trouble | None = None) -> Report:
        self._sum_up()
        assessment = assessed(self.plan, self.model, self._promised)
        iterate = Iterate(self._best, assessment) if self._has_gained else None
        self._has_gained = False
        return Report(self.model, assessment, self._promised, iterate, trouble=trouble)


def _jitters(plan: Plan, start: Evaluation) -> Steps[bool]:
    noise = yield from jitter(plan, start, Scaling.first(plan, start.x).current)
    return bool(noise[OBJECTIVE] > NOISY * abs(start.fun))

"""The one loop: from a start to a verdict, through whichever methods its troubles call for."""

import math
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.box import Box
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE, with_objective
from parmin.problem.requests import Steps, watched
from parmin.problem.results import Assessment, Iterate, Status, Verdict
from parmin.solver.check import verdicts
from parmin.solver.check.examination import examine
from parmin.solver.check.finding import Finding
from parmin.solver.check.gradient import wrong_gradient
from parmin.solver.check.infeasibility import less_violated
from parmin.solver.check.kkt import assess, with_multipliers
from parmin.solver.check.noise_dominance import dominates
from parmin.solver.check.plateau import has_leapt_off, is_plateau
from parmin.solver.check.probes import Probes
from parmin.solver.check.unbounded import unboundedness
from parmin.solver.control.answer import answer
from parmin.solver.control.decades import Decades
from parmin.solver.control.edges import Edges
from parmin.solver.control.history import History
from parmin.solver.control.interior import InteriorPromise
from parmin.solver.control.patience import MATTERS, Patience
from parmin.solver.control.start import Start, opening
from parmin.solver.control.strategy import FOR_EDGES, FOR_KINKS, FOR_NOISE, FOR_RESIDUALS, Strategy
from parmin.solver.methods.method import LocalMethod, Report, Setup, Trouble
from parmin.solver.parts.neighbours import Neighbours
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.replicates import Replicates
from parmin.solver.parts.scaling import first_scales

TRAIL = 30
"""Jacobians that are kept for a method for kinks. Older ones are from too far away."""


@dataclass(eq=False)
class Course:
    """What all the descents of one solve share."""

    strategy: Strategy
    history: History
    origin: Array
    bounds: Box
    """Both are the caller's. A descent may have narrower bounds."""
    promise: InteriorPromise
    replicates: Replicates = field(default_factory=Replicates)
    is_logarithmic: bool = False
    """The control has changed the variables, and a problem that was convex may not be so now."""
    has_barrier: bool = False
    """The objective has turned up before an edge, so failures say nothing of the minimum."""


class Descent:
    """Once it has run, the rules for restarts read where and how it ended."""

    first: Model
    model: Model
    assessment: Assessment
    verdict: Verdict

    def __init__(self, course: Course, start: Start) -> None:
        self.course, self.start = course, start
        # The plan travels with every coarse task, and the earlier evaluations need not.
        self.plan = replace(start.plan, earlier=())
        self.method: str | None = None
        self.fault: str | None = None
        self.trouble: Trouble | None = None
        """If it has ended for want of a method that handles this."""
        self.edges, self._neighbours = Edges(self.plan, course.bounds), Neighbours()
        self.decades = Decades(self.plan, course.bounds, start.x)
        self._latest: Iterate | None = None
        self._patience = Patience(self.plan)
        self._trail: deque[tuple[Evaluation, Array]] = deque(maxlen=TRAIL)
        self.has_strayed: bool | None = None
        """It first came to rest on a plateau. Where it went on from there is a matter of chance."""
        self._was_due = False
        """The last report was due for a check, but not yet feasible."""

    def run(self) -> Steps[None]:
        self.verdict = yield from watched(self._run(), self._note)

    def _run(self) -> Steps[Verdict]:
        first = yield from opening(self.start.plan, self.start.x, self.course.history)
        if isinstance(first, Verdict):
            return first
        self.first = self.model = first
        self.assessment = assess(self.plan, first)
        scale = np.minimum(first_scales(self.plan.start, self.plan.box), first.scale)
        self.fault = yield from wrong_gradient(self.plan, first, scale)
        if self.fault:
            return verdicts.STALLED

        verdict = yield from self._through_methods()
        if verdict.status is not Status.BUDGET:
            self.fault = yield from wrong_gradient(self.plan, self.model, self.model.scale)
        return (yield from self.edges.judged(verdict, self.model.x))

    def _through_methods(self) -> Steps[Verdict]:
        strategy, model = self.course.strategy, self.first
        table = strategy.hand_overs(model.centre)
        self.method = table.first
        yield from self._record(Iterate(model.centre, self.assessment))
        while True:
            handled = table.handled(self.method)
            setup = Setup(
                self.plan,
                self.first,
                handled,
                self.course.replicates,
                self._neighbours,
                self.edges.blocked_step,
                tuple(self._trail),
            )
            method = strategy.constructor(self.method)(setup, model)
            outcome = yield from self._follow(method)
            if isinstance(outcome, Verdict):
                return outcome
            if outcome not in handled:
                self.trouble = outcome
                return self._given_up(outcome)
            self._patience.grant()
            self.method, model = table.next[self.method, outcome], (yield from method.handed_over())

    def _follow(self, method: LocalMethod) -> Steps[Verdict | Trouble]:
        report = yield from method.begin()
        while not (outcome := (yield from self._review(method, report))):
            if self.course.history.is_full:
                return verdicts.out_of_iterations(self.course.history.maxiter)
            if self._patience.is_exhausted and (
                outcome := (yield from self._last_chance(method, report))
            ):
                break
            report = yield from method.step()
        return outcome

    def _last_chance(self, method: LocalMethod, report: Report) -> Steps[Verdict | Trouble | None]:
        """The check alone may yet show a minimum, or find a gain that is worth going on for."""
        outcome = yield from self._review(method, (yield from method.at_rest(report)))
        if isinstance(outcome, Verdict):
            return outcome
        self._consider(method.model)
        if not self._patience.is_exhausted:
            return None
        # Methods for noise and kinks may succeed where a smooth one has crept.
        trouble = outcome if outcome is Trouble.NOISY_END else Trouble.KINK
        if trouble in method.setup.handled and not self._is_astray(method.model):
            return trouble
        allowance, rounds = self.assessment.allowance[OBJECTIVE], self._patience.idle_rounds
        verdict = verdicts.exhausted(MATTERS * allowance, rounds, report.promised)
        return replace(verdict, iterate=self._latest if self.course.replicates.is_random else None)

    def _review(self, method: LocalMethod, report: Report) -> Steps[Verdict | Trouble | None]:
        """None if the method is to go on."""
        self.model, self.assessment = report.model, report.assessment
        self._consider(self.model)
        if method.needs_smoothness:
            self._extend_trail(self.model)
        if report.iterate:
            yield from self._record(report.iterate)
            watches_edges = Trouble.EDGE in method.setup.handled and not self.course.has_barrier
            if watches_edges and (yield from self.edges.met(report.iterate.evaluation.x)):
                return Trouble.EDGE if self.edges.blocked_step is not None else verdicts.ON_EDGE
        if (yield from self.decades.call_for_restart(report, method.needs_smoothness)):
            return verdicts.STALLED

        is_feasible = self.assessment.feasible
        is_at_rest = report.is_due or report.trouble in (Trouble.STALLED, Trouble.INFEASIBLE)
        if is_feasible and (verdict := (yield from self._unboundedness(is_at_rest))):
            return verdict
        # Steps that stay just outside the constraints creep, and the check's probes may leap.
        creeps = self._was_due and method.needs_smoothness and not report.trouble
        self._was_due = report.is_due and not (is_feasible or creeps)
        if report.is_due and (is_feasible or creeps):
            if self.has_strayed is None:
                self.has_strayed = has_leapt_off(self.first, self.model)
            finding = yield from examine(self.probes(), method.evidence, self.course.replicates)
        elif report.trouble is Trouble.INFEASIBLE:
            finding = Finding(self.model, better=(yield from less_violated(self.probes())))
        else:
            is_drowned = report.trouble is Trouble.STALLED and method.is_drowned(report)
            return Trouble.NOISY_END if is_drowned else report.trouble
        # The check has measured the noise here, which may be less than the method had to assume.
        if method.is_drowned(replace(report, model=finding.model)):
            return Trouble.NOISY_END
        if finding.is_confirmed:
            return (yield from self._conclude(finding))
        yield from method.resume(finding)
        return None if finding.better else report.trouble

    def _consider(self, model: Model) -> None:
        """On a plateau small gains never end, and a restart with short steps is waiting."""
        allowance = self.assessment.allowance
        if is_astray := self._is_astray(model):
            allowance = with_objective(math.sqrt(self.plan.tol) * model.typical_fun, allowance)
        self._patience.consider(model.centre, allowance)
        if is_astray:
            self._patience.hurry()

    def _extend_trail(self, model: Model) -> None:
        is_new = not self._trail or self._trail[-1][0] is not model.centre
        if is_new and not model.unmeasured.any():
            self._trail.append((model.centre, model.jacobian))

    def _is_astray(self, model: Model) -> bool:
        return not self.plan.is_cautious and is_plateau(self.plan, self.first, model)

    def probes(self) -> Probes:
        return Probes.around(self.plan, self.model, self.assessment)

    def _unboundedness(self, is_at_rest: bool) -> Steps[Verdict | None]:
        verdict = yield from unboundedness(self.plan.box, self.first, self.model, is_at_rest)
        return verdict and replace(verdict, iterate=self._iterate_at(self.model.centre))

    def _conclude(self, finding: Finding) -> Steps[Verdict | Trouble]:
        self.model, self.assessment = finding.model, finding.assessment or self.assessment
        probes, course = self.probes(), self.course
        noise = probes.tolerance.noticeable(probes.model)
        checked = replace(
            self._iterate_at(self.model.centre), noise=noise, lower_bound=finding.lower_bound
        )
        if not (found := (yield from answer(probes, checked, course.promise, course.replicates))):
            return Trouble.STALLED if len(self.model.x) else (yield from self._refuted(checked))
        if not (self._latest and np.array_equal(found.evaluation.x, self._latest.evaluation.x)):
            yield from self._record(found, is_answer=True)
        return verdicts.concluded(self.plan, found, finding)

    def _refuted(self, checked: Iterate) -> Steps[Verdict]:
        """A point with no variable to move, whose constraints held by luck and not on average."""
        assessment = replace(self.assessment, feasible=False, allowance=0 * self.model.values)
        mean = yield from self.course.replicates.averaged(self.plan, checked)
        verdict = verdicts.infeasible(mean.evaluation, assessment)
        return replace(verdict, iterate=replace(mean, assessment=assessment))

    def _given_up(self, trouble: Trouble) -> Verdict:
        if trouble is Trouble.INFEASIBLE:
            verdict = verdicts.infeasible(self.model.centre, self.assessment)
            return replace(verdict, iterate=self._iterate_at(self.model.centre))
        if self.method == FOR_NOISE:
            return replace(verdicts.STALLED_IN_NOISE, iterate=self._latest)
        return verdicts.ON_EDGE if self.method == FOR_EDGES else verdicts.STALLED

    def _iterate_at(self, point: Evaluation) -> Iterate:
        parameter = self._latest.parameter if self._latest else None
        is_interior = self.course.promise.holds and not point.maxcv
        return Iterate(point, self.assessment, parameter, interior=is_interior, method=self.method)

    def _record(self, iterate: Iterate, is_answer: bool = False) -> Steps[None]:
        course, iterate = self.course, replace(iterate, method=self.method)
        # Under random error the lowest sample is merely the luckiest, which the run must know.
        if self._latest and dominates(with_multipliers(self.model, self.assessment)):
            yield from course.replicates.test(iterate.evaluation)
        if course.replicates.is_random and iterate.fun_error is None:
            noise = float(self.model.noise[OBJECTIVE])
            iterate = replace(iterate, noise=noise, fun_error=noise)

        if course.is_logarithmic and not is_answer:
            iterate = replace(iterate, lower_bound=None)
        must_gain = (
            self.method in (FOR_KINKS, FOR_NOISE, FOR_RESIDUALS, FOR_EDGES) and not is_answer
        )
        if admitted := course.promise.admitted(iterate, self.model, must_gain):
            self._latest = admitted
            yield from course.history.record(admitted)
        else:
            course.history.skip()

    def _note(self, evaluations: list[Evaluation]) -> None:
        self.edges.note(evaluations)
        self._neighbours.note(evaluations)
        self._patience.note(evaluations)

"""What the methods share that step on the quadratic model: `sqp`, and those of the papers.

Each defines `iterate`, which ends in `report`. Here they notice a minimum or trouble, and try a
fresh model before they give up.
"""

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.objective import OBJECTIVE
from parmin.problem.requests import Steps, both, evaluate
from parmin.problem.results import Iterate
from parmin.solver.check.curvature import DROWNED, by_curvature, is_due
from parmin.solver.check.duality import bound_at_minimum, dual_bound
from parmin.solver.check.finding import Finding
from parmin.solver.check.infeasibility import is_clearly_violated
from parmin.solver.check.jumps import JumpWatch
from parmin.solver.check.kkt import Conditions, assess, with_multipliers
from parmin.solver.check.noise_dominance import hides_slopes
from parmin.solver.check.probes import Probes
from parmin.solver.check.roughness import Roughness, is_on_kink
from parmin.solver.check.tolerance import Tolerance
from parmin.solver.methods.last_step import polished, tightened
from parmin.solver.methods.method import LocalMethod, Report, Setup, Trouble
from parmin.solver.methods.progress import Progress, is_slow
from parmin.solver.methods.restoration import restore
from parmin.solver.parts.merit.penalties import Infeasibility
from parmin.solver.parts.projection import projected
from parmin.solver.parts.quadratic.conjugate_frame import carried
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.quadratic.noise_estimation import recheck_noise
from parmin.solver.parts.quadratic.recentring import moved_to, rebuilt

REST = 3
"""Iterations after a check or a search for a kink, before another is worth its round."""

RECOVERIES = 3
"""A method that gets stuck this often is the wrong one, even if it gains a little each time."""

NOISIER = 3
"""Noise that proves this many times larger than was known explains why the method got stuck."""

CHANGED = 10
"""Once the objective has changed by this factor, nobody knows how its noise has."""

HELD_UP, FAINT = 0.7, 1e3
"""Unknown noise may be why a step promises this share of what the last one did, if that is less
than so many times the noise allowed."""


class SmoothMethod(LocalMethod):
    conditions: Conditions

    def __init__(self, setup: Setup, model: Model) -> None:
        super().__init__(setup, model)
        self._stand_at(model)
        self.idle = 0
        """The latest iterations in a row that did not move."""
        self._progress = Progress(self.plan.tol, len(model.x))
        self._since_check = self._since_kink_search = REST - 1
        self._promised, self._is_dual = math.inf, False
        self._jumps = JumpWatch()
        self._next_step: Array | None = None
        self._fun_at_noise: float | None = model.fun
        """The objective where the noise was last measured. None if that was near the end."""
        self._is_stuck = self._is_rough = self._has_recovered = self._is_carried = False
        self._recoveries: list[float] = []
        """The objective after each."""

    @abstractmethod
    def iterate(self) -> Steps[Report]:
        """One iteration from `self.model`, which the check may have revised since the last."""

    @abstractmethod
    def revise(self, afresh: bool) -> None:
        """`self.model` has changed. `afresh`: the method was stuck, so its state is suspect too."""

    def begin(self) -> Steps[Report]:
        report = yield from self.report(self.model, stuck=not len(self.model.x), promised=math.inf)
        return replace(report, iterate=None)

    def step(self) -> Steps[Report]:
        if self._is_carried:
            return self._check_again()
        return self._recover() if self._is_stuck else self.iterate()

    def report(
        self,
        model: Model,
        *,
        stuck: bool = False,
        roughness: Roughness = Roughness.SMOOTH,
        promised: float = 0.0,
        step: Array | None = None,
        parameter: float | None = None,
        dual: Array | None = None,
        iterations_left: int | None = None,
    ) -> Steps[Report]:
        """End an iteration at the model's centre.

        `stuck`: the method can do no more. `promised`: what it expects of its next `step`. `dual`:
        the slopes of its merit function, if it is a method that gives a lower bound.
        """
        model = yield from self._with_current_noise(model, promised)
        before, moved = self.model, model.length(model.x - self.model.x)
        self.idle = 0 if moved > model.resolution else self.idle + 1
        self._stand_at(model)
        self._since_check += 1
        self._since_kink_search += 1
        self._next_step, self._is_dual, self._has_recovered = step, dual is not None, False

        has_stalled = self._progress.has_stalled(model, self.conditions)
        self._is_rough = roughness is not Roughness.SMOOTH
        self._is_stuck = stuck or has_stalled or self._is_rough
        due = self._is_due(promised, moved if step is None else model.length(step))
        trouble = yield from self._trouble(roughness, due, before)
        if due and model.is_noisy and not (self.conditions.tight or trouble or self._is_dual):
            self._stand_at(model := (yield from tightened(self.plan, model, self.conditions)))

        bound = None if dual is None else dual_bound(self.plan, model, dual)
        iterate = Iterate(model.centre, self.conditions, parameter, bound, iterations_left)
        due = (due or self._is_stuck) and not (self._is_rough or trouble)
        return Report(model, self.conditions, promised, iterate, due, trouble)

    def evidence(self, probes: Probes) -> Steps[Finding]:
        """The method's own next step shares the check's rounds, since it may be the last."""
        plan, ahead = self.plan, self._points_ahead()
        finding, _ = yield from both(by_curvature(probes, self.conditions), evaluate(ahead))
        if not finding.is_confirmed:
            return finding
        model = yield from polished(plan, finding, ahead)
        conditions = assess(plan, model)
        # Feasibility is cheap to drive far below the tolerance, while the method still works.
        if not (conditions.tight or self._is_stuck or self._has_recovered):
            return replace(finding, is_confirmed=False)
        if not conditions.stationary:
            optimality = min(conditions.optimality, finding.gain_left / model.typical_fun)
            conditions = replace(conditions, optimality=optimality)
        finding = replace(finding, model=model, assessment=conditions, gradient=model.gradient)
        if self._is_dual and finding.is_complete:
            bound = bound_at_minimum(plan.box, model, conditions, finding.gain_left)
            finding = replace(finding, lower_bound=bound)
        return finding

    def resume(self, finding: Finding) -> Steps[None]:
        is_first, self._since_check = self._since_check > 0, 0
        self._stand_at(finding.model)
        if not finding.better:
            self._is_stuck |= finding.is_rough
            self.revise(afresh=False)
            return
        noise = Tolerance.at(self.plan.tol, self.model).noise
        if is_first and (near := carried(self.model, finding.better, noise)):
            self._stand_at(near)
            self._is_carried = not finding.is_rough
        elif moved := (yield from moved_to(self.plan, self.model, finding.better.x)):
            # An objective that has fallen, although it was level or rough, may be rounded.
            is_suspect = moved.is_level or finding.is_rough
            self._stand_at((yield from rebuilt(self.plan, moved)) if is_suspect else moved)
        self._go_on(afresh=self._is_stuck)

    def at_rest(self, report: Report) -> Steps[Report]:
        self._is_stuck = True
        yield from ()
        return Report(self.model, self.conditions, report.promised, None, True, Trouble.STALLED)

    def _check_again(self) -> Steps[Report]:
        """Differences through the noise would only blur what the check has just measured."""
        self._is_carried = False
        yield from ()
        return Report(self.model, self.conditions, 0.0, None, is_due=True)

    def _stand_at(self, model: Model) -> None:
        self.model, self.conditions = model, assess(self.plan, model)

    def _go_on(self, afresh: bool) -> None:
        self.idle, self._is_stuck, self._next_step = 0, False, None
        self._progress.forget()
        self.revise(afresh)

    def _is_due(self, promised: float, length: float) -> bool:
        """An early check pays if the method is slow, or if its next step can go along."""
        pays = is_slow(promised, self._promised) or self._next_step is not None
        early = pays and self._since_check >= REST
        self._promised = promised
        return is_due(self.plan, self.model, self.conditions, promised, length, early)

    def _with_current_noise(self, model: Model, promised: float) -> Steps[Model]:
        """The first estimate is from three points, far away. It is worth a round to renew it before
        it hands the run over, or once progress stops not far above it.
        """
        if not model.is_noisy or self._fun_at_noise is None:
            return model
        noise = Tolerance.at(self.plan.tol, with_multipliers(model, self.conditions)).noise
        is_held_up = max(HELD_UP * self._promised, DROWNED * noise) < promised < FAINT * noise
        smaller, larger = sorted([abs(model.fun), abs(self._fun_at_noise)])
        if not (is_held_up or (larger > CHANGED * smaller and hides_slopes(model))):
            return model
        self._fun_at_noise = None if is_held_up else model.fun
        testing = self.setup.replicates.test(model.centre)
        return (yield from both(recheck_noise(self.plan, model), testing))[0]

    def _trouble(self, roughness: Roughness, due: bool, before: Model) -> Steps[Trouble | None]:
        handled = self.setup.handled
        if Trouble.NOISY_SLOPES in handled and hides_slopes(self.model) and not self._persists():
            return Trouble.NOISY_SLOPES
        if Trouble.KINK not in handled:
            return None
        if roughness is Roughness.KINKED:
            return Trouble.KINK
        if not due and (yield from self._has_crossed_kink(before)):
            return Trouble.KINK
        if not due and self._suspects_kink():
            self._since_kink_search = 0
            if (yield from is_on_kink(self.plan, with_multipliers(self.model, self.conditions))):
                return Trouble.KINK
        return None

    def _has_crossed_kink(self, before: Model) -> Steps[bool]:
        model = with_multipliers(self.model, self.conditions)
        yield from self._jumps.after(self.plan, before, model)
        return self._jumps.has_found_kink

    def _suspects_kink(self) -> bool:
        """A method that does not look into its own failed steps shows a kink by creeping."""
        if self._since_kink_search < REST or not self._progress.creeps(self.model):
            return False
        self._since_kink_search = 0
        return True

    def _persists(self) -> bool:
        """Whether it goes on although regression would be quicker."""
        return False

    def _points_ahead(self) -> list[Array]:
        plan, model, step = self.plan, self.model, self._next_step
        if step is None or (model.length(step) <= plan.tol and self.conditions.polished):
            return []
        return [projected(plan, plan.box.move(model.x, step, 1.0), model.scale)]

    def _recover(self) -> Steps[Report]:
        """Doubt the model, and return to feasibility. Give up if that did not help before."""
        old = self.model
        self._stand_at((yield from rebuilt(self.plan, old)))
        is_noisier = self.model.is_noisy and bool(
            np.any(self.model.certain_noise > NOISIER * old.certain_noise)
        )
        due = self.conditions.feasible and (is_noisier or self.conditions.stationary)
        if not self.conditions.feasible:
            yield from self._restore()

        gained = min(self._recoveries[-1:], default=math.inf) - self.model.fun
        self._recoveries.append(self.model.fun)
        is_hopeful = gained > self.conditions.allowance[OBJECTIVE]
        is_hopeful &= (is_noisier or not self._is_rough) and len(self._recoveries) < RECOVERIES
        trouble = None if is_hopeful else Trouble.STALLED
        if is_clearly_violated(self.model.centre, self.conditions):
            trouble = Trouble.INFEASIBLE
        self._has_recovered = True
        self._go_on(afresh=True)
        return Report(self.model, self.conditions, math.inf, None, due, trouble)

    def _restore(self) -> Steps[None]:
        """The units of the start may by now hide one constraint behind another."""
        yield from self._restore_in(self.setup.first.units)
        if is_clearly_violated(self.model.centre, self.conditions):
            yield from self._restore_in(self.model.units)

    def _restore_in(self, units: Array) -> Steps[None]:
        merit = Infeasibility(self.model.centre.layout, units)
        self._stand_at((yield from restore(self.plan, self.model, merit)))

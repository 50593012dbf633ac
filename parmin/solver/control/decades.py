"""Noticing that the scales of the start no longer suit x, and which variables span decades."""

from dataclasses import replace

import numpy as np

from parmin.problem.arrays import ROUNDING, Array, Mask
from parmin.problem.box import Box
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, merge
from parmin.problem.scales import LOG, Scale
from parmin.solver.check.decades import (
    OUTGROWN,
    are_nonzero,
    dwarfed,
    is_misjudged,
    is_singular_at_zero,
)
from parmin.solver.check.kkt import with_multipliers
from parmin.solver.check.probes import Probes
from parmin.solver.control.start import Start
from parmin.solver.methods.method import Report, Trouble
from parmin.solver.parts.change_of_variables import ChangeOfVariables
from parmin.solver.parts.merit.penalties import ExactPenalty, even_weights
from parmin.solver.parts.quadratic.model import Model

PERSISTENT = 4
"""Steps in a row with a variable that is dwarfed by its scale, before that is looked into."""

SLOW = 6
"""Iterations, beside two for each variable, after which logarithms are worth a try."""

MOVED = 3
"""A positive variable has shown that ratios may matter once it has moved by this factor."""

LIFTED = 1e-2
"""In scales: where a variable that was on its bound starts again."""


class Decades:
    def __init__(self, plan: Plan, bounds: Box, first: Array) -> None:
        """`bounds` are the caller's, which an edge has not narrowed. A warm start's `first` point
        is not the plan's start, and the way between them is none of this run's.
        """
        self._first = first
        self._plan, self._bounds, box = plan, bounds, plan.box
        self._is_positive = (box.lower >= 0) & ~plan.is_log
        self._is_wide = self._is_positive & (box.lower > 0) & (box.upper > OUTGROWN * box.lower)
        self.restart: Start | None = None
        """Once the run should start again with new scales."""
        self._iterations = self._dwarfed = 0
        self._has_failed = self._has_rebounded = self._has_looked = False
        self._has_landed = np.zeros_like(self._is_positive)
        self._best: Model | None = None

    def call_for_restart(self, report: Report, is_smooth: bool) -> Steps[bool]:
        """After each report. Only a smooth method is slow for want of logarithms."""
        model = with_multipliers(report.model, report.assessment)
        start, spanning = np.abs(self._plan.start), self._spanning(model)
        # A start of this size has been tried, and would lead to the same scale again.
        tiny = dwarfed(model) & ((MOVED * np.abs(model.x) < start) | (start == 0))
        self._dwarfed = self._dwarfed + 1 if tiny.any() else 0
        if report.iterate or not self._best:
            self._note(model)

        is_slow = is_smooth and self._iterations > SLOW + 2 * len(model.x)
        # A steep bend among small values passes for a kink, or stalls the method.
        is_rough = is_smooth and report.trouble in (Trouble.STALLED, Trouble.KINK)
        is_lost = is_rough or (bool(report.trouble) and not report.assessment.feasible)
        plunged = tiny & (OUTGROWN**2 * np.abs(model.x) < start)
        is_plunge = self._dwarfed == 1 and bool(plunged.any())
        is_overdue = is_smooth and (self._dwarfed % PERSISTENT == 0 or is_plunge)
        # Bounds that span decades are the caller's own hint, so one bad step is proof enough.
        is_hinted = spanning & self._is_wide & np.isfinite(self._plan.box.upper)
        is_misled = is_smooth and self._has_failed and is_hinted.any()

        if is_misled and self._best:
            self.restart = self._in_logarithms(self._best, self._is_wide)
        elif is_smooth and (is_root := (yield from self._singular(report, is_rough))).any():
            self.restart = self._in_roots(model, is_root)
        elif (spanning.any() and (is_slow or is_lost) and not report.is_due) or (
            yield from self._is_tiny(report, tiny, is_overdue, is_slow)
        ):
            # A factor that creeps down through the decades is taken to be positive, for a while.
            is_creeping = plunged & ~self._plan.is_log & (is_slow and not report.is_due)
            is_log = is_creeping | (self._is_positive & (tiny | spanning | self._is_wide))
            is_log &= model.x > 0
            self.restart = self._in_logarithms(model, is_log)
        return self.restart is not None

    def _note(self, model: Model) -> None:
        """Whether the iterate is no better than the best, and has left a zero that it landed on."""
        if best := self._best:
            merit = ExactPenalty(model.centre.layout, even_weights(best.units))
            is_setback = merit.at(model.values) >= merit.at(best.values)
            self._iterations += 1
            self._has_failed |= is_setback
            self._has_rebounded |= bool(np.any(self._has_landed & (model.x > 0)))
            self._has_landed = self._is_positive & (model.x == 0) & (self._plan.start > 0)
        self._best = best if best and is_setback else model

    def _spanning(self, model: Model) -> Mask:
        """The positive variables that have moved by a large factor. One that falls towards a bound
        at zero may just be on its way there.
        """
        start, x = self._first, model.x
        has_moved = (x > MOVED * start) | (self._is_wide & (MOVED * x < start))
        return self._is_positive & (start > 0) & has_moved

    def _singular(self, report: Report, is_rough: bool) -> Steps[Mask]:
        """The variables whose slope is infinite at zero. Those that are there are looked at
        together, and once. Only if that finds any is each variable worth a look of its own.
        """
        found = np.zeros_like(self._has_landed)
        is_suspect = (self._has_rebounded and self._has_failed) or is_rough
        if self._has_looked or not (is_suspect and self._has_landed.any()):
            return found
        self._has_looked = True
        probes = Probes.around(self._plan, report.model, report.assessment)
        if (yield from is_singular_at_zero(probes, self._has_landed)):
            may_be = self._is_positive & (self._bounds.lower == 0) & (self._plan.box.lower == 0)
            alone = np.eye(len(found), dtype=bool)[may_be]
            found[may_be] = yield from merge(is_singular_at_zero(probes, each) for each in alone)
        return found

    def _in_logarithms(self, model: Model, is_log: Mask) -> Start:
        x = self._lifted(model, is_log)
        # What rounding has left of a zero suggests no scale.
        typical = np.where(~is_log & (np.abs(x) < ROUNDING * model.scale), 0.0, x)
        scales: list[Scale] = [LOG if each else None for each in is_log]
        lower = np.where(is_log, np.maximum(self._bounds.lower, 0.0), self._bounds.lower)
        box = Box(lower, self._bounds.upper)
        change = ChangeOfVariables.of(scales, typical, box) if is_log.any() else None
        return Start(replace(self._plan, start=typical), x, change=change)

    def _in_roots(self, model: Model, is_root: Mask) -> Start:
        """In these x ln x is all but a parabola, where a logarithm would take a step a decade."""
        typical = np.where(is_root, model.scale, self._plan.start)
        change = ChangeOfVariables.of([None] * len(typical), typical, self._bounds)
        x = self._lifted(model, is_root)
        return Start(replace(self._plan, start=typical), x, change=change.with_roots(is_root))

    def _lifted(self, model: Model, variables: Mask) -> Array:
        """One that a step has thrown onto its bound would have no slope after the change."""
        box, lifted = self._plan.box, np.maximum(model.x, LIFTED * model.scale)
        is_thrown = variables & (model.x == box.lower) & ~dwarfed(model)
        return box.clip(np.where(is_thrown, lifted, model.x))

    def _is_tiny(self, report: Report, tiny: Mask, is_overdue: bool, is_slow: bool) -> Steps[bool]:
        """Such variables slow a method down, and may void its check unless a bound holds them."""
        if not (tiny.any() and (is_overdue or report.is_due or report.trouble)):
            return False
        box, x = self._plan.box, report.model.x
        probes = Probes.around(self._plan, report.model, report.assessment)
        if report.is_due:
            tiny = tiny & (box.clearance(x) > 0) & is_misjudged(probes)
        elif report.trouble is Trouble.NOISY_SLOPES:
            # Only a far smaller variable bends so sharply that it passes for noise.
            tiny = tiny & (OUTGROWN**2 * np.abs(x) < report.model.scale)
        elif not (report.trouble or is_slow):
            # Only logarithms make up for the curvature that is lost.
            tiny = tiny & self._is_positive
        if np.any(tiny & (x > 0) & (box.lower > x / 10)):
            return True
        return bool(tiny.any()) and (yield from are_nonzero(probes, tiny))

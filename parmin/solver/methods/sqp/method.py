"""Sequential quadratic programming: the multiplier method with second-order updates.

Each iteration minimizes the model of the outputs under its own constraints, which gives a step and
new multipliers at once. The step goes out in one round with the stencil for the next model, and
with rival steps if there are workers left. An exact penalty function judges them, within a trust
region, and lets the merit rise for a step or two. Iterates need not be feasible, so a spare worker
looks for a point beside them that is.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.box import Box
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE, lagrangian_weights
from parmin.problem.requests import Point, Role, Steps, ask, both, is_late
from parmin.solver.check.roughness import RoughnessWatch
from parmin.solver.check.tolerance import NOISE_ALLOWED
from parmin.solver.methods.method import Report, Setup, Trouble
from parmin.solver.methods.smooth import SmoothMethod
from parmin.solver.methods.sqp.feasible_points import FeasiblePoints
from parmin.solver.methods.sqp.subproblem import NORMAL_SHARE, Proposal, solve_sqp_subproblem
from parmin.solver.parts.merit.penalties import LEAST_WEIGHT, ExactPenalty, even_weights
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.quadratic.recentring import rebuilt
from parmin.solver.parts.trial_step import LENGTHS, TrialStep
from parmin.solver.parts.trust_region import TrustRegion

FIRST_REACH = 10.0
"""The radius is a guess at first, and no reason to stop short of a feasible point."""
WARY_SHARE = 0.3
"""Of the radius, what feasibility may claim where steps fail. The objective often warns of an edge,
and needs room to steer away from it."""
MEMORY = 2
"""A step may give back half of what this many steps before it gained."""
PATIENCE = 8
"""Steps in a row that may gain nothing."""
OUTDONE, TIMID_STEPS = 1.85, 5
"""A step to the model's minimum gains twice its promise if the true curvature is none. After so
many in a row that gain nearly that, the secants are failing to correct it."""
STRANDED = 3
"""A step from a feasible point must not end so many times x away from the constraints."""
WILD = 100
"""Feasibility that is near is not worth an objective that grows by this factor."""

LAST_STEP = 0.03
"""A step shorter than this, in scales, may be the last."""
RIVALRY = 3.0
"""A rival step must gain this many times more, since a round of its own would double its cost."""
LARGE = 60
"""With more variables than this, a rival step is not worth a program of its own."""


class Sqp(SmoothMethod):
    def __init__(self, setup: Setup, model: Model) -> None:
        super().__init__(setup, model)
        self._region = TrustRegion.of(self.plan)
        self._weights = np.zeros(len(model.values))
        self._past: deque[Array] = deque(maxlen=MEMORY)
        self._fruitless = 0
        """The latest steps in a row that gained nothing."""
        self._timid = 0
        self._late: list[Array] = []
        """Rival steps that have not come yet. They compete when they do."""
        self._feasible_points = FeasiblePoints()
        self._roughness = RoughnessWatch(eager=Trouble.KINK in setup.handled)
        self._proposal = self._proposed(model, self._weights, FIRST_REACH)

    def iterate(self) -> Steps[Report]:
        self.plan = self.plan.renewed()
        model = replace(self.model, weights=lagrangian_weights(self._proposal.multipliers))
        trial, tried, found = yield from self._try_step(model)
        merit = self._merit(model)
        if tried and tried[0].ok:
            merit = _favouring_feasibility(merit, model, self._proposal, tried[0], not self._past)
        trial.merit = merit

        before, noise = merit.at(model.values), 2 * merit.noise(model.values, model.noise)
        slack = max([0.0, *(merit.at(values) - before for values in self._past)]) / 2
        if model.is_noisy:  # Rough slopes would take many steps to win back a large loss.
            slack = min(slack, max(before - merit.at(model.values_at(self._proposal.step)), 0))
        moved = yield from trial.conclude(tried, found, slack, RIVALRY)
        if self.conditions.feasible and _is_stranded(moved):
            length = min(model.length(moved.x - model.x), model.length(self._proposal.step))
            self._region.update([length], None, -np.inf)
            moved = model
        after = merit.at(moved.values)
        if not np.array_equal(moved.x, model.x):
            self._past.append(model.values)
        self._weights = merit.weights
        self._fruitless = 0 if before - after > noise else self._fruitless + 1
        hoped = before - merit.at(model.values_at(moved.x - model.x))
        self._timid = self._timid + 1 if before - after > OUTDONE * hoped > noise else 0
        if self._timid >= TIMID_STEPS:
            moved, self._timid = (yield from rebuilt(self.plan, moved)), 0
        roughness = yield from self._roughness.after(self.plan, model, merit, tried)

        self._proposal = self._proposed(moved, self._proposal.multipliers)
        step = self._proposal.step
        promised = after - merit.at(moved.values_at(step)) - noise
        is_hopeless = self._fruitless > (1 if promised <= 0 else PATIENCE)
        return (
            yield from self.report(
                moved,
                stuck=is_hopeless or self._region.has_collapsed(moved),
                roughness=roughness,
                promised=promised if self._fruitless < 3 else 0.0,
                step=step,
            )
        )

    def revise(self, afresh: bool) -> None:
        self._region.reopen()
        if afresh:
            self._weights, self._fruitless = 0 * self._weights, 0
            self._past.clear()
        self._proposal = self._proposed(self.model, self.conditions.multipliers)

    def _suspects_kink(self) -> bool:
        return False

    def _proposed(self, model: Model, multipliers: Array, reach: float = 0.0) -> Proposal:
        radius = self._region.radius
        share = WARY_SHARE if self._region.has_failed_lately else NORMAL_SHARE
        return solve_sqp_subproblem(
            model, self.plan.box, radius, multipliers, reach=reach, normal_share=share
        )

    def _merit(self, model: Model) -> ExactPenalty:
        even, proposal = even_weights(model.units), self._proposal
        merit = ExactPenalty(model.centre.layout, self._weights)
        merit = merit.following(proposal.multipliers, LEAST_WEIGHT * even)
        return merit.paying_for(model.values, model.values_at(proposal.step), even)

    def _try_step(
        self, model: Model
    ) -> Steps[tuple[TrialStep, list[Evaluation], list[Evaluation]]]:
        """The trial, the ends of the step and its rivals, and the other points of their round."""
        plan, step, feasible = self.plan, self._proposal.step, self._feasible_points
        is_last = model.length(step) < LAST_STEP
        beside = [] if is_last else feasible.beside(plan, model)
        spare = beside if beside and feasible.takes(plan.spare(len(model.x) + 1)) else []
        resorts = [] if is_last else beside + feasible.ahead(plan, model, step)

        merit, reuses_slopes = self._merit(model), not self._fruitless
        trial = TrialStep(
            plan, merit, model, self._region, step, len(spare), reuses_slopes, is_last
        )
        rivals = _rivals(model, plan.box, self._region.radius, self._proposal)
        tried, found = yield from both(trial.points(rivals), _aside(spare + self._late, resorts))
        if spare:
            feasible.learn(plan, model, found[0])
        self._late = [each.x for each in found if is_late(each)] + trial.late
        return trial, tried, found


def _is_stranded(model: Model) -> bool:
    """Whether a violation has no slope to speak of, as that of a product of tiny factors has not.
    It may have looked small beside the slopes that the step began on.
    """
    mendable = np.abs(model.jacobian) @ model.own_scale + NOISE_ALLOWED * model.noise
    return bool(np.any(model.centre.violations > STRANDED * mendable))


def _aside(points: list[Array], resorts: list[Array]) -> Steps[list[Evaluation]]:
    """Points that compete with the step if they come in time. The `resorts` are only offered."""
    helpful = [Point(x, derivatives=True, role=Role.HELPFUL) for x in points]
    offered = [Point(x, derivatives=True, role=Role.LAST_RESORT) for x in resorts]
    return (yield from ask(helpful + offered))[: len(points)]


def _favouring_feasibility(
    merit: ExactPenalty, model: Model, proposal: Proposal, reached: Evaluation, first: bool
) -> ExactPenalty:
    """As a filter would, accept a step that was meant to reduce the violation and did."""
    predicted, even = model.values_at(proposal.step), even_weights(model.units)
    before, after = model.centre.violations @ even, reached.violations @ even
    hoped, unit = merit.layout.violations(predicted) @ even, model.units[OBJECTIVE]
    meant = first or proposal.relaxed or predicted[OBJECTIVE] >= model.fun - 1e-3 * unit
    did = before > 1e-4 * unit and hoped < 0.99 * before and after < (before + hoped) / 2
    # A long step, or one from a level zero, may well raise the objective by any factor.
    if model.fun > unit / WILD and model.length(proposal.step) <= 1 + 1 / WILD:
        did &= reached.fun < WILD * (model.fun + unit)
    gained, promised = (merit.at(model.values) - merit.at(v) for v in (reached.values, predicted))
    if not (meant and did and gained < promised / 2):
        return merit
    price = max(2 * (reached.fun - model.fun) / float(before - after), 0.0)
    return replace(merit, weights=merit.weights + price * even)


def _rivals(model: Model, box: Box, radius: float, proposal: Proposal) -> Iterator[Array]:
    """Shorter steps, longer ones, and ones that follow negative curvature."""
    step, taken = proposal.step, model.length(proposal.step)

    def unreflected(reach: float) -> Array:
        if len(step) > LARGE:
            return step * reach / taken
        return solve_sqp_subproblem(model, box, reach, proposal.multipliers, False).step

    if taken < 0.999 * radius:
        yield from (unreflected(max(radius, 2 * taken)) if t > 2 else t * step for t in LENGTHS)
    else:
        yield from (
            unreflected(t * taken) if t > 1 else t * step for t in (0.4, 3, 0.12, 10, 0.03, 100)
        )

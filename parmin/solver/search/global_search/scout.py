"""A local solve that is watched from outside, and dropped as soon as its end is clear."""

from dataclasses import replace
from enum import Enum, auto
from functools import partial

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.plan import Plan
from parmin.problem.requests import Evaluate, Key, Steps, Strand
from parmin.problem.results import Iterate, Status, Verdict
from parmin.solver.control.history import History, rank
from parmin.solver.control.solve import Solver
from parmin.solver.parts.change_of_variables import ChangeOfVariables
from parmin.solver.parts.translation import translated
from parmin.solver.search.global_search.survey import Survey
from parmin.solver.search.leader import Leader
from parmin.solver.search.minima import Minima, Minimum, doubt

STATIONARY = 1e-2
HOPELESS = 0.1
NEARLY_FEASIBLE = 1e-2
CAPTURE = 0.02
IDLE = 5
WIDTH = 0
RICH = 0.0


class Fate(Enum):
    CONVERGED = auto()
    JOINED = auto()
    """It heads for a minimum that is known."""
    OUTRUN = auto()
    """It gains too slowly to overtake the best."""
    LOST = auto()
    """It has found nothing feasible, or no slope."""


class Scout:
    def __init__(
        self, number: int, survey: Survey, minima: Minima, leader: Leader, persists: bool = False
    ) -> None:
        """One that `persists` goes on although it cannot win."""
        self.number, self._persists = number, persists
        self._survey, self._minima, self._leader = survey, minima, leader
        self.trail: list[Iterate] = []
        self.joined: Minimum | None = None
        self.verdict: Verdict | None = None
        self._idle: set[Key] = set()
        """The points that it has asked for since it last moved."""

    @property
    def leads(self) -> bool:
        return bool(self._leader.best and self._leader.best.start == self.number)

    def run(self, solve: Solver, plan: Plan, x: Array, stride: float) -> Steps[Fate]:
        """`stride` is the length of its first step, as a share of each variable's range."""
        domain, n = self._survey.domain, len(x)
        pairs = zip(stride * domain.widths, domain.is_continuous, strict=True)
        change = ChangeOfVariables.of(
            [float(s) if free else None for s, free in pairs], x, plan.box
        )
        lean = 1 if plan.differentiable else n + 1 + WIDTH
        rich = max(lean, min((n + 1) * (n + 2) // 2 + 3, int(RICH * plan.n_workers)))
        own = replace(
            plan,
            n_workers=lean,
            grain="evaluation",
            asynchronous=False,
            earlier=(),
            share=lambda: rich if self.leads else lean,
        )
        history = History(self._leader.history.maxiter)
        solving = partial(solve, change.inner_plan(own), change.inner_start, history)
        strand = Strand(translated(solving, change))
        while request := strand.request:
            answer = None
            if isinstance(request, Iterate):
                yield from self._leader.publish(self.number, request)
                if self._moves_to(request) and (fate := self._fate()):
                    return fate
            elif isinstance(request, Evaluate):
                if len(self._idle) > IDLE * (n + 1) and not (self.leads or self._persists):
                    return Fate.OUTRUN if self._is_nearly_feasible() else Fate.LOST
                self._idle.update(point.key for point in request.points)
                answer = yield request
            strand.reply(answer)
        self.verdict = verdict = change.outer_verdict(strand.result)
        if verdict.iterate and verdict.status is Status.SOLVED:
            self.trail.append(verdict.iterate)
            return Fate.CONVERGED
        return Fate.OUTRUN if self._is_nearly_feasible() else Fate.LOST

    def _moves_to(self, iterate: Iterate) -> bool:
        point = iterate.evaluation
        if not point.ok or (self.trail and np.array_equal(point.x, self.trail[-1].evaluation.x)):
            return False
        self.trail.append(iterate)
        self._idle.clear()
        self._survey.add([point], is_spent=True)
        return True

    def _fate(self) -> Fate | None:
        if len(self.trail) < 2:
            return None
        values = [_prospect(each) for each in self.trail[-3:]]
        changes, last = np.abs(np.diff(values)), self.trail[-1]
        is_level = last.assessment and last.assessment.optimality <= STATIONARY
        if is_level and not rank(last)[0] and changes[-1] <= doubt(last):
            return Fate.CONVERGED
        if not self._is_nearly_feasible():
            return Fate.LOST if self._is_stranded() else None
        if joined := self._destination(values[-1]):
            self.joined = joined
            return Fate.JOINED
        assert self._leader.best
        violation, least = rank(self._leader.best)
        slows = len(changes) == 2 and changes[1] <= changes[0] and not (violation or self._persists)
        if slows and changes.sum() < HOPELESS * (values[-1] - least):
            return Fate.OUTRUN
        return None

    def _is_nearly_feasible(self) -> bool:
        return (
            bool(self.trail)
            and self._survey.violation(self.trail[-1].evaluation) <= NEARLY_FEASIBLE
        )

    def _is_stranded(self) -> bool:
        violations = [self._survey.violation(each.evaluation) for each in self.trail]
        return (
            len(violations) > 5
            and min(violations[-4:]) > 0.9 * min(violations[:-4]) > NEARLY_FEASIBLE
        )

    def _destination(self, value: float) -> Minimum | None:
        if not len(self._minima):
            return None
        unit, places = self._survey.domain.unit, self._minima.places
        before, now = (unit(each.evaluation.x) for each in self.trail[-2:])
        distances = np.linalg.norm(places - now, axis=1)
        nearest = int(distances.argmin())
        minimum = list(self._minima)[nearest]
        others = np.delete(np.linalg.norm(places - minimum.place, axis=1), nearest)
        reach = min(CAPTURE * np.sqrt(len(now)), others.min(initial=np.inf) / 4)
        reach = min(reach, np.linalg.norm(before - minimum.place) / 2)
        return (
            minimum
            if distances[nearest] < reach
            and value >= minimum.fun
            and not (self._persists and minimum.number is None)
            else None
        )


def _prospect(iterate: Iterate) -> float:
    """The objective, once the violations are mended at the price that the multipliers set."""
    point, assessment = iterate.evaluation, iterate.assessment
    return point.fun + (
        float(np.abs(assessment.multipliers) @ point.violations) if assessment else 0.0
    )

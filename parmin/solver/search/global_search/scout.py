"""A local solve that is watched from outside, and dropped as soon as its end is clear."""

from collections.abc import Sequence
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
from parmin.solver.parts.noise import SHORT_LINE_POINTS
from parmin.solver.parts.translation import translated
from parmin.solver.search.global_search.survey import Origin, Survey
from parmin.solver.search.global_search.tactic import Launch
from parmin.solver.search.leader import Leader
from parmin.solver.search.minima import Minima, Minimum, doubt

STATIONARY = 1e-2
"""The optimality below which a step that gains nothing shows convergence, and not a poor model."""
HOPELESS = 0.25
"""A solve that slows down cannot win, if two steps have closed less than this share of the gap."""
NEARLY_FEASIBLE = 1e-2
"""In typical violations. From here on, multipliers tell what mending them will cost."""
STRANDED = 4
"""Steps in which the violation must fall by a tenth."""
CAPTURE = 0.02
"""A solve heads for a minimum if it closes in to this share of the ranges."""
IDLE = 5
"""The sets of differences that a solve may spend without a step, unless it may win."""
RIVALS = 2
"""The workers for other steps that the leading solve has at least."""
LEADERS_SHARE = 0.5
"""Of the workers, the most that it gets for its Hessian."""


class Fate(Enum):
    CONVERGED = auto()
    JOINED = auto()
    """It heads for a place where another has ended."""
    OUTRUN = auto()
    """It gains too slowly to overtake the best."""
    LOST = auto()
    """It has found nothing feasible."""


class Scout:
    def __init__(
        self,
        number: int,
        launch: Launch,
        survey: Survey,
        minima: Minima,
        leader: Leader,
        field: Sequence["Scout"],
    ) -> None:
        """The `field` holds all that are running at any time."""
        self.number, self.launch, self._field = number, launch, field
        self._survey, self._minima, self._leader = survey, minima, leader
        self.prospect = launch.fun
        """Its objective, or infinity while it is far from feasible."""
        self.trail: list[Iterate] = []
        self.joined: Minimum | None = None
        self.verdict: Verdict | None = None
        """If it has run to its own end."""
        self._asked: set[Key] = set()
        self._cost_of_trail = 0

    @property
    def leads(self) -> bool:
        """Whether it is the lowest of the field, and below every minimum."""
        best = self._minima.best
        if self.prospect >= (best.fun - doubt(best.iterate) if best else np.inf):
            return False
        return min(self._field, key=lambda each: each.prospect) is self

    @property
    def cost(self) -> int:
        return len(self._asked)

    def reaches(self, place: Array) -> bool:
        """Whether a step as long as its first could lead there."""
        x = self.trail[-1].evaluation.x if self.trail else self.launch.x
        return bool(np.abs(self._survey.domain.unit(x) - place).max() <= self.launch.stride)

    def run(self, solve: Solver) -> Steps[Fate]:
        domain, x = self._survey.domain, self.launch.x
        pairs = zip(self.launch.stride * domain.widths, domain.is_continuous, strict=True)
        scales = [float(scale) if is_continuous else None for scale, is_continuous in pairs]
        change = ChangeOfVariables.of(scales, x, domain.plan.box)
        plan, history = change.inner_plan(self._plan()), History(self._leader.history.maxiter)
        strand = Strand(translated(partial(solve, plan, change.inner_start, history), change))
        while request := strand.request:
            if isinstance(request, Iterate):
                yield from self._leader.publish(self.number, request)
                if self._moves_to(request) and (fate := self._fate()):
                    return fate
                strand.reply(None)
            elif self._is_idle():
                break
            else:
                assert isinstance(request, Evaluate)
                self._asked.update(point.key for point in request.points if point.role.is_wanted)
                strand.reply((yield request))
        else:
            self.verdict = change.outer_verdict(strand.result)
            if self.verdict.iterate and self.verdict.status is Status.SOLVED:
                self.trail.append(self.verdict.iterate)
                return Fate.CONVERGED
        return Fate.OUTRUN if self._is_nearly_feasible() else Fate.LOST

    def _plan(self) -> Plan:
        """Slopes alone gain most for each evaluation. Curvature saves rounds, for the leader."""
        survey = self._survey
        plan, n = survey.domain.plan, len(self.launch.x)
        slopes, bends, quadratic = n + 1, 2 * n + 1, (n + 1) * (n + 2) // 2
        if plan.differentiable:
            slopes = bends = quadratic = 1
        rich = max(slopes, min(quadratic, int(LEADERS_SHARE * plan.n_workers)))
        # Residuals and constraints tell by their slopes how far to step. An objective does not.
        opening = max(bends, rich * self.leads) if survey.is_objective_alone else slopes
        return replace(
            plan,
            n_workers=opening + SHORT_LINE_POINTS * (plan.noise is None),
            share=lambda: rich + RIVALS if self.leads else slopes,
            grain="evaluation",
            asynchronous=False,
            earlier=(),
        )

    def _moves_to(self, iterate: Iterate) -> bool:
        point = iterate.evaluation
        if not point.ok or (self.trail and np.array_equal(point.x, self.trail[-1].evaluation.x)):
            return False
        self.trail.append(iterate)
        self._cost_of_trail = self.cost
        self._survey.add([point], Origin.PASSING)
        self.prospect = _prospect(iterate) if self._is_nearly_feasible() else np.inf
        return True

    def _fate(self) -> Fate | None:
        if len(self.trail) < 2:
            return None
        if self._has_converged():
            return Fate.CONVERGED
        if not self._is_nearly_feasible():
            return Fate.LOST if self._is_stranded() else None
        self.joined = self._destination()
        if self.joined:
            return Fate.JOINED
        return Fate.OUTRUN if self._is_outrun() else None

    def _has_converged(self) -> bool:
        """The check is left out, unless it is the one that examines other discrete values."""
        before, last = self.trail[-2:]
        if not (last.assessment and last.assessment.feasible) or last.noise:
            return False
        if self.leads and not self._survey.domain.is_continuous.all():
            return False
        gain = abs(_prospect(before) - _prospect(last))
        return gain <= doubt(last) and last.assessment.optimality <= STATIONARY

    def _is_outrun(self) -> bool:
        if len(self.trail) < 3 or self.launch.resumes:
            return False
        recent = self.trail[-3:]
        earlier, later = np.abs(np.diff([_prospect(each) for each in recent]))
        lengths = np.linalg.norm(np.diff([self._place(each) for each in recent], axis=0), axis=1)
        is_slowing = later <= earlier and lengths[1] < 1.5 * lengths[0]
        return bool(is_slowing and earlier + later < HOPELESS * self._gap())

    def _is_idle(self) -> bool:
        if self.leads or (self.trail and self.trail[-1].noise and self._gap() <= 0):
            return False
        allowed = IDLE * (len(self.launch.x) + 1)
        is_slow_by_nature = self.launch.resumes or (self._leader.best and self._leader.best.noise)
        return self.cost - self._cost_of_trail > allowed * (IDLE if is_slow_by_nature else 1)

    def _gap(self) -> float:
        """How far it is surely above the best feasible point."""
        assert self._leader.best
        violation, least = rank(self._leader.best)
        return 0.0 if violation else _prospect(self.trail[-1]) - least - doubt(self.trail[-1])

    def _is_nearly_feasible(self) -> bool:
        violations = (self._survey.violation(each.evaluation) for each in self.trail[-1:])
        return next(violations, np.inf) <= NEARLY_FEASIBLE

    def _is_stranded(self) -> bool:
        violations = [self._survey.violation(each.evaluation) for each in self.trail[1:]]
        before = min(violations[:-STRANDED], default=np.inf)
        return min(violations[-STRANDED:]) > 0.9 * before > NEARLY_FEASIBLE

    def _destination(self) -> Minimum | None:
        """A lower minimum that it has halved its way to, and that has no other as near."""
        if not len(self._minima):
            return None
        before, now = map(self._place, self.trail[-2:])
        places = self._minima.places
        nearest = int(np.linalg.norm(places - now, axis=1).argmin())
        minimum = list(self._minima)[nearest]
        others = np.delete(np.linalg.norm(places - minimum.place, axis=1), nearest)
        reach = min(
            CAPTURE * np.sqrt(len(now)),
            others.min(initial=np.inf) / 4,
            np.linalg.norm(before - minimum.place) / 2,
        )
        is_lower = minimum.fun <= _prospect(self.trail[-1]) + doubt(minimum.iterate)
        is_final = minimum.number is not None or not (self.launch.resumes or self._gap() <= 0)
        is_near = np.linalg.norm(now - minimum.place) < reach
        return minimum if is_near and is_lower and is_final else None

    def _place(self, iterate: Iterate) -> Array:
        return self._survey.domain.unit(iterate.evaluation.x)


def _prospect(iterate: Iterate) -> float:
    """The objective, once the violations are mended at the price that the multipliers set."""
    point, assessment = iterate.evaluation, iterate.assessment
    price = float(np.abs(assessment.multipliers) @ point.violations) if assessment else 0.0
    return point.fun + price

"""The designs that are to be returned: choosing them, and having each one checked."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from parmin.problem.arrays import Array, Indices
from parmin.problem.front import Design, Front
from parmin.problem.requests import Steps
from parmin.solver.check.front import NEARBY, TESTS, Examination, Standing, excuse, local_tolerances
from parmin.solver.check.tolerance import front_precision
from parmin.solver.parts.attainment import Goal, outputs_of
from parmin.solver.parts.scaling import first_scales
from parmin.solver.search.pareto.archive import Survey
from parmin.solver.search.pareto.local import LocalSolver
from parmin.solver.search.pareto.ranges import leads
from parmin.solver.search.pareto.spacing import breaks, spacing, spread

DOUBTS = {Standing.REFUTED: 0.4, Standing.DOUBTFUL: 1.0, Standing.ROUGH: 2.0}
MOST_DOUBT = 3.0
"""Once the checks at one place of the front have left so much, the local solver takes it over."""
MOST_MISSES = 2
"""Once the local solver has so often gained more than the precision where the surrogate could not,
the surrogate vouches for no design."""
BEATEN, OUTCLASSED = 0.7, 3.0
"""In precisions. A design that was checked stands until a point beats it by the first in every
objective, or dominates it by the second in one."""
SHRUNK = 0.8
"""A check is void if a range has since shrunk to this share."""
INWARD = 1e-4
"""The slope is taken this share of the way to the front's middle, since an end has one side."""
TOUCHING = 0.01
"""In scales, the longest step to a limit on which a design is said to rest."""
GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Checked:
    design: Design
    span: Array
    """The ranges that it was checked in."""
    rests_on_surrogate: bool
    noise: float = 0.0
    """The share of the ranges that was excused."""


class Designs:
    """Each is known by its place in the archive."""

    def __init__(self, local: LocalSolver, count: int) -> None:
        self._archive, self._local, self.count = local.archive, local, count
        self._plan = local.archive.domain.plan
        self.precision = front_precision(self._plan.tol)
        self.checked: dict[int, Checked] = {}
        self._open: set[int] = set()
        """Those whose check is under way."""
        self._hopeless: set[int] = set()
        self._doubts: list[tuple[Array, float]] = []
        self._misses = 0
        self._random = self._plan.random(2)

    def revoke(self, survey: Survey) -> None:
        """Once a near point beats a design that the surrogate vouched for, its word is void."""
        is_distrusted = self._misses >= MOST_MISSES
        for index, each in list(self.checked.items()):
            gains = (survey.shares[index] - survey.shares[survey.front]).min(axis=1)
            if len(better := survey.x[survey.front[SHRUNK * gains > self.precision + each.noise]]):
                x = survey.x[index]
                is_near = np.all(np.abs(better - x) <= NEARBY * self._scale(survey, x), axis=1)
                is_distrusted |= each.rests_on_surrogate and is_near.any()
                del self.checked[index]
        self.checked = {
            index: each
            for index, each in self.checked.items()
            if np.all(survey.ranges.span >= SHRUNK * each.span)
            and not (is_distrusted and each.rests_on_surrogate)
        }

    def chosen(self, survey: Survey) -> Indices:
        """In rising order of the first objective. What has been paid for is kept if it can be."""
        front, shares = survey.front, survey.shares
        kept = np.array(sorted(self._settled), np.intp)
        losses = (shares[kept, None] - shares[front]) / self.precision
        least, most = losses.min(axis=2), losses.max(axis=2)
        kept = kept[~np.any((least > BEATEN) | ((least >= 0) & (most > OUTCLASSED)), axis=1)]
        kept = kept[survey.ranges.front(survey.fun[kept])]
        # No other point may dominate those or be dominated, or pass for a new end by a hair.
        new, old = shares[front], shares[kept]
        is_apart = (leads(new, old) > 0) & (leads(-new, -old) > 0)
        beyond = old.min(axis=0, initial=np.inf) - new
        is_near_end = np.any((beyond > 0) & (beyond < self.precision), axis=1)
        if not len(pool := np.r_[kept, front[is_apart & ~is_near_end]]):
            return pool
        chosen = pool[spread(shares[pool], self.count, np.arange(len(pool)) < len(kept))]
        return chosen[np.argsort(survey.fun[chosen, 0], kind="stable")]

    def front(self, survey: Survey, chosen: Indices) -> Front:
        checks = {index: self.checked.get(index) for index in chosen.tolist()}
        worked = self._archive.worked
        designs = tuple(each.design if each else Design(worked[k]) for k, each in checks.items())
        noise = max((each.noise for each in checks.values() if each), default=0.0)
        gaps = breaks(survey.shares[chosen], survey.shares[survey.front])
        return Front(designs, np.r_[0.0, survey.allowance], self.precision + noise, gaps)

    def due(self, survey: Survey, chosen: Indices, gaps: tuple[int, ...]) -> list[int]:
        """First the pieces' ends, since ranges and gaps rest on them. Then places far apart."""
        sides = [int(chosen[k + side]) for k in gaps for side in (0, 1)]
        scattered = chosen[np.argsort(np.arange(len(chosen)) * GOLDEN % 1)]
        ranked = dict.fromkeys([*_ends(survey, chosen), *sides, *scattered.tolist()])
        return [each for each in ranked if each not in self._settled]

    def check(self, survey: Survey, chosen: Indices, index: int) -> Steps[None]:
        ends, rows = _ends(survey, chosen), survey.ranges.rows
        # An end must be the least in each objective that it leads, which asks more.
        claims = [rows[[k]] for k, end in enumerate(ends) if end == index] or [rows]
        left = sum(each not in self.checked for each in chosen.tolist())
        is_trusted = self._misses < MOST_MISSES and self._doubt(survey, index) < MOST_DOUBT
        checking = self._examine if is_trusted else self._solve
        self._open.add(index)
        for claim in claims:
            goal = Goal.through(claim, survey.fun[index])
            if not (checked := (yield from checking(survey, index, goal, left))):
                break
        if checked:
            self.checked[self._archive.admit(checked.design.evaluation)] = checked
        self._open.remove(index)

    @property
    def _settled(self) -> set[int]:
        return {*self.checked, *self._open, *self._hopeless}

    def _doubt(self, survey: Survey, index: int) -> float:
        if not self._doubts:
            return 0.0
        places, doubts = (np.array(each) for each in zip(*self._doubts, strict=True))
        distances = cdist(survey.shares[[index]], survey.ranges.shares(places))[0]
        reach = spacing(survey.shares[survey.guides], self.count) / 2 + self.precision
        return float(doubts[distances < reach].sum())

    def _examine(self, survey: Survey, index: int, goal: Goal, left: int) -> Steps[Checked | None]:
        archive, centre = self._archive, self._archive.worked[index]
        examination = Examination(
            archive.domain,
            centre,
            survey.allowance,
            goal,
            survey.ranges.span,
            survey.surrogate.near(centre.x),
            self._scale(survey, centre.x),
            self._random,
        )
        differences = int(archive.domain.is_continuous.sum()) + 1
        saves_rounds = self._plan.rounds(left * TESTS) < self._plan.rounds(left * differences)
        standing = yield from examination.run(saves_rounds and not self._doubt(survey, index))
        if standing in (Standing.DOUBTFUL, Standing.ROUGH):
            idle = self._plan.split(left).n_workers
            yield from examination.surround(int(np.clip(idle, differences, 3 * differences)))
        archive.add(examination.stencil, are_designs=False)
        archive.add(examination.probes)
        if standing is Standing.CONFIRMED:
            return Checked(_described(survey, examination), survey.ranges.span, True)
        if standing is Standing.INFEASIBLE:
            archive.tighten(examination.allowance, centre)
        else:
            self._doubts.append((survey.fun[index], DOUBTS[standing]))
        return None

    def _scale(self, survey: Survey, x: Array) -> Array:
        """In powers of two, so that a second check of a point finds its differences known."""
        extent = np.ptp(survey.x[survey.guides], axis=0)
        own = np.max([first_scales(self._plan.start, self._plan.box), np.abs(x), extent], axis=0)
        halvings = np.maximum(np.floor(np.log2(survey.widths / own)), 0)
        scale: Array = survey.widths / 2**halvings
        return scale

    def _solve(self, survey: Survey, index: int, goal: Goal, left: int) -> Steps[Checked | None]:
        def share() -> int:
            return self._plan.split(len(self._open)).n_workers

        best = index
        for tol in local_tolerances(self._plan.tol):
            plan = replace(self._plan.split(left), tol=tol, share=share)
            verdict, best = yield from self._local.attain(plan, goal, best)
            point = self._archive.worked[best]
            self._misses += goal.gain(point) > self.precision
            if (noise := excuse(verdict, goal.gain(point), self._plan.tol)) is not None:
                return Checked(Design(point, True), survey.ranges.span, False, noise)
        self._hopeless |= {index, best}
        return None


def _ends(survey: Survey, chosen: Indices) -> list[int]:
    ends: list[int] = chosen[survey.shares[chosen].argmin(axis=0)].tolist()
    return ends


def _described(survey: Survey, examination: Examination) -> Design:
    """With the multipliers of its subproblem, which give the front's slope."""
    best, m = examination.best, survey.m
    fun, middle = outputs_of(best)[:m], survey.fun[survey.guides].mean(axis=0)
    goal = Goal.through(survey.ranges.rows, fun + INWARD * (middle - fun))
    attainment = replace(examination.attainment(examination.model), goal=goal)
    linear = attainment.linear_solution(examination.solution)
    if linear is None or not survey.domain.is_continuous.any():
        return Design(best, True)
    # The subproblem's solution may rest on a limit that the design is still far from.
    slopes = np.abs(examination.model.linearized(best.x)[1][m:] * examination.scale).max(axis=1)
    is_close = outputs_of(best)[m:] <= TOUCHING * slopes
    return Design(best, True, linear[1][:m], np.r_[False, (linear[1][m:] != 0) & is_close])

"""Tracing a front. Each round is shared by points from the surrogate and by checks of designs.

While the front moves, all the workers advance it. Once it has been calm, its designs are checked.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from parmin.problem.arrays import Array, Indices
from parmin.problem.discrete import Discrete
from parmin.problem.front import Front
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, Strand, evaluate, filtered
from parmin.problem.results import Status, Verdict
from parmin.problem.scales import Scale
from parmin.solver.check import verdicts
from parmin.solver.control.solve import Solver
from parmin.solver.parts.attainment import Goal
from parmin.solver.parts.domain import Domain, Sample
from parmin.solver.parts.sentinels import Sentinels
from parmin.solver.search.discrete.search import search_assignments
from parmin.solver.search.pareto.archive import Archive, Survey
from parmin.solver.search.pareto.calm import Calm
from parmin.solver.search.pareto.challenges import Challenges
from parmin.solver.search.pareto.designs import BEATEN, Designs
from parmin.solver.search.pareto.gaps import Gaps
from parmin.solver.search.pareto.local import LocalSolver
from parmin.solver.search.pareto.proposals import Proposer
from parmin.solver.search.pareto.ranges import leads
from parmin.solver.search.rounds import Rounds

LEAST_BATCH = 8
"""Fewer points at a time would leave none for the holes, beside the ends and the scouts."""
THOROUGH = 30
"""With `starts="auto"`, the points for each variable in the first sample, and in each calm."""
SAMPLES = 5
"""The first sample is repeated up to so often while too few of its points have worked."""
SURPRISE = 2.0
"""In precisions, an advance of the front after which holes that were tried deserve another try."""
EXPLORERS = 2
"""The least number of points that may explore in each round of checks."""
MENDS = 10
"""For each design, the most points that are made feasible while the front is calm."""
FAR = 1e9
"""A front that has spread over so many times the first domain has no end."""


@dataclass(frozen=True, eq=False)
class Pareto:
    points: int
    discrete: Discrete
    scales: Sequence[Scale]
    starts: int | str
    solve: Solver
    """For continuous variables."""
    maxiter: int

    def steps(self, plan: Plan) -> Steps[Verdict]:
        return filtered(Tracer(self, plan).run(), Sentinels().screened)

    @property
    def goal_solver(self) -> Solver:
        """For a subproblem, which has one more variable."""
        if not any(self.discrete):
            return self.solve
        return partial(search_assignments, (*self.discrete, None), (*self.scales, None), self.solve)


class Tracer:
    def __init__(self, search: Pareto, plan: Plan) -> None:
        self._search, self._plan, n = search, plan, len(plan.start)
        domain = Domain.of(plan, search.discrete, search.scales)
        self._archive, self._sample = Archive(domain), Sample(domain)
        self._local = LocalSolver(self._archive, search.goal_solver, search.maxiter)
        self._designs = Designs(self._local, search.points)
        starts = search.starts if isinstance(search.starts, int) else THOROUGH * n
        self._sample_size = max(LEAST_BATCH, n + 2, starts)
        self._calm = Calm(plan, search.points, self._sample_size)
        self._random = plan.random(1)
        self._rounds = Rounds(plan.n_workers, ())
        self._strands: list[Strand[None]] = []
        self._aims: list[Array] = []
        self._challenges = Challenges(BEATEN * self._designs.precision)
        self._gaps = Gaps(self._local, search.points, self._random)
        self._mended: set[int] = set()
        self._batches = 0

    def run(self) -> Steps[Verdict]:
        yield from self._open()
        if not self._archive.worked:
            return verdicts.failed(self._archive.failed)
        while True:
            survey = self._review()
            chosen = self._designs.chosen(survey)
            yield (front := self._designs.front(survey, chosen))
            if np.any(survey.widths > FAR * survey.domain.widths):
                return verdicts.RUNS_OFF
            for strand in self._strands:
                self._rounds.book(strand)
            if not self._calm.holds(survey):
                if self._batches >= self._search.maxiter:
                    return verdicts.out_of_iterations(self._search.maxiter)
                yield from self._advance(survey)
            elif not len(chosen):
                if verdict := (yield from self._find_feasible(survey)):
                    return verdict
            elif not ((yield from self._check(survey, chosen, front)) or self._strands):
                checked = [each.is_checked for each in front.designs]
                return verdicts.on_front(checked, front.precision, len(front.gaps))
            yield from self._play()

    def _open(self) -> Steps[None]:
        plan, archive, points = self._plan, self._archive, [self._plan.start]
        archive.add(plan.earlier)
        count = plan.n_workers * plan.rounds(self._sample_size)
        for _ in range(SAMPLES):
            points += self._sample.take(count - len(points))
            archive.add((yield from evaluate(points, derivatives=False)))
            if len(archive.worked) > len(plan.start):
                break
            points = []
        self._rounds = Rounds(plan.n_workers, (p.x for p in (*archive.worked, *archive.failed)))

    def _review(self) -> Survey:
        survey = self._archive.survey()
        self._designs.revoke(survey)
        if self._calm.note(survey) > SURPRISE:
            self._aims.clear()
        return survey

    def _advance(self, survey: Survey) -> Steps[None]:
        if not self._rounds.room:
            return
        count, proposer = max(self._rounds.room, LEAST_BATCH), Proposer(survey, self._random)
        proposer.advance(count, self._aims)
        self._batches += 1
        yield from self._try(proposer.points + self._sample.take(count - len(proposer.points)))

    def _check(self, survey: Survey, chosen: Indices, front: Front) -> Steps[bool]:
        """Begin what is due, as far as the round has room. Returns whether anything was due."""
        designs, proposer = self._designs, Proposer(survey, self._random)
        due, threatened = designs.due(survey, chosen, front.gaps), []
        # A challenge costs less than a check, so a design that it may unseat is checked last.
        for index in dict.fromkeys([*due, *chosen.tolist()]):
            if not self._rounds.room:
                break
            is_threatened = self._challenges.make(proposer, chosen, index)
            yield from self._try(proposer.take())
            if index in due and is_threatened:
                threatened.append(index)
            elif index in due and self._rounds.room:
                yield from self._begin(designs.check(survey, chosen, index))
        for index in threatened:
            if self._rounds.room:
                yield from self._begin(designs.check(survey, chosen, index))
        if due:
            proposer.explore(int(np.clip(self._rounds.room, EXPLORERS, LEAST_BATCH)))
        for index in self._worth_mending(survey):
            self._mended.add(index)
            proposer.mend(index)
        yield from self._try(proposer.take())

        gaps = [(int(chosen[k]), int(chosen[k + 1])) for k in front.gaps]
        for left, right in gaps:
            if designs.checked.keys() >= {left, right} and self._gaps.is_new(left, right):
                yield from self._begin(self._gaps.bridge(left, right))
        return bool(due) or self._archive.survey() is not survey

    def _worth_mending(self, survey: Survey) -> list[int]:
        """The points that are nearly feasible, and would add to the front."""
        guides = survey.guides[survey.breach[survey.guides] > 0]
        lead = leads(survey.shares[guides], survey.shares[survey.front])
        new = [k for k in guides[lead > self._designs.precision].tolist() if k not in self._mended]
        return new[: MENDS * self._search.points - len(self._mended)]

    def _find_feasible(self, survey: Survey) -> Steps[Verdict | None]:
        """Only the local solver can show that no point nearby is feasible."""
        index = int(survey.breach.argmin())
        goal = Goal.through(survey.ranges.rows, survey.fun[index])
        verdict, _ = yield from self._local.attain(self._plan, goal, index)
        if len(self._archive.survey().front):
            return None
        return verdict if verdict.status is Status.INFEASIBLE else verdicts.NO_FEASIBLE_DESIGN

    def _try(self, points: list[Array]) -> Steps[None]:
        """Each on its own, so that an asynchronous run waits for none."""
        for x in points:
            yield from self._begin(self._evaluate(x))

    def _evaluate(self, x: Array) -> Steps[None]:
        self._archive.add((yield from evaluate([x], derivatives=False)))
        self._calm.count()

    def _begin(self, steps: Steps[None]) -> Steps[None]:
        yield from self._rounds.advance(strand := Strand(steps))
        if strand.request:
            self._strands.append(strand)
            self._rounds.book(strand)

    def _play(self) -> Steps[None]:
        if self._strands:
            yield from self._rounds.play()
        for strand in self._strands:
            yield from self._rounds.advance(strand)
        self._strands = [each for each in self._strands if each.request]

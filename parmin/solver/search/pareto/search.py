"""Tracing a front. Each round is shared by points from the surrogate and by checks of designs.

While the front moves, all the workers advance it. Once it has been calm, its designs are checked.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from parmin.problem.discrete import Discrete
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, evaluate, filtered
from parmin.problem.results import Status, Verdict
from parmin.problem.scales import Scale
from parmin.solver.check import verdicts
from parmin.solver.control.solve import Solver
from parmin.solver.parts.domain import Domain, Sample
from parmin.solver.parts.sentinels import Sentinels
from parmin.solver.search.discrete.search import search_assignments
from parmin.solver.search.pareto.advance import advance
from parmin.solver.search.pareto.archive import Archive, Survey
from parmin.solver.search.pareto.batch import Batch
from parmin.solver.search.pareto.calm import Calm
from parmin.solver.search.pareto.designs import Designs
from parmin.solver.search.pareto.gaps import Gaps
from parmin.solver.search.pareto.holes import Holes
from parmin.solver.search.pareto.local import LocalSolver
from parmin.solver.search.pareto.vetting import Vetting
from parmin.solver.search.pareto.work import Work

LEAST_BATCH = 8
"""Fewer points at a time would leave none for the holes, beside the ends and the scouts."""
THOROUGH = 30
"""With `starts="auto"`, the points for each variable in the first sample, and in each calm."""
SAMPLES = 5
"""The first sample is repeated up to so often while too few of its points have worked."""
SURPRISE = 2.0
"""In precisions, an advance of the front after which holes that were tried deserve another try."""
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
        self._maxiter, self._plan, n = search.maxiter, plan, len(plan.start)
        domain = Domain.of(plan, search.discrete, search.scales)
        starts = search.starts if isinstance(search.starts, int) else THOROUGH * n
        self._sample, self._sample_size = Sample(domain), max(LEAST_BATCH, n + 2, starts)
        self._archive, self._random = Archive(domain), plan.random(1)
        self._local = LocalSolver(self._archive, search.goal_solver, search.maxiter)
        self._designs = Designs(self._local, search.points)
        self._vetting = Vetting(self._designs, Gaps(self._local, search.points, self._random))
        self._calm = Calm(plan, search.points, self._sample_size)
        self._holes, self._batches = Holes(), 0

    def run(self) -> Steps[Verdict]:
        yield from self._open()
        if not self._archive.worked:
            return verdicts.failed(self._archive.failed)
        work = Work(self._archive, self._calm.count)
        while True:
            survey = self._review()
            chosen, batch = self._designs.chosen(survey), Batch(survey, self._random)
            yield (front := self._designs.front(survey, chosen))
            if np.any(survey.widths > FAR * survey.domain.widths):
                return verdicts.RUNS_OFF
            if not self._calm.holds(survey):
                if self._batches >= self._maxiter:
                    return verdicts.out_of_iterations(self._maxiter)
                yield from self._advance(work, batch)
            elif not len(chosen):
                if verdict := (yield from self._find_feasible(survey)):
                    return verdict
            else:
                was_due = yield from self._vetting.begin(work, batch, chosen, front.gaps)
                if not was_due and work.is_idle and self._archive.survey() is survey:
                    checked = [each.is_checked for each in front.designs]
                    return verdicts.on_front(checked, front.precision, len(front.gaps))
            yield from work.play()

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

    def _review(self) -> Survey:
        survey = self._archive.survey()
        self._designs.revoke(survey)
        if self._calm.note(survey) > SURPRISE:
            self._holes.forget()
        return survey

    def _advance(self, work: Work, batch: Batch) -> Steps[None]:
        if work.room:
            advance(batch, count := max(work.room, LEAST_BATCH), self._holes)
            self._batches += 1
            left = max(count - len(batch.points), 0)
            yield from work.attempt(batch.points + self._sample.take(left))

    def _find_feasible(self, survey: Survey) -> Steps[Verdict | None]:
        """Only the local solver can show that no point nearby is feasible."""
        index = int(survey.breach.argmin())
        verdict, _ = yield from self._local.attain(self._plan, survey.goal(index), index)
        if len(self._archive.survey().front):
            return None
        return verdict if verdict.status is Status.INFEASIBLE else verdicts.NO_FEASIBLE_DESIGN

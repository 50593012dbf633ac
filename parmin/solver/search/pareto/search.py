"""Tracing a front: sample, advance on the surrogate until nothing changes, check the designs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from parmin.problem.arrays import Array, Indices
from parmin.problem.discrete import Discrete
from parmin.problem.evaluation import Evaluation
from parmin.problem.front import Design, Front
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate, filtered, merge
from parmin.problem.results import Status, Verdict
from parmin.problem.scales import Scale
from parmin.solver.check import verdicts
from parmin.solver.check.front import Claim, examine_design
from parmin.solver.check.tolerance import front_precision
from parmin.solver.control.solve import Solver
from parmin.solver.parts.attainment import Attainment, Goal, outputs_of
from parmin.solver.parts.domain import Domain, Sample
from parmin.solver.parts.scaling import first_scales
from parmin.solver.parts.sentinels import Sentinels
from parmin.solver.search.pareto.archive import Archive, Survey
from parmin.solver.search.pareto.local import attain
from parmin.solver.search.pareto.proposals import Proposer, Subproblem
from parmin.solver.search.pareto.ranges import leads
from parmin.solver.search.pareto.spacing import breaks, spacing, spread

LEAST_BATCH = 8


@dataclass(frozen=True, eq=False)
class Pareto:
    points: int
    discrete: Discrete
    scales: Sequence[Scale]
    starts: int | str
    solve: Solver
    maxiter: int

    def steps(self, plan: Plan) -> Steps[Verdict]:
        return filtered(Tracer(self, plan).run(), Sentinels().screened)


class Tracer:
    def __init__(self, search: Pareto, plan: Plan) -> None:
        self._search, self._plan = search, plan
        domain = Domain.of(plan, search.discrete, search.scales)
        self._archive, self._sample = Archive(domain), Sample(domain)
        self._random = plan.random(1)
        self._batch = plan.n_workers * plan.rounds(LEAST_BATCH)
        self._precision = front_precision(plan.tol)
        self._tried: list[Array] = []
        self._checked: dict[int, Design] = {}
        self._doubts: list[Array] = []
        self._hopeless: set[int] = set()
        self._explained: set[tuple[int, int]] = set()
        self._survey: Survey

    def run(self) -> Steps[Verdict]:
        archive, plan = self._archive, self._plan
        archive.add(plan.earlier)
        count = plan.n_workers * plan.rounds(max(LEAST_BATCH, len(plan.start) + 2))
        archive.add((yield from evaluate([plan.start, *self._sample.take(count - 1)], False)))
        if not archive.worked:
            return verdicts.failed(archive.failed)
        self._survey = archive.survey()
        quiet = 0
        for _ in range(self._search.maxiter):
            yield self._front()
            before = self._survey
            if quiet < 0.5 * self._search.points or not len(before.front):
                yield from self._advance()
                quiet = 0 if self._has_changed(before) else quiet + self._batch
                continue
            chosen = self._chosen()
            unchecked = [
                k for k in chosen.tolist() if k not in self._checked and k not in self._hopeless
            ]
            gaps = [(chosen[k], chosen[k + 1]) for k in breaks(before.shares[chosen])]
            gaps = [each for each in gaps if each not in self._explained]
            if not (unchecked or gaps):
                if left := sum(k not in self._checked for k in chosen.tolist()):
                    return verdicts.front_not_shown(left, len(chosen))
                return verdicts.front_checked(
                    len(chosen), self._precision, len(breaks(before.shares[chosen]))
                )
            ends = chosen[before.shares[chosen].argmin(axis=0)].tolist()
            unchecked.sort(key=lambda k: (k not in ends, self._random.random()))
            wave = max(2 * self._batch // (len(plan.start) + 1), 3 * len(self._checked), before.m)
            if len(unchecked) > 1.5 * wave:
                unchecked = unchecked[:wave]
            else:
                wave = len(unchecked)
            checks = merge(self._check(k, ends, len(unchecked)) for k in unchecked)
            yield from both(checks, self._explain(gaps if wave == len(unchecked) else []))
            self._survey = archive.survey()
            if self._advance_over(before) > 2 * self._precision:
                quiet = 0
        return verdicts.out_of_iterations(self._search.maxiter)

    def _advance(self) -> Steps[None]:
        proposer = Proposer(self._survey, self._random, self._tried)
        proposer.fill(self._batch)
        points = proposer.points + self._sample.take(
            self._plan.spare(len(proposer.points)) or (0 if proposer.points else self._batch)
        )
        self._archive.add((yield from evaluate(points, False)))
        self._survey = self._archive.survey()

    def _advance_over(self, before: Survey) -> float:
        now = self._survey
        if not (len(before.front) and len(now.front)):
            return np.inf
        old, new = now.shares[before.front], now.shares[now.front]
        return float(max(-leads(old, new).min(), (old.min(axis=0) - new.min(axis=0)).max()))

    def _has_changed(self, before: Survey) -> bool:
        now = self._survey
        advance = self._advance_over(before)
        if advance > 0.03:
            self._tried.clear()
        if advance > self._precision * 1:
            return True
        old, new = now.shares[before.front], now.shares[now.front]
        return bool(cdist(new, old).min(axis=1).max() > 0.7 * spacing(new, self._search.points))

    def _chosen(self) -> Indices:
        survey = self._survey
        front, shares = survey.front, survey.shares
        if not len(front):
            return front
        checked = np.array(list(self._checked), np.intp)
        checked = checked[leads(shares[checked], shares[front]) >= -self._precision]
        checked = checked[survey.ranges.front(survey.fun[checked])]
        front = front[leads(shares[front], shares[checked]) > 0]
        # Of two that are nearly alike, the one that was checked stands.
        front = front[leads(-shares[front], -shares[checked]) > 0]
        low = shares[checked].min(axis=0, initial=np.inf)
        front = front[
            ~((shares[front] < low) & (shares[front] > low - self._precision)).any(axis=1)
        ]
        pool = np.r_[checked, front]
        chosen = pool[
            spread(shares[pool], self._search.points, np.arange(len(pool)) < len(checked))
        ]
        return chosen[np.argsort(survey.fun[chosen, 0], kind="stable")]

    def _check(self, index: int, ends: list[int], among: int) -> Steps[None]:
        survey, archive = self._survey, self._archive
        centre, rows = archive.worked[index], survey.ranges.rows
        goal = Goal.through(
            rows[[ends.index(index)]] if ends.count(index) == 1 else rows, survey.fun[index]
        )
        near = 0
        if self._doubts:
            distances = cdist(survey.shares[[index]], survey.ranges.shares(np.array(self._doubts)))
            near = int(
                np.sum(
                    distances
                    < 0.5 * spacing(survey.shares[survey.front], self._search.points)
                    + self._precision
                )
            )
        if near >= 3:
            yield from self._solve(index, goal, among)
            return
        extent = np.ptp(survey.x[survey.front], axis=0)
        scale = np.minimum(
            survey.widths,
            np.max(
                [first_scales(self._plan.start, self._plan.box), np.abs(centre.x), extent], axis=0
            ),
        )
        claim = Claim(
            self._plan, self._search.discrete, centre, goal, survey.surrogate.near(centre.x), scale
        )
        standing = yield from examine_design(claim)
        archive.add(standing.stencil, are_designs=False)
        archive.add(standing.probes)
        if not standing.is_feasible:
            archive.barred.add(index)
        elif standing.is_confirmed:
            self._confirm(index, standing.probes, standing.model)
        else:
            self._doubts += [survey.fun[index]] * (1 + standing.is_rough)

    def _confirm(self, index: int, probes: Sequence[Evaluation], model: Attainment | None) -> None:
        survey, best = self._survey, self._archive.worked[index]
        for each in probes:
            if (
                each.ok
                and np.all(
                    survey.violations(outputs_of(each))
                    <= np.minimum(survey.allowance, best.violations[1:])
                )
                and np.all(outputs_of(each)[: survey.m] <= outputs_of(best)[: survey.m])
            ):
                best = each
        normal = active = None
        if model:
            rows = survey.ranges.rows
            inward = survey.fun[survey.front].mean(axis=0) - survey.fun[index]
            model = replace(model, goal=Goal.through(rows, survey.fun[index] + 1e-3 * inward))
            if linear := model.linear_solution(model.solution(best.x)):
                normal, active = linear[1][: survey.m], np.r_[False, linear[1][survey.m :] != 0]
        self._checked[self._archive.index(best)] = Design(best, True, normal, active)

    def _solve(self, index: int, goal: Goal, among: int) -> Steps[None]:
        search, survey = self._search, self._survey
        plan = replace(self._plan.split(among), tol=self._precision * 0.1)
        verdict, seen = yield from attain(
            search.solve, search.maxiter, plan, goal, self._archive.worked[index]
        )
        feasible = [
            e for e in seen if e.ok and np.all(survey.violations(outputs_of(e)) <= survey.allowance)
        ]
        best = min(feasible, key=lambda each: float(goal.shortfall(outputs_of(each))))
        self._archive.add([best])
        if (
            verdict.status is Status.SOLVED
            and verdict.iterate
            and goal.shortfall(outputs_of(best))
            < verdict.iterate.evaluation.fun - 1 + self._precision
        ):
            self._checked[self._archive.index(best)] = Design(best, True)
        else:
            self._hopeless |= {index, self._archive.index(best)}

    def _explain(self, gaps: list[tuple[int, int]]) -> Steps[None]:
        survey = self._survey
        proposer = Proposer(survey, self._random, self._tried)
        for left, right in gaps:
            middle = (survey.fun[left] + survey.fun[right]) / 2
            goal = Goal.through(survey.ranges.rows, middle)
            for start in survey.x[left], survey.x[right], (survey.x[left] + survey.x[right]) / 2:
                proposer.propose(Subproblem(start, goal, 0.25), is_certain=True)
        self._explained.update(gaps)
        self._archive.add((yield from evaluate(proposer.points, False)))

    def _front(self) -> Front:
        chosen, survey = self._chosen(), self._survey
        designs = tuple(
            self._checked.get(k) or Design(self._archive.worked[k]) for k in chosen.tolist()
        )
        gaps = tuple(breaks(survey.shares[chosen]).tolist())
        return Front(designs, np.r_[0.0, survey.allowance], self._precision, gaps)

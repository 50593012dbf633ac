"""The search: tactics share the workers by what they gain, until further minima are unlikely."""

import math
from collections.abc import Sequence
from functools import partial

from parmin.problem.discrete import Discrete
from parmin.problem.plan import Plan
from parmin.problem.requests import Reserve, Steps, evaluate
from parmin.problem.results import Iterate, Status, Verdict
from parmin.problem.scales import Scale
from parmin.solver.check import verdicts
from parmin.solver.control.history import History, rank
from parmin.solver.control.solve import Solver
from parmin.solver.parts.domain import Domain, Sample
from parmin.solver.search.global_search.clustering import Clustering
from parmin.solver.search.global_search.funnel import Funnel
from parmin.solver.search.global_search.hopping import Hopping
from parmin.solver.search.global_search.rounds import Rounds
from parmin.solver.search.global_search.scout import Fate, Scout
from parmin.solver.search.global_search.survey import Survey
from parmin.solver.search.global_search.tactic import Launch, Tactic
from parmin.solver.search.leader import Leader
from parmin.solver.search.minima import Minima, doubt

FIRST_SAMPLE = 3
QUIET = 60
THOROUGH = 4
CREDIT = 1.5


def search_globally(
    solve: Solver, discrete: Discrete, scales: Sequence[Scale], maxiter: int, plan: Plan
) -> Steps[Verdict]:
    history = History(maxiter)
    if not len(plan.start):
        return (yield from solve(plan, plan.start, history))
    domain, leader = Domain.of(plan, discrete, scales), Leader(history)
    sample, size = Sample(domain), FIRST_SAMPLE * len(plan.start)
    size += plan.spare(size)
    first = yield from evaluate([plan.start, *sample.take(size - 1)])
    yield from leader.publish(None, Iterate(first[0]))
    while not any(each.ok for each in first):
        if len(first) > 100 * size:
            return verdicts.failed(first)
        first += yield from evaluate(sample.take(size))
    search = Search(solve, sample, Survey(domain, first), leader)
    return (yield from search.run())


class Search:
    def __init__(self, solve: Solver, sample: Sample, survey: Survey, leader: Leader) -> None:
        self._solve, self._survey, self._leader = solve, survey, leader
        self._plan = plan = survey.domain.plan
        self._minima = Minima(survey.domain, survey.domain.widths)
        self._rounds = Rounds(plan.n_workers)
        self._tactics: list[Tactic] = [
            clustering := Clustering(survey, self._minima, plan.random(1)),
            Funnel(survey, self._minima, plan.random(2)),
            Hopping(survey, self._minima, plan.random(3)),
        ]
        clustering.sample = sample
        self._running: set[Scout] = set()
        self._solves = self._spent = self._last_gain = 0
        self._unbounded: Verdict | None = None

    def run(self) -> Steps[Verdict]:
        n = len(self._plan.start)
        reserve = self._plan.rounds(n + 1) * 6 + self._plan.rounds(n * n)
        while True:
            evidence = self._evidence()
            if (
                yield Reserve(
                    reserve, reserve * min(self._plan.n_workers, n * n + 8), evidence >= 1
                )
            ) or evidence >= THOROUGH:
                verdict = yield from self._checked()
                if (
                    yield Reserve(
                        2 * reserve,
                        2 * reserve * min(self._plan.n_workers, n * n + 8),
                        evidence >= 1,
                    )
                ) or evidence >= THOROUGH:
                    return verdict
            yield from self._fill()
            yield from self._rounds.play()
            if self._unbounded:
                return self._unbounded

    def _evidence(self) -> float:
        if any(scout.leads for scout in self._running):
            return 0.0
        n, width = len(self._plan.start), self._plan.n_workers
        needed = max(
            QUIET * (n + 1) * math.sqrt(max(self._minima.levels, 1)), 10 * width, self._last_gain
        )
        return (self._spent - self._last_gain) / needed

    def _fill(self) -> Steps[None]:
        for _ in range(self._plan.n_workers):
            if not self._rounds.has_room:
                return
            order = sorted(self._tactics, key=lambda each: each.turn)
            tactic, move = next((each, move) for each in order if (move := each.next_move()))
            steps = self._scouting(tactic, move) if isinstance(move, Launch) else move
            self._spent += 1
            yield from self._rounds.add(steps, partial(self._charge, tactic))

    def _charge(self, tactic: Tactic, evaluations: int) -> None:
        tactic.spent += evaluations
        self._spent += evaluations

    def _scouting(self, tactic: Tactic, launch: Launch) -> Steps[None]:
        minima, began = self._minima, self._spent
        scout = Scout(self._solves, self._survey, minima, self._leader, launch.persists)
        self._solves += 1
        self._running.add(scout)
        fate = yield from scout.run(self._solve, self._plan, launch.x, launch.stride)
        self._running.remove(scout)
        if scout.verdict and scout.verdict.status is Status.UNBOUNDED:
            self._unbounded = scout.verdict
        if fate is Fate.LOST:
            return
        last, best = scout.trail[-1], minima.best
        if best and last.evaluation.fun < best.fun - doubt(last) and not rank(last)[0]:
            self._last_gain = max(self._last_gain, began)
            for each in self._tactics:
                each.spent, each.credit = 0, each.credit / 2
            tactic.credit += CREDIT
        minimum = scout.joined or minima.at(last)
        minimum.arrivals += 1
        if fate is Fate.CONVERGED or minimum.number is not None:
            yield from minima.announce(minimum, scout.number, last, checked=False)

    def _checked(self) -> Steps[Verdict]:
        best = self._leader.best
        assert best
        x, start = best.evaluation.x, self._solves if best.start is None else best.start
        verdict = yield from self._solve(self._plan, x, self._leader.part(start))
        if verdict.iterate and verdict.status is Status.SOLVED:
            minimum = self._minima.at(verdict.iterate)
            yield from self._minima.announce(minimum, start, verdict.iterate, checked=True)
        return verdict

"""The search: a first sample, then tactics that share the rounds, and at last one checked solve."""

from collections.abc import Sequence
from dataclasses import replace

from parmin.problem.arrays import Indices
from parmin.problem.discrete import Discrete
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Point, Role, Steps, Strand, ask, evaluate
from parmin.problem.results import Iterate, Status, Verdict
from parmin.problem.scales import Scale
from parmin.solver.check import verdicts
from parmin.solver.control.history import History, rank
from parmin.solver.control.solve import Solver
from parmin.solver.control.strategy import FOR_EDGES, FOR_KINKS, FOR_NOISE
from parmin.solver.parts.domain import Domain, Sample
from parmin.solver.parts.sentinels import Sentinels
from parmin.solver.search.global_search.clustering import Clustering, Finishing
from parmin.solver.search.global_search.crew import Account, Crew, Job
from parmin.solver.search.global_search.funnel import Funnel
from parmin.solver.search.global_search.hopping import Hopping
from parmin.solver.search.global_search.last_solve import LastSolve
from parmin.solver.search.global_search.scout import Fate, Scout
from parmin.solver.search.global_search.screening import Screening
from parmin.solver.search.global_search.survey import Origin, Survey
from parmin.solver.search.global_search.tactic import Launch, Look
from parmin.solver.search.global_search.wording import findings
from parmin.solver.search.leader import Leader
from parmin.solver.search.minima import Minima, doubt
from parmin.solver.search.rounds import Rounds

FIRST_SAMPLE = 3
"""Points for each variable, which are rounded up to whole rounds."""
MOST_FAILURES = 500
"""Before any point has worked."""
MOST_EARLIER = 5000
"""The latest evaluations of other runs that are taken in."""
HEAD_START = 15
"""Sets of differences. A problem with few basins is done with before its trend is followed."""
QUIET, QUIET_ROUNDS = 60, 10
"""The sets of differences, and the rounds, without a gain that show a single basin."""
THOROUGH = 4
"""A search that has a budget ends before that only with so many times the usual evidence."""
NEARLY_CONTENT = 0.9
"""The evidence from which a search prepares to end."""
LAST_SWEEP, IN_PASSING = 10.0, 0.02
"""The promise of what is left to do from then on, and of finishing dropped solves until then."""
FEW, MANY = 2, 10
"""Minima. More than MANY do not prolong the search, which on rugged ground would never end."""
GRACE = 2.0
"""The search goes on up to so many times longer, for a dropped solve that is being finished."""


def search_globally(
    solve: Solver, discrete: Discrete, scales: Sequence[Scale], maxiter: int, plan: Plan
) -> Steps[Verdict]:
    history = History(maxiter)
    if not len(plan.start):
        return (yield from solve(plan, plan.start, history))
    domain, leader = Domain.of(plan, discrete, scales), Leader(history)
    sample, sentinels = Sample(domain), Sentinels()

    size = FIRST_SAMPLE * len(plan.start) + 1
    size += plan.spare(size)
    drawn = [Point(x, derivatives=True, role=Role.HELPFUL) for x in sample.take(size - 1)]
    first = sentinels.screened((yield from ask([Point(plan.start, derivatives=True), *drawn])))
    yield from leader.publish(None, Iterate(first[0]))
    while not any(each.ok for each in first):
        if len(first) > MOST_FAILURES:
            return verdicts.failed(first)
        first += sentinels.screened((yield from evaluate(sample.take(size))))
    return (yield from Search(solve, Survey(domain, first), sample, sentinels, leader).run(first))


class Search:
    def __init__(
        self, solve: Solver, survey: Survey, sample: Sample, sentinels: Sentinels, leader: Leader
    ) -> None:
        self._solve, self._survey, self._sample = solve, survey, sample
        self._sentinels, self._leader = sentinels, leader
        self._plan = plan = survey.domain.plan
        self._n = len(plan.start)
        survey.add(plan.earlier[-MOST_EARLIER:], Origin.CHOSEN)
        self._minima = minima = Minima(survey.domain, survey.domain.widths)
        self._last_solve = LastSolve(solve, plan, minima, leader)
        self._crew = Crew(Rounds(plan.n_workers, survey.x), self._begin)
        self._clustering = Clustering(survey, minima, plan.random(1), sample)
        self._crew.enlist(self._clustering)
        self._crew.enlist(Hopping(survey, minima, plan.random(2)))
        self._funnel = Funnel(survey, minima, plan.random(3))
        self._screening = Screening(survey, minima, plan.random(4))
        self._finishing = Finishing(survey, minima, plan.random(5))
        self._running: list[Scout] = []
        self._solves = 0
        self._last_gain = self._last_news = 0
        """The evaluations before the solves that found the best minimum, and the latest one."""
        self._unbounded: Verdict | None = None
        self._finders: dict[bytes, Account] = {}
        """Who has looked at each point. The credit for a solve from there is theirs."""
        self._record: int | None = None
        """The row of a point below all others, until a solve starts there."""

    def run(self, first: Sequence[Evaluation]) -> Steps[Verdict]:
        """Once the budget runs low, each new best point is checked at once."""
        last_solve = self._last_solve
        yield from self._publish(first)
        while not self._leader.history.is_full:
            evidence = self._evidence()
            is_content, is_thorough = evidence >= 1, evidence >= THOROUGH
            if (yield from last_solve.is_near(is_content)) or is_thorough:
                if best := last_solve.unchecked():
                    start = self._new_start() if best.start is None else best.start
                    yield from last_solve.check(best, start)
                # A run that is resumed with a larger budget goes on from here.
                if (yield from last_solve.is_over(is_content)) or is_thorough:
                    return self._concluded(is_content)
            self._enlist(evidence)
            yield from self._follow_record()
            yield from self._crew.play(self._draw)
            if self._unbounded:
                return self._unbounded
        return verdicts.out_of_iterations(self._leader.history.maxiter)

    def _enlist(self, evidence: float) -> None:
        is_late = self._crew.spent >= HEAD_START * (self._n + 1)
        if is_late or self._n <= 2:
            self._crew.enlist(self._screening)
        if is_late:
            self._crew.enlist(self._funnel)
            self._crew.enlist(self._finishing)
        # Before the search ends, it makes sure of the whole box, and of its list of minima.
        is_ending = NEARLY_CONTENT <= evidence < GRACE
        is_sweeping = is_ending and not self._clustering.has_surveyed
        self._clustering.promise = LAST_SWEEP if is_sweeping else 1.0
        self._finishing.promise = LAST_SWEEP if is_ending else IN_PASSING

    def _follow_record(self) -> Steps[None]:
        """Such a point does not wait for its tactic's turn, unless a solve is at work beside it."""
        if (row := self._record) is None:
            return
        survey = self._survey
        account = self._finders[survey.x[row].tobytes()]
        if self._leader.best and self._leader.best.start is not None:
            self._record = None
        elif not any(scout.leads and scout.reaches(survey.places[row]) for scout in self._running):
            self._record = None
            yield from self._crew.start(account, account.tactic.launch(row))

    def _evidence(self) -> float:
        """That no lower minimum is left: the effort since the last gain, as a share of what would
        show it. That grows with the minima seen, and is no less than the gain itself took.
        """
        if any(scout.leads for scout in self._running):
            return 0.0
        usual = QUIET * (self._n + 1) * self._variety
        needed = max(usual, QUIET_ROUNDS * self._plan.n_workers, self._last_gain)
        evidence = (self._crew.spent - self._last_gain) / needed
        is_finishing = self._finishing.running and evidence < GRACE
        is_ready = self._clustering.has_surveyed and not is_finishing
        return evidence if is_ready else min(evidence, NEARLY_CONTENT)

    @property
    def _variety(self) -> float:
        """The distinct minima. With several, every other dropped solve is taken to lead to one."""
        levels, dropped = self._minima.levels, self._minima.dropped
        return 1 if levels < FEW else min(levels + dropped / 2, MANY)

    def _begin(self, account: Account, move: Look | Launch) -> Job:
        if isinstance(move, Look):
            return Job(Strand(account.hand_over(self._look(account, move))))
        number = self._new_start()
        scout = Scout(number, move, self._survey, self._minima, self._leader, self._running)
        return Job(Strand(self._scouting(account, scout)), lambda: scout.leads)

    def _new_start(self) -> int:
        self._solves += 1
        return self._solves - 1

    def _draw(self, account: Account, count: int) -> Steps[None]:
        yield from self._look(account, Look(self._sample.take(count), Origin.SCATTERED))

    def _look(self, account: Account, look: Look) -> Steps[Indices]:
        found = self._sentinels.screened((yield from evaluate(look.points)))
        rows, before = self._survey.add(found, look.origin), self._leader.best
        self._finders.update((each.x.tobytes(), account) for each in found)
        yield from self._publish(found)
        is_record = (best := self._leader.best) and best is not before and not rank(best)[0]
        if is_record and look.origin is not Origin.SCATTERED:
            self._record = int(rows[self._survey.merits[rows].argmin()])
        return rows

    def _publish(self, sampled: Sequence[Evaluation]) -> Steps[None]:
        """The best is part of the history if it sets a record, unless that may be luck."""
        best, leading = min(map(Iterate, sampled), key=rank, default=None), self._leader.best
        if best and leading and rank(best) < rank(leading) and not leading.noise:
            yield from self._leader.publish(None, best)

    def _scouting(self, account: Account, scout: Scout) -> Steps[None]:
        minima, launch, began = self._minima, scout.launch, self._crew.spent
        self._running.append(scout)
        account.tactic.running += 1
        fate = yield from scout.run(self._solve)
        account.tactic.running -= 1
        self._running.remove(scout)
        if scout.verdict and scout.verdict.status is Status.UNBOUNDED:
            self._unbounded = scout.verdict
        if fate is Fate.LOST:
            return

        last, best = replace(scout.trail[-1], start=scout.number), minima.best
        is_feasible = not rank(last)[0]
        if is_feasible and (not best or last.evaluation.fun < best.fun - doubt(last)):
            self._last_gain = max(self._last_gain, began)
            is_slow = last.noise or last.method in (FOR_KINKS, FOR_NOISE, FOR_EDGES)
            is_slow = is_slow or any(self._survey.domain.discrete)
            self._last_solve.restart_cost = scout.cost if is_slow else 0
            if best:
                self._crew.reward(self._finders.get(launch.x.tobytes(), account))
        if not (is_feasible or scout.joined or (best and last.evaluation.fun > best.fun)):
            return  # Its value may be owed to its violation.
        if launch.resumes and launch.resumes.number is None:
            minima.forget(launch.resumes)
        known = len(minima)
        minimum = scout.joined or minima.at(last)
        # Among few minima, a dropped solve is likelier to lie in a valley than in a new one.
        if len(minima) > known and (fate is Fate.CONVERGED or minima.levels > FEW):
            self._last_news = max(self._last_news, began)
        if fate is Fate.CONVERGED or minimum.number is not None:
            yield from minima.announce(minimum, scout.number, last, checked=False)

    def _concluded(self, is_content: bool) -> Verdict:
        verdict = self._last_solve.verdict
        assert verdict
        if verdict.status in (Status.UNBOUNDED, Status.BUDGET):
            return verdict
        is_appearing = self._last_news > 2 / 3 * self._crew.spent
        said = findings(self._minima, self._solves, self._survey.domain, is_appearing, is_content)
        return replace(verdict, message=f"{verdict.message} {said}")

"""Shares each round among the tactics, by what they promise and by what they have gained."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from parmin.problem.arrays import Indices
from parmin.problem.requests import Steps, Strand
from parmin.solver.search.global_search.tactic import Launch, Look, Tactic
from parmin.solver.search.rounds import Rounds

CREDIT = 1.5
"""What a new best minimum adds to the claim of the tactic that found it. Each halves the rest."""


class Job(NamedTuple):
    strand: Strand[None]
    is_urgent: Callable[[], bool] = lambda: False


class Account:
    """Of a tactic: its claim on the workers, and the jobs that it has under way."""

    def __init__(self, tactic: Tactic) -> None:
        self.tactic, self._moves = tactic, tactic.moves()
        self.jobs: list[Job] = []
        """The oldest first, which is the order in which they are served."""
        self.spent, self.credit = 0, 0.0
        self._is_looking = False
        self._reply: Indices | None = None

    @property
    def turn(self) -> float:
        """The lowest is served first."""
        return (self.spent + self.tactic.n + 1) / (self.tactic.promise * (1 + self.credit))

    def next_move(self) -> Look | Launch | None:
        if self._is_looking:
            return None
        move = self._moves.send(self._reply)
        self._is_looking, self._reply = isinstance(move, Look), None
        return move

    def hand_over(self, look: Steps[Indices]) -> Steps[None]:
        """Run the look that the tactic is waiting for."""
        self._reply = yield from look
        self._is_looking = False


class Crew:
    def __init__(self, rounds: Rounds, begin: Callable[[Account, Look | Launch], Job]) -> None:
        self._rounds, self._begin = rounds, begin
        self._accounts: list[Account] = []
        self.spent = 0
        """Evaluations. A move that needs none counts as a few, so that a small space ends."""

    def enlist(self, tactic: Tactic) -> None:
        if all(each.tactic is not tactic for each in self._accounts):
            self._accounts.append(Account(tactic))

    def reward(self, winner: Account) -> None:
        """A new best minimum opens a new account for all."""
        for account in self._accounts:
            account.spent, account.credit = 0, account.credit / 2
        winner.credit += CREDIT

    def start(self, account: Account, move: Look | Launch) -> Steps[Job]:
        """Up to the first point that it needs."""
        account.jobs.append(job := self._begin(account, move))
        yield from self._rounds.advance(job.strand)
        return job

    def play(self, filler: Callable[[Account, int], Steps[None]]) -> Steps[None]:
        """One round. What no tactic has use for goes to the `filler`, for so many points."""
        yield from self._book()
        if room := self._rounds.room:
            first = self._accounts[0]
            first.jobs.append(job := Job(Strand(filler(first, room))))
            self._charge(first, self._rounds.book(job.strand))
        yield from self._rounds.play()
        for account in self._accounts:
            for job in account.jobs:
                yield from self._rounds.advance(job.strand)
            account.jobs = [job for job in account.jobs if job.strand.request]

    def _book(self) -> Steps[None]:
        for account in self._accounts:
            for job in account.jobs:
                if job.is_urgent():
                    self._charge(account, self._rounds.book(job.strand))
        waiting = {account: deque(account.jobs) for account in self._accounts}
        while self._rounds.room and waiting:
            account = min(waiting, key=lambda each: each.turn)
            if waiting[account]:
                self._charge(account, self._rounds.book(waiting[account].popleft().strand))
            elif move := account.next_move():
                job = yield from self.start(account, move)
                cost = self._rounds.book(job.strand)
                self._charge(account, cost or account.tactic.n + 1)
                if not cost:
                    del waiting[account]
            else:
                del waiting[account]

    def _charge(self, account: Account, evaluations: int) -> None:
        account.spent += evaluations
        self.spent += evaluations

"""Runs the solves of a sweep on one set of workers, in waves."""

import math
import time
import warnings
from concurrent.futures import Future
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from scipy.optimize import OptimizeResult

from parmin.api import Solve
from parmin.backends import open_backend
from parmin.backends.protocol import Backend
from parmin.coordinator.events import Evaluated, Event
from parmin.coordinator.journal.lock import locked
from parmin.coordinator.journal.reader import Journal
from parmin.coordinator.outcome import failed_result
from parmin.coordinator.reuse.earlier import Earlier
from parmin.coordinator.run import Run
from parmin.coordinator.scheduler import Scheduler
from parmin.coordinator.signals import Signals
from parmin.jobs.job import Job
from parmin.jobs.sweep.directory import Manifest
from parmin.jobs.sweep.register import Register
from parmin.jobs.sweep.series import Series
from parmin.jobs.sweep.sharing import handed_over, known_at
from parmin.monitor.live.progress import observers_for
from parmin.monitor.live.sweep import SweepProgress
from parmin.monitor.report.best_point import allowance_in
from parmin.monitor.report.sweep import sweep_text
from parmin.monitor.result import Result
from parmin.problem.objective import OBJECTIVE
from parmin.problem.results import Status, Verdict
from parmin.solver.search.continuation import Continuation, Ending, Leg, Relation, for_leg


@dataclass(frozen=True)
class Outcome:
    results: list[OptimizeResult]
    """One for each value. Its counts are those of all the value's solves."""
    nrounds: int
    summary: str

    @property
    def success(self) -> bool:
        return all(result.success for result in self.results)


def solve_sweep(series: Series, workers: Any) -> Outcome:
    """With no `run_dir`, the journals are kept only meanwhile."""
    settings = series.jobs[0].settings
    backend = open_backend(workers, settings.n_workers)

    def work() -> Outcome:
        with ExitStack() as stack:
            place = settings.run_dir or stack.enter_context(TemporaryDirectory(prefix="parmin-"))
            stack.enter_context(locked(Path(place)))
            manifest = Manifest.resumed(Path(place), series.key, series.values)
            progress = SweepProgress(series.key, series.values, settings.progress)
            sweep = _Sweep(series, manifest, progress, backend, signals)
            with closing(progress):
                sweep.solve()
            return sweep.outcome()

    with Signals() as signals, closing(backend):
        return backend.lead(work)


class _Sweep:
    def __init__(
        self,
        series: Series,
        manifest: Manifest,
        progress: SweepProgress,
        backend: Backend,
        signals: Signals,
    ) -> None:
        self._series, self._manifest, self._progress = series, manifest, progress
        self._backend, self._signals, self._settings = backend, signals, series.jobs[0].settings
        self._n_workers = self._settings.n_workers or backend.n_workers
        starts, improves = self._settings.starts, cache(self._improves)
        self._search = Continuation(
            series.values, series.problems, series.relation, starts, improves
        )
        self._register = Register(manifest, self._search)
        self._results: dict[Leg, OptimizeResult] = {}
        self._nrounds, self._has_evaluated = 0, False
        self._deadline = math.inf

    def solve(self) -> None:
        """The solves that the directory lists are resumed first, in their waves."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "this result comes from the journal")
            for entries in list(self._manifest.waves):
                if not self._stop:
                    self._complete(self._register.recall(entries), len(entries))
            while not self._stop and (wave := self._next_wave()):
                self._register.enter(wave)
                self._complete(wave, len(wave))
        self._register.save()
        errors = [result.get("error") for result in self._results.values()]
        if errors and all(errors):
            raise errors[0]
        if not (self._has_evaluated or self._stop):
            warnings.warn(
                f"these results come from the journals in {self._manifest.directory}, and nothing "
                "was evaluated; if the model's data have changed, --fresh solves anew",
                RuntimeWarning,
                stacklevel=1,
            )

    def outcome(self) -> Outcome:
        results = [self._result(place) for place in range(len(self._series.jobs))]
        summary = sweep_text(self._manifest.standing())
        if self._stop and not all(result.success for result in results):
            summary += f"\n\n{self._stop.message}"
        return Outcome(results, self._nrounds, summary)

    @property
    def _stop(self) -> Verdict | None:
        """Why no further solve may begin."""
        if signal := self._signals.received:
            return Verdict(Status.INTERRUPTED, f"The sweep was stopped by {signal}.")
        if time.monotonic() >= self._deadline:
            limit = f"max_time = {self._settings.max_time}"
            return Verdict(Status.BUDGET, f"The sweep stopped at {limit}; run it again to go on.")
        return None

    def _next_wave(self) -> list[Leg]:
        return self._series.wave(self._search.next_legs(), self._n_workers)

    def _complete(self, wave: list[Leg], sharers: int) -> None:
        self._register.save()
        scheduler = Scheduler(self._backend, self._signals)
        futures: dict[Leg, Future[OptimizeResult]] = {leg: Future() for leg in wave}
        for leg, future in futures.items():
            scheduler.add(partial(self._begin, leg, sharers), future)
        scheduler.drain()
        for leg, future in futures.items():
            self._conclude(leg, future)
        self._nrounds += max((self._results[leg].nrounds for leg in wave), default=0)

    def _begin(self, leg: Leg, sharers: int) -> Run:
        job, earlier = self._job(leg, sharers), self._earlier(leg)
        problem = job.problem()
        method = Solve.of(problem, job.settings, None).method
        method = for_leg(method, leg) if earlier else method
        panels = observers_for(False, False, self._backend.dashboard)
        observers = [*panels, self._progress.observer(leg.place), self._note]
        return Run(problem, method, job.settings, self._backend, observers, Result, earlier=earlier)

    def _job(self, leg: Leg, sharers: int) -> Job:
        job, run_dir = self._series.jobs[leg.place], self._register.run_dir(leg)
        changes: dict[str, Any] = {"run_dir": run_dir, "progress": False}
        if sharers > 1:
            changes["n_workers"] = max(1, self._n_workers // sharers)
        if self._deadline < math.inf:
            changes["max_time"] = max(1, math.ceil(self._deadline - time.monotonic()))
        if leg.start is not None:
            changes["starts"] = 1
        if self._register.number(leg) > 1 and self._series.relation is not Relation.APART:
            changes["reuse"] = None  # The first solve hands its evaluations on.
        # A program's failed evaluations must outlast a temporary directory.
        return (job.with_run_dir(run_dir) if self._settings.run_dir else job).with_settings(
            **changes
        )

    def _earlier(self, leg: Leg) -> Earlier | None:
        """From the solve that it follows, or else from the last that had the job's own start."""
        problem = self._series.problems[leg.place]
        if leg.start is not None:
            return handed_over(self._register.run_dir(leg.origin or leg), problem, leg.start)
        afresh = [each for each in self._results if each.start is None]
        if not afresh or self._series.relation is Relation.APART:
            return None
        earlier = handed_over(self._register.run_dir(afresh[-1]), problem, None)
        return earlier if earlier.evaluations or earlier.cases else None

    def _note(self, event: Event) -> None:
        """The time runs from the first evaluation, so that replaying the journals is free."""
        if isinstance(event, Evaluated) and not self._has_evaluated:
            self._has_evaluated = True
            seconds = (self._settings.max_time or math.inf) - event.duration
            self._deadline = time.monotonic() + seconds

    def _conclude(self, leg: Leg, future: Future[OptimizeResult]) -> None:
        journal, error = self._register.journal(leg), future.exception()
        if error and self._fails_alone(leg, journal):
            problem, method = self._series.problems[leg.place], journal.sittings[-1].method
            result = Result(failed_result(problem, method, error))
        else:
            result = future.result()
        allowance = float(allowance_in(journal)[OBJECTIVE])
        ending = Ending(result.status, result.x, result.fun, result.maxcv, allowance)
        others = [replace(ending, x=each.x, fun=each.fun) for each in result.minima[1:]]
        self._register.conclude(leg, replace(ending, runners_up=others))
        self._results[leg] = result

    def _fails_alone(self, leg: Leg, journal: Journal) -> bool:
        """Whether an error came from the model, at a start that other solves do not share."""
        is_at_start = bool(journal.entries) and not journal.has_successes
        is_shared = leg.start is None and self._series.begins_alike
        return is_at_start and not is_shared and self._settings.on_error != "raise"

    def _improves(self, leg: Leg, other: Leg) -> bool:
        assert leg.ending and other.ending
        source, problem = self._register.run_dir(leg), self._series.problems[other.place]
        there = known_at(leg.ending.x, source, problem)
        if not there or there.maxcv > max(leg.ending.maxcv, other.ending.maxcv):
            return False
        return replace(leg.ending, fun=there.fun).beats(other.ending)

    def _result(self, place: int) -> OptimizeResult:
        if not (best := self._search.best(place)):
            assert self._stop
            blank = failed_result(self._series.problems[place], "", RuntimeError())
            message = f"Not begun. {self._stop.message}"
            return Result(blank, status=self._stop.status, message=message, run_dir=None)
        own = [result for leg, result in self._results.items() if leg.place == place]
        counts = {name: sum(each[name] for each in own) for name in ("nrounds", "nfev")}
        run_dir = str(self._register.run_dir(best)) if self._settings.run_dir else None
        return Result(self._results[best], **counts, run_dir=run_dir)

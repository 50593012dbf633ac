"""Runs the solves of a sweep on one set of workers, in waves."""

import math
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from parmin.api import Solve
from parmin.backends import open_backend
from parmin.backends.protocol import Backend
from parmin.coordinator.events import Evaluated, Event
from parmin.coordinator.journal.lock import locked
from parmin.coordinator.outcome import failed_result
from parmin.coordinator.reuse.earlier import Earlier
from parmin.coordinator.run import Run
from parmin.coordinator.scheduler import Scheduler
from parmin.coordinator.signals import Signals
from parmin.jobs.job import Job
from parmin.jobs.overrides import Override
from parmin.jobs.sweep.directory import Entry, Manifest
from parmin.jobs.sweep.sharing import handed_over, known_at
from parmin.monitor.live.progress import observers_for
from parmin.monitor.live.sweep import SweepProgress
from parmin.monitor.report.sweep import sweep_text
from parmin.monitor.result import Result
from parmin.problem.errors import InputError
from parmin.problem.objective import OBJECTIVE
from parmin.problem.results import Status
from parmin.solver.search.continuation import Continuation, Ending, Leg, Relation, for_leg

SHARED_KEYS = "workers", "run_dir", "reuse", "progress", "max_time"
"""Of [solver]. They are the sweep's, and not one value's."""


@dataclass(frozen=True)
class Outcome:
    results: list[OptimizeResult]
    """One for each value. Its counts are those of all the value's solves."""
    nrounds: int
    summary: str

    @property
    def success(self) -> bool:
        return all(result.success for result in self.results)


def require_sweepable(series: Sequence[Override], jobs: Sequence[Job]) -> None:
    key, path = series[0].key, series[0].path
    if path == ("solver",) or (path[0] == "solver" and path[1] in SHARED_KEYS):
        raise InputError(f"{key} holds for a whole sweep; give it one value, with --set")
    if any(job.points for job in jobs):
        raise InputError(
            "a sweep needs one objective, and this job asks for a front; keep one, as with "
            "--set objective.minimize=NAME"
        )


def solve_sweep(series: Sequence[Override], jobs: Sequence[Job], workers: Any) -> Outcome:
    """There is a job for each value. With no `run_dir`, the journals are kept only meanwhile."""
    directory = jobs[0].settings.run_dir
    backend = open_backend(workers, jobs[0].settings.n_workers)

    def work() -> Outcome:
        with ExitStack() as stack:
            place = Path(directory or stack.enter_context(TemporaryDirectory(prefix="parmin-")))
            stack.enter_context(locked(place))
            sweep = _Sweep(series, jobs, place, directory is not None, backend, signals)
            with closing(sweep.progress):
                sweep.solve()
            return sweep.outcome()

    with Signals() as signals, closing(backend):
        return backend.lead(work)


class _Sweep:
    def __init__(
        self,
        series: Sequence[Override],
        jobs: Sequence[Job],
        directory: Path,
        is_kept: bool,
        backend: Backend,
        signals: Signals,
    ) -> None:
        key, values = series[0].key, [each.value for each in series]
        self.progress = SweepProgress(key, values, jobs[0].settings.progress)
        self._jobs, self._is_kept, self._backend, self._signals = jobs, is_kept, backend, signals
        self._manifest = Manifest.resumed(directory, key, values)
        self._problems = [job.with_settings(run_dir=directory).problem() for job in jobs]
        self._relation = _relation(series, jobs)
        self._search = Continuation(
            values, self._problems, self._relation, jobs[0].settings.starts, cache(self._improves)
        )
        self._numbers: dict[Leg, int] = {}
        self._ranks: dict[Leg | None, int] = {}
        """Of the minima that were not their solve's answer."""
        self._results: dict[Leg, OptimizeResult] = {}
        self._nrounds, self._has_evaluated = 0, False
        self._deadline = math.inf

    def solve(self) -> None:
        """The solves that the directory lists are resumed first, in their waves."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "this result comes from the journal")
            for entries in list(self._manifest.waves):
                if not self._ending:
                    self._complete(self._recalled(entries), len(entries))
            while not self._ending and (wave := self._next_wave()):
                self._enter(wave)
                self._complete(wave, len(wave))
        errors = [result.get("error") for result in self._results.values()]
        if errors and all(errors):
            raise errors[0]
        self._save()
        if not (self._has_evaluated or self._ending):
            warnings.warn(
                f"these results come from the journals in {self._manifest.directory}, and nothing "
                "was evaluated; if the model's data have changed, --fresh solves anew",
                RuntimeWarning,
                stacklevel=1,
            )

    def outcome(self) -> Outcome:
        results = [self._result(place) for place in range(len(self._jobs))]
        summary = sweep_text(self._manifest.standing())
        if self._ending:
            summary += f"\n\n{self._ending[1]}"
        return Outcome(results, self._nrounds, summary)

    @property
    def _ending(self) -> tuple[Status, str] | None:
        """Why no further solve may begin."""
        if signal := self._signals.received:
            return Status.INTERRUPTED, f"The sweep was stopped by {signal}."
        if time.monotonic() >= self._deadline:
            limit = self._jobs[0].settings.max_time
            return Status.BUDGET, f"The sweep stopped at max_time = {limit}; run it again to go on."
        return None

    def _recalled(self, entries: list[Entry]) -> list[Leg]:
        legs, values = {self._numbers[leg]: leg for leg in self._results}, self._manifest.values
        wave = []
        for entry in (each for each in entries if each.value in values):
            start = None if entry.start is None else np.array(entry.start)
            solve = legs.get(entry.origin or 0)
            minima = dict(enumerate([solve, *solve.runners_up] if solve else []))
            wave.append(leg := Leg(values.index(entry.value), start, minima.get(entry.minimum)))
            self._numbers[leg] = entry.number
        return wave

    def _next_wave(self) -> list[Leg]:
        """As many solves as the workers can serve in full. None repeats another's first points."""
        wave: list[Leg] = []
        free: float = self._n_workers(self._jobs[0])
        for leg in islice(self._search.next_legs(), int(free)):
            if any(each.place == leg.place or self._overlap(each, leg) for each in wave):
                continue
            if (free := free - self._appetite(leg)) < 0 and wave:
                break
            wave.append(leg)
        return wave

    def _appetite(self, leg: Leg) -> float:
        """The workers beyond which a solve gains little."""
        job = self._jobs[leg.place]
        starts = job.settings.starts if leg.start is None else 1
        if starts == "auto" or job.settings.n_workers != self._jobs[0].settings.n_workers:
            return math.inf
        return (2 * job.free_variables + 4) * (len(job.constants.cases) or 1) * starts

    def _overlap(self, leg: Leg, other: Leg) -> bool:
        one, another = (self._problems[each.place] for each in (leg, other))
        if self._relation is Relation.APART or one.model != another.model:
            return False
        return np.array_equal(self._start(leg), self._start(other))

    def _start(self, leg: Leg) -> Any:
        return self._problems[leg.place].simulation.start if leg.start is None else leg.start

    def _n_workers(self, job: Job) -> int:
        return job.settings.n_workers or self._backend.n_workers

    def _enter(self, wave: list[Leg]) -> None:
        """Before it begins, so that a resumed sweep makes the same solves."""
        last, entries = max((each.number for each in self._manifest.entries), default=0), []
        for number, leg in enumerate(wave, start=last + 1):
            self._numbers[leg], value = number, self._manifest.values[leg.place]
            start = None if leg.start is None else leg.start.tolist()
            origin = self._numbers[leg.origin] if leg.origin else None
            minimum = self._ranks.get(leg.origin, 0)
            entries.append(Entry(number, value, start, origin, minimum))
            self._manifest.best.setdefault(value, number)
        self._manifest.waves.append(entries)

    def _save(self) -> None:
        for place, value in enumerate(self._manifest.values):
            if best := self._search.best(place):
                self._manifest.best[value] = self._numbers[best]
        self._manifest.write()

    def _complete(self, wave: list[Leg], sharers: int) -> None:
        self._save()
        scheduler = Scheduler(self._backend, self._signals)
        futures: dict[Leg, Future[OptimizeResult]] = {leg: Future() for leg in wave}
        for leg, future in futures.items():
            scheduler.add(partial(self._begin, leg, sharers), future)
        scheduler.drain()
        for leg, future in futures.items():
            self._conclude(leg, future)
        self._nrounds += max((self._results[leg].nrounds for leg in wave), default=0)

    def _begin(self, leg: Leg, sharers: int) -> Run:
        job, run_dir = self._jobs[leg.place], self._run_dir(leg)
        if self._is_kept:
            job = job.with_run_dir(run_dir)
        settings = replace(job.settings, run_dir=run_dir, progress=False)
        if sharers > 1:
            settings = replace(settings, n_workers=max(1, self._n_workers(job) // sharers))
        if self._deadline < math.inf:
            settings = replace(settings, max_time=math.ceil(self._deadline - time.monotonic()) or 1)
        if leg.start is not None:
            settings = replace(settings, starts=1)
        if self._numbers[leg] > 1 and self._relation is not Relation.APART:
            settings = replace(settings, reuse=None)  # The first solve hands its evaluations on.
        problem = replace(job, settings=settings).problem()
        method = Solve.of(problem, settings, None).method
        earlier = self._earlier(leg)
        observers = [
            *observers_for(False, False, self._backend.dashboard),
            self.progress.observer(leg.place),
            self._note,
        ]
        method = for_leg(method, leg) if earlier else method
        return Run(problem, method, settings, self._backend, observers, Result, earlier=earlier)

    def _earlier(self, leg: Leg) -> Earlier | None:
        """From the solve that it follows, or else from the last that had the job's own start."""
        afresh = (each for each in reversed(self._results) if each.start is None)
        source = leg.origin or next(afresh, None)
        if leg.start is None and (self._relation is Relation.APART or not source):
            return None
        directory = self._run_dir(source or leg)
        earlier = handed_over(directory, self._problems[leg.place], leg.start)
        is_empty = leg.start is None and not (earlier.evaluations or earlier.cases)
        return None if is_empty else earlier

    def _note(self, event: Event) -> None:
        """The time runs from the first evaluation, so that replaying the journals is free."""
        if isinstance(event, Evaluated) and not self._has_evaluated:
            self._has_evaluated = True
            seconds = (self._jobs[0].settings.max_time or math.inf) - event.duration
            self._deadline = time.monotonic() + seconds

    def _conclude(self, leg: Leg, future: Future[OptimizeResult]) -> None:
        journal, problem = self._manifest.journal(self._numbers[leg]), self._problems[leg.place]
        if error := future.exception():
            if journal.has_successes or not (journal.entries and self._may_differ(leg)):
                raise error
            result = Result(failed_result(problem, journal.sittings[-1].method, error))
        else:
            result = future.result()
        measured = (each.allowance for each in reversed(journal.iterations))
        allowance = next((each[OBJECTIVE] for each in measured if each is not None), 0.0)
        ending = Ending(result.status, result.x, result.fun, result.maxcv, float(allowance))
        others = [replace(ending, x=each.x, fun=each.fun) for each in result.minima[1:]]
        self._search.add(leg, replace(ending, runners_up=others))
        self._results[leg] = result
        for rank, runner_up in enumerate(leg.runners_up, start=1):
            self._numbers[runner_up], self._ranks[runner_up] = self._numbers[leg], rank

    def _may_differ(self, leg: Leg) -> bool:
        """Whether a model that raises at this start may still work for another solve."""
        own = self._problems[leg.place]
        if self._jobs[leg.place].settings.on_error == "raise":
            return False
        return leg.start is not None or any(
            (each.model, each.simulation.cases.digests) != (own.model, own.simulation.cases.digests)
            or not np.array_equal(each.simulation.start, own.simulation.start)
            for each in self._problems
        )

    def _improves(self, leg: Leg, other: Leg) -> bool:
        assert leg.ending and other.ending
        there = known_at(leg.ending.x, self._run_dir(leg), self._problems[other.place])
        if not there or there.maxcv > max(leg.ending.maxcv, other.ending.maxcv):
            return False
        return replace(leg.ending, fun=there.fun).beats(other.ending)

    def _run_dir(self, leg: Leg) -> Path:
        return self._manifest.run_dir(self._numbers[leg])

    def _result(self, place: int) -> OptimizeResult:
        if not (best := self._search.best(place)):
            assert self._ending
            status, message = self._ending
            result = failed_result(self._problems[place], "", RuntimeError())
            return Result(result, status=status, message=f"Not begun. {message}", run_dir=None)
        own = [result for leg, result in self._results.items() if leg.place == place]
        counts = {name: sum(each[name] for each in own) for name in ("nrounds", "nfev")}
        run_dir = str(self._run_dir(best)) if self._is_kept else None
        return Result(self._results[best], **counts, run_dir=run_dir)


def _relation(series: Sequence[Override], jobs: Sequence[Job]) -> Relation:
    """A sweep of starts or settings compares runs, so each must be made from its own start."""
    path, side = series[0].path, series[0].side
    is_start = path[0] == "variables" and path[2:] == ("start",)
    if path[0] == "solver" or is_start or len({job.labels.variables for job in jobs}) > 1:
        return Relation.APART
    if side and not any(isinstance(each.value, list) for each in series):
        return Relation.TIGHTENING if side == "lower" else Relation.LOOSENING
    return Relation.ALIKE

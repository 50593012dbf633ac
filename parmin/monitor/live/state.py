"""What a progress display knows of a run, folded from its events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from scipy.optimize import OptimizeResult

from parmin.coordinator.events import (
    Advanced,
    Event,
    Finished,
    Iterated,
    Progressed,
    Resumed,
    Reused,
    Started,
    Traced,
)
from parmin.coordinator.minima import minima_of
from parmin.monitor.findings.convergence import MOST_STARTS, shown_starts
from parmin.monitor.findings.course import course
from parmin.monitor.findings.front import Front, with_objectives
from parmin.monitor.findings.minima import Minima
from parmin.monitor.findings.ranges import Range, ranges_of
from parmin.monitor.text import counted, headline, number, printable
from parmin.problem.evaluation import Layout
from parmin.problem.front import FrontRecord
from parmin.problem.problem import Labels
from parmin.problem.results import Record


@dataclass
class State:
    title: str = ""
    verdict: str = "running"
    message: str = ""
    notice: str = ""
    """What the latest event has to tell, if anything."""
    history: list[Record] = field(default_factory=list)
    iterates: dict[int, list[Record]] = field(default_factory=dict)
    """Of each start, if there are several."""
    minima: Minima = field(default_factory=lambda: Minima([], "", ()))
    fronts: list[FrontRecord] = field(default_factory=list)
    front: Front | None = None
    """The latest, if the run has several objectives."""
    ranges: Sequence[Range] = ()
    is_constrained: bool = False
    method: str = ""
    variables: int = 0
    workers: str = ""
    labels: Labels = Labels(())  # noqa: RUF009 (Labels is frozen)
    n_workers: int = 1
    busy: int = 0
    fun: float = math.nan
    maxcv: float = math.nan
    nrounds: int = 0
    nfev: int = 0
    nfailed: int = 0
    iteration: int = 0
    iterations_left: int | None = None

    def update(self, event: Event) -> None:
        self.notice = ""
        match event:
            case Started(problem, method, workers, n_workers):
                self.labels, self.n_workers = problem.labels, n_workers
                self.variables, self.workers = len(problem.start), workers
                self.ranges = ranges_of(problem)
                self.front = Front.so_far([], self.labels, self.ranges) if problem.points else None
                self._name(method)
            case Resumed(directory, evaluations, diverged):
                self.history, self.iterates = list(event.history), {}
                self.notice = printable(
                    "The run departs from its journal, and goes on from the best point there"
                    if diverged
                    else f"Resuming from {counted(evaluations, 'evaluation')} in {directory}"
                )
            case Reused(source, evaluations, cases):
                count = (
                    counted(cases, "simulation") if cases else counted(evaluations, "evaluation")
                )
                self.notice = printable(f"Reusing {count} from {source}")
            case Progressed(best):
                self.nrounds, self.nfev, self.nfailed = event.nrounds, event.nfev, event.nfailed
                self.busy = event.busy
                if best:
                    self.fun, self.maxcv = best.fun, best.maxcv
                    self.is_constrained = best.layout.size > 1
                    self._learn_objectives(best.layout)
            case Iterated(iteration, record):
                self.iteration, self.iterations_left = iteration, event.iterations_left
                self.history[iteration:] = [record]
                if record.method and record.method != self.method:
                    self.notice = f"From iteration {iteration}, the method is {record.method}"
                    self._name(record.method)
            case Advanced(start, record):
                # The dictionary is replaced, since another thread may be drawing it.
                known = self.iterates.get(start, [])
                known.append(record)
                self.iterates = self.iterates | {start: known}
                if record.minimum is not None:
                    self._reach(record)
            case Traced(traced):
                self.fronts.append(traced)
                self.front = Front.so_far(self.fronts, self.labels, self.ranges)
            case Finished(result):
                self.busy, self.iterations_left = 0, None
                self.verdict, self.message = "error", "The run ended early."
                if result is not None:
                    self._end(result)

    def _learn_objectives(self, layout: Layout) -> None:
        if layout.objectives and not self.labels.objectives:
            self.labels = with_objectives(self.labels, layout)
            self._name(self.method)

    def _reach(self, record: Record) -> None:
        """Of a search's many minima, only one that beats the others is news."""
        known = self.minima.found
        self.minima = Minima.of(minima_of(self.iterates), self.labels, self.ranges)
        if len(self.minima.found) > len(known) and self.minima.found[0].x == record.x.tolist():
            self.notice = printable(f"The best minimum so far: {self.minima.best_in_words()}")

    def _end(self, result: OptimizeResult) -> None:
        self.verdict, self.message = result.status.name.lower(), result.message
        self.nrounds, self.nfev = result.nrounds, result.nfev
        if self.front:
            self.front = Front.of(result, self.labels, self.ranges)
            self.fronts.append(FrontRecord(result.x, result.fun, result.nrounds, result.checked))
            return
        self.fun, self.maxcv, self.history = result.fun, result.maxcv, result.history
        self.minima = Minima.of(result.minima if self.iterates else [], self.labels, self.ranges)
        self._name(result.method)

    def _name(self, method: str) -> None:
        self.method = method
        self.title = headline(
            self.labels,
            self.variables,
            course(self.history, method),
            self.workers,
            bool(self.front),
        )

    def line(self) -> str:
        shown, last = self.figures(), self.history[-1] if self.history else None
        if last and (last.fun, last.maxcv) == (self.fun, self.maxcv):
            shown.pop("iterate", None)
        return "  ".join(f"{caption} {text}" for caption, text in shown.items())

    def figures(self) -> dict[str, str]:
        """What to show, by caption."""
        left = "" if self.iterations_left is None else f" (about {self.iterations_left} left)"
        failed = f" ({self.nfailed} failed)" if self.nfailed else ""
        costs = {"rounds": str(self.nrounds), "evaluations": f"{self.nfev}{failed}"}
        if front := self.front:
            return front.figures() | costs
        known = not math.isnan(self.fun)
        point = {
            "best": number(self.labels.shown(self.fun)) if known else "-",
            "violation": f"{self.maxcv + 0.0:.2g}" if known else "-",
            "iteration": f"{self.iteration}{left}",
        }
        starts = {"starts": f"{len(self.iterates):,}"} if len(self.iterates) > MOST_STARTS else {}
        return point | costs | self._iterate_figures() | starts | self.minima.figures()

    def _iterate_figures(self) -> dict[str, str]:
        """A method may close in through infeasible points, and the best value then stands still."""
        alone = {"iterate": self.history[-1:]} if self.is_constrained and not self.iterates else {}
        return {
            caption: number(self.labels.shown(records[-1].fun))
            + f" (violation {records[-1].maxcv + 0.0:.2g})" * self.is_constrained
            for caption, records in (shown_starts(self.iterates) or alone).items()
            if records and math.isfinite(records[-1].fun)
        }

"""A run as HTML, for a cluster's dashboard or a notebook."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element

from parmin.backends.protocol import Dashboard
from parmin.coordinator.events import Evaluated, Event, Finished, Progressed, Started
from parmin.monitor.drawing.chart import Curve, charts
from parmin.monitor.drawing.markup import STYLE, figures, html, note, tag, verdict
from parmin.monitor.findings.convergence import (
    front_curves,
    iterate_curves,
    objective_curve,
    parameter_curve,
    start_curves,
    violation_curve,
    with_minima,
)
from parmin.monitor.findings.front_charts import front_charts
from parmin.monitor.live.state import State
from parmin.monitor.text import shortened
from parmin.problem.evaluation import Evaluation
from parmin.problem.outputs import NO_OUTPUTS
from parmin.problem.results import Record

MOST_MINIMA = 6
MOST_VARIABLES = 12

MOST_EVALUATIONS = 3000
"""The latest, which are drawn behind a front every second."""


class RunPanel:
    """Events only update the state. Another thread draws it, so a round never waits."""

    def __init__(self) -> None:
        self._state = State()
        self._method = self._failure = ""
        self._bests: dict[int, Record] = {}
        self._evaluations: deque[Evaluation] = deque(maxlen=MOST_EVALUATIONS)
        self.is_finished = False

    def __call__(self, event: Event) -> None:
        self._state.update(event)
        match event:
            case Started(method=method):
                self._method = method
            case Progressed(best, nrounds=nrounds) if best:
                self._bests[nrounds] = Record(best.x, best.fun, best.maxcv, nrounds, None)
            case Evaluated(evaluation) if evaluation.failure:
                self._failure = evaluation.failure.reason
            case Evaluated(evaluation) if evaluation.objectives is not None:
                self._evaluations.append(replace(evaluation, outputs=NO_OUTPUTS))
            case Finished(result) if result is not None and not self._state.front:
                last = Record(result.x, result.fun, result.maxcv, result.nrounds, None)
                self._bests[result.nrounds] = last
        self.is_finished = isinstance(event, Finished)

    def text(self) -> str:
        return f"{self._state.verdict.capitalize()}: {self._state.line()}"

    def html(self) -> str:
        return html(self.element())

    def element(self) -> Element:
        state = self._state
        shown = state.figures() | {
            "evaluations": f"{state.nfev:,}",
            "failures": f"{state.nfailed:,}",
            "busy workers": f"{state.busy} of {state.n_workers}",
        }
        failure = note(f"Latest failure: {shortened(self._failure)}") if self._failure else None
        heading = tag("h2", state.title), verdict(state.verdict, state.message)
        return tag("section", *heading, figures(shown), failure, *self._findings())

    def _findings(self) -> Iterator[Element]:
        state, bests = self._state, list(self._bests.copy().values())
        if front := state.front:
            yield front_charts(front, self._evaluations.copy())
            yield charts(front_curves(state.fronts.copy()), state.nrounds)
            return
        curves = [
            with_minima(objective_curve(bests, state.labels), minima := state.minima),
            *[violation_curve(bests)] * state.is_constrained,
            *self._iterate_curves(),
            parameter_curve(state.history.copy(), state.labels, self._method),
        ]
        yield charts(curves, state.nrounds)
        if minima:
            yield from minima.elements(MOST_MINIMA, MOST_VARIABLES)

    def _iterate_curves(self) -> list[Curve]:
        state, history = self._state, self._state.history.copy()
        if state.iterates:
            return start_curves(state.iterates, state.labels)[: 1 + state.is_constrained]
        return iterate_curves(history, state.labels) if state.is_constrained else []


class DashboardPanel(RunPanel):
    def __init__(self, dashboard: Dashboard) -> None:
        super().__init__()
        self._dashboard = dashboard

    def __call__(self, event: Event) -> None:
        super().__call__(event)
        if isinstance(event, Started):
            self._dashboard.show(self, STYLE)

"""Sequential quadratic programming along the edge of a region where the model fails.

A failure has no value, so each step that leads along the edge is brought onto it by bisection, and
bisections beside its end give the edge's slopes. In between, the edge is one more inequality.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from parmin.problem.arrays import TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE, lagrangian_weights
from parmin.problem.requests import Steps, T, evaluate
from parmin.problem.results import Iterate
from parmin.solver.check.curvature import by_curvature
from parmin.solver.check.finding import Finding
from parmin.solver.check.kkt import NEAR, assess
from parmin.solver.check.probes import Probes
from parmin.solver.check.tolerance import NEGLIGIBLE, NOISE_ALLOWED, Tolerance, assessed
from parmin.solver.methods.edge_following.edge import INSET, PRECISION, Edge
from parmin.solver.methods.method import LocalMethod, Report, Trouble
from parmin.solver.methods.sqp.subproblem import solve_sqp_subproblem
from parmin.solver.parts.differences import Design
from parmin.solver.parts.merit.penalties import LEAST_WEIGHT, ExactPenalty, even_weights
from parmin.solver.parts.quadratic.hessians import Hessians
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.quadratic.observations import History
from parmin.solver.parts.quadratic.recentring import recentred
from parmin.solver.parts.translation import translated
from parmin.solver.parts.trust_region import TrustRegion

FINEST, FIRST, COARSEST = 1e-3, 5e-3, 0.02
"""The spacing of the lines, in scales. Within its limits it is a tenth of the last step."""

ARCS = (0.03, 0.1)
"""The spacings that measure curvature, as shares of its radius. Cubic terms bias the slopes by
about a third of their squares."""
MOST_TURN = 0.6
"""Of the edge's slopes over a step. A line from further on may miss the edge altogether."""
FORESEEN = 0.3
"""The edge has misled a step if its miss there is worth this share of the promise."""

DOUBTS = 4
"""Steps that may fail, and checks that may be in vain, in a row."""


class EdgeFollowing(LocalMethod):
    """`self._inner` is the model with the edge among its outputs."""

    def begin(self) -> Steps[Report]:
        model, self._region = self.model, TrustRegion()
        self._doubts, self._promised, self._has_moved = 0, np.inf, False
        edge, precision, x = None, PRECISION * FIRST, None
        for edge in (yield from self._first_edges()):
            if (x := (yield from edge.located(self.plan, model.x, FINEST, precision))) is not None:
                break
        if edge is None or x is None:
            return Report(model, assess(self.plan, model), np.inf, trouble=Trouble.STALLED)
        if (yield from self._is_barrier(edge, x)):
            return Report(model, assess(self.plan, model), np.inf, trouble=Trouble.BARRIER)
        self._edge, self._inner = edge, self._with_edge(edge, model)
        self._ignored = np.zeros(len(self._inner.values), bool)
        """Inequalities with room to spare, whose model has held a step back for nothing."""
        self._merit = ExactPenalty(self._inner.centre.layout, np.zeros(len(self._inner.values)))
        # A line far to the side may miss an edge that curves sharply.
        for spacing in FIRST, FINEST:
            if (yield from self._settle_on(x, spacing, precision)):
                return self._report()
        return self._report(is_lost=True)

    def step(self) -> Steps[Report]:
        plan, inner, step = self.plan, self._inner, self._proposal.step
        x, length = plan.box.move(inner.x, step, 1.0), inner.length(step)
        if self._is_at_rest:  # But the edge is not yet known well enough for a verdict.
            return self._report(is_lost=not (yield from self._make_sure()))
        spacing = float(np.clip(length / 10, FINEST, COARSEST))

        is_inside = not self._is_held and (yield from evaluate([x], derivatives=False))[0].ok
        doubt = max(self._edge.tilt * length, self._edge.precision)
        precision = self._edge.precision_for(spacing)
        end: Array | None = x
        if not is_inside:
            end = yield from self._edge.located(plan, x, doubt, precision)
        has_misled = not is_inside and self._has_misled(end)
        if length > COARSEST / 2 and not is_inside and end is not None:
            self._bend_through(end)
        gain = -np.inf if end is None else self._judge((yield from evaluate([end], False))[0])
        ratio = gain / max(self._promised, TINY)
        self._doubts = 0 if gain > 0 else self._doubts + 1
        if end is None or gain <= 0:
            may_learn = np.array_equal(inner.x, self._edge.x) and not self._edge.is_complete
            if not (has_misled and may_learn and (yield from self._survey(inner.x, length))):
                self._region.update([length], None, ratio)
            return self._report()

        self._region.update([length], 0, ratio)
        if is_inside:
            yield from self._move_to(end)
            return self._report()
        # Slopes at the ends of a short step differ by little more than their errors.
        if has_misled and length < 3 * spacing and (yield from self._survey(end, length)):
            return self._report()
        return self._report(is_lost=not (yield from self._settle_on(end, spacing, precision)))

    def evidence(self, probes: Probes) -> Steps[Finding]:
        plan, conditions = self._edge.inner_plan(self.plan), assess(self.plan, self._inner)
        inner = Probes.around(plan, self._inner, conditions)
        finding = yield from self._inside(partial(by_curvature, inner, conditions))
        better = finding.better or inner.refutation
        self._inner = finding.model
        return replace(
            finding,
            model=probes.model,
            better=better and self._edge.outer_evaluation(better),
            gradient=probes.model.gradient,
            edge_precision=self._edge.precision if self._is_held else None,
        )

    def resume(self, finding: Finding) -> Steps[None]:
        self._doubts += 1
        if finding.better:
            self._region.reopen()
            yield from self._move_to(finding.better.x)
        self._propose()

    def _first_edges(self) -> Steps[list[Edge]]:
        """One for each variable that crosses it, beginning with those that lead the descent."""
        model, blocked = self.model, self.setup.blocked_step
        assert blocked is not None
        axes = np.diag(np.copysign(model.scale, blocked))
        tried = yield from evaluate(
            (self.plan.box.clip(model.x + COARSEST * each) for each in axes), False
        )
        order = np.argsort(-np.abs(blocked) / model.scale, kind="stable")
        return [Edge.across(self.plan.box, model.x, axes[i]) for i in order if not tried[i].ok]

    def _is_barrier(self, edge: Edge, x: Array) -> Steps[bool]:
        """Whether the objective falls towards this point of the edge, but turns up before it."""
        lengths = INSET * PRECISION * COARSEST * np.array([0, 1, 10, 100])
        line = (self.plan.box.clip(x - length * edge.outward) for length in lengths)
        values = np.array([each.fun for each in (yield from evaluate(line, derivatives=False))])
        slopes, noise = -np.diff(values) / np.diff(lengths), self.model.noise[OBJECTIVE]
        has_risen = values[0] - values[1] > NOISE_ALLOWED * noise
        return bool(has_risen and slopes[0] > 2 * slopes[-1])

    def _has_misled(self, end: Array | None) -> bool:
        """Whether the edge's curvature is to blame for where a step has ended."""
        edge, price = self._edge, self._proposal.multipliers[self._output]
        if end is None:  # With known curvature, that only shows that the step was too long.
            return not edge.hessian.any()
        miss = abs(edge.room(end)) - INSET * edge.precision
        return bool(price * miss > FORESEEN * self._promised)

    def _bend_through(self, x: Array) -> None:
        """Even a step that gains nothing has shown how the edge curves."""
        self._edge, hessians = self._edge.through(x, self._inner.scale), self._inner.hessians
        if len(hessians.matrices) == hessians.outputs:
            matrices = hessians.matrices.copy()
            matrices[self._output] = self._edge.hessian
            self._inner = replace(self._inner, hessians=replace(hessians, matrices=matrices))

    @property
    def _bend(self) -> float:
        """Until it is known, that of an edge which has foiled a step."""
        return self._edge.bend(self._inner.scale) or ARCS[1] / FIRST

    def _survey(self, near: Array, length: float) -> Steps[bool]:
        """Measure the edge's curvature too, the more finely the shorter the last step was."""
        arc = float(np.clip(length * self._bend, *ARCS))
        spacing = float(np.clip(arc / self._bend, FINEST, COARSEST))
        doubt, precision = self._edge.precision, max(arc**2 / 3, PRECISION) * spacing
        x = yield from self._edge.located(self.plan, near, doubt, precision, is_on_it=True)
        self._edge = replace(self._edge, tilt=min(self._edge.tilt, arc))
        return x is not None and (yield from self._settle_on(x, spacing, precision, whole=True))

    def _make_sure(self) -> Steps[bool]:
        """Locate the edge as finely as a verdict needs, and measure its slopes unless they are."""
        edge, precision = self._edge, PRECISION * FINEST
        self._doubts += 1
        x = yield from edge.located(self.plan, self._inner.x, edge.precision, precision)
        if x is None:
            return False
        if not (edge.slope_error < 2 * PRECISION and np.array_equal(self._inner.x, edge.x)):
            return (yield from self._settle_on(x, FINEST, precision))
        self._edge = replace(edge, x=x, precision=precision)
        yield from self._move_to(x)
        return True

    def _settle_on(
        self, x: Array, spacing: float, precision: float, whole: bool = False
    ) -> Steps[bool]:
        """Measure the edge around one of its points, and carry the model there."""
        scale = self._inner.scale
        if edge := (yield from self._edge.measured(self.plan, x, scale, spacing, precision, whole)):
            self._edge = edge
            yield from self._move_to(x)
        return edge is not None

    def _move_to(self, x: Array) -> Steps[None]:
        plan, edge = self._edge.inner_plan(self.plan), self._edge
        (centre,) = yield from evaluate([x], derivatives=False)
        inside, design = edge.inner_evaluation(x, centre), Design.central(len(x))
        self._inner = yield from self._inside(partial(recentred, plan, self._inner, inside, design))
        self._has_moved = True

    def _inside(self, begin: Callable[[], Steps[T]]) -> Steps[T]:
        return translated(begin, self._edge)

    def _judge(self, point: Evaluation) -> float:
        """Its gain. The edge's own violation is only its model's error, so it is left out.

        Where a solver stops converging, its outputs often go as the root of the distance. Their
        slopes and curvature there say nothing of a step along the edge.
        """
        if not point.ok:
            return -np.inf
        values = np.insert(point.values, self._output, 0.0)
        before = np.insert(self.model.values, self._output, 0.0)
        is_far = before > NEAR * np.insert(self.setup.first.units, self._output, 1.0)
        has_room = self._inner.centre.layout.is_ineq & is_far & (values > before / 2)
        has_held = self._proposal.multipliers > 0
        was_misjudged = np.any(self._ignored & (values < 0))
        self._ignored = has_room & (self._ignored | has_held)
        return -np.inf if was_misjudged else self._merit.at(before) - self._merit.at(values)

    def _without_ignored(self, model: Model) -> Model:
        hessians, kept = model.hessians, ~self._ignored
        if len(hessians.matrices) == hessians.outputs:
            hessians = replace(hessians, matrices=hessians.matrices * kept[:, None, None])
        return replace(model, jacobian=model.jacobian * kept[:, None], hessians=hessians)

    def _propose(self) -> None:
        inner = self._without_ignored(self._inner)
        multipliers = assess(self.plan, inner).multipliers
        solve = partial(solve_sqp_subproblem, inner, self.plan.box, multipliers=multipliers)
        step = (proposal := solve(self._region.radius)).step
        if (turn := np.linalg.norm(self._edge.hessian @ step * inner.scale)) > MOST_TURN:
            proposal = solve(inner.length(step) * MOST_TURN / float(turn))
        self._proposal = proposal
        self._inner = replace(self._inner, weights=lagrangian_weights(self._proposal.multipliers))
        even, after = even_weights(inner.units), inner.values_at(self._proposal.step)
        merit = self._merit.following(self._proposal.multipliers, LEAST_WEIGHT * even)
        self._merit = merit.paying_for(inner.values, after, even)
        self._promised = self._merit.at(inner.values) - self._merit.at(after)

    @property
    def _output(self) -> int:
        return int(self.model.centre.layout.ineq.stop)

    @property
    def _is_held(self) -> bool:
        return bool(self._proposal.multipliers[self._output] > 0)

    @property
    def _is_at_rest(self) -> bool:
        tolerance = Tolerance.at(self.plan.tol, self._inner)
        return self._promised <= (1 if self._doubts else NEGLIGIBLE) * tolerance.refuting

    def _with_edge(self, edge: Edge, model: Model) -> Model:
        """The curvature, the scales and the noise carry over. The slopes are measured next."""
        centre, output = edge.inner_evaluation(model.x, model.centre), self._output
        shape, noise = (len(centre.values), len(model.x)), model.noise_estimate
        level, magnitude = (
            np.insert(noise.level, output, 0.0),
            np.insert(noise.magnitude, output, 1.0),
        )
        matrices = model.hessians.matrices
        if len(matrices) == len(model.values):
            matrices = np.insert(matrices, output, 0.0, axis=0)
        return replace(
            model,
            centre=centre,
            jacobian=np.insert(model.jacobian, output, edge.gradient, axis=0),
            error=np.full(shape, np.inf),
            hessians=Hessians(matrices, shape[0]),
            history=History.blank(*shape),
            weights=np.insert(model.weights, output, 0.0),
            noise_estimate=replace(noise, level=level, magnitude=magnitude),
            steepest=np.insert(model.steepest, output, 1.0),
            framed=False,
            frame_quadratic=None,
        )

    def _report(self, is_lost: bool = False) -> Report:
        self._propose()
        inner, own = self._inner, partial(np.delete, obj=self._output, axis=0)
        centre, hessian = (
            self._edge.outer_evaluation(inner.centre),
            inner.hessians.combined(inner.weights),
        )
        model = self.setup.first.summing_up(
            centre, own(inner.jacobian), hessian, inner.scaling, own(inner.noise)
        )
        self.model = replace(model, weights=own(inner.weights))
        assessment = assessed(self.plan, self.model, self._promised)
        iterate, self._has_moved = Iterate(centre, assessment) if self._has_moved else None, False
        is_known = not self._is_held or self._edge.precision <= PRECISION * FINEST
        trouble = Trouble.STALLED if is_lost or self._doubts > DOUBTS else None
        return Report(
            self.model, assessment, self._promised, iterate, self._is_at_rest and is_known, trouble
        )

"""A variable-metric bundle method, for outputs with kinks, where one quadratic model cannot serve.

Kiwiel's proximal bundle method, in the metric that BFGS learns on a nonsmooth function. Each trial
point leaves a cut, which is a tangent plane, and the next minimizes the largest of the cuts plus a
proximal term. A cut counts for less the further away it was taken, so that convexity is needed only
locally. The centre is a minimum once the cuts close to it leave nothing to gain.
"""

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from parmin.problem.requests import Steps, both, evaluate, merge
from parmin.problem.results import Iterate
from parmin.solver.check.curvature import by_curvature
from parmin.solver.check.finding import Finding
from parmin.solver.check.kkt import assess
from parmin.solver.check.probes import Probes
from parmin.solver.check.tolerance import Tolerance, assessed
from parmin.solver.methods.bundle.cuts import Cut
from parmin.solver.methods.bundle.evidence import (
    is_true,
    probe_level_directions,
    probe_walls,
    too_high,
)
from parmin.solver.methods.bundle.step import Bundle
from parmin.solver.methods.bundle.subproblem import Minimum
from parmin.solver.methods.method import LocalMethod, Report, Trouble
from parmin.solver.parts.differences import Design
from parmin.solver.parts.projection import projected
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.quadratic.recentring import recentred, without_curvature
from parmin.solver.parts.scaling import Scaling

PATIENCE = 6
"""Trials in a row that may gain nothing, for each variable and five more."""

DROWNED = 100
"""Differences cannot find a gain below this many times the noise."""

STRICTEST = 64
"""The most by which the tolerance is divided, to bring cuts closer together."""

LARGEST_PENALTY = 1e8
"""Beyond this the objective's cuts are lost in the rounding of the violation's."""


class BundleMethod(LocalMethod):
    needs_smoothness = False

    def begin(self) -> Steps[Report]:
        first, model = self.setup.first, without_curvature(self.model)
        # A kink passes for curvature, and may have shrunk the scales.
        least = np.maximum(first.scale, model.scaling.least)
        self.model = replace(model, scaling=Scaling.at(model.x, least, first.scaling.most))
        steps = np.diag(model.forward_step * model.scale)
        earlier = [Cut(point, jacobian, steps) for point, jacobian in self.setup.trail]
        self._bundle = Bundle(self.plan, self.model, first, earlier)
        self._idle, self._record = 0, model.centre
        self._strictness = 1.0
        """The tolerance is divided by this, once cuts have proved to be too far apart."""
        self._minimum: Minimum | None = None
        self._reported = model.x
        yield from ()
        return self._report()

    def step(self) -> Steps[Report]:
        bundle, enough = self._bundle, self._enough
        self.plan = bundle.plan = self.plan.renewed()
        if bundle.merit.at(self._record) - bundle.merit.at(bundle.model.centre) > enough:
            self._idle, self._record = 0, bundle.model.centre
        self._idle += 1
        if (
            self._idle > PATIENCE * (len(self.model.x) + 5)
            or bundle.merit.penalty > LARGEST_PENALTY
        ):
            return replace(self._report(), trouble=Trouble.STALLED)
        if self._idle > len(self.model.x) + 5:
            bundle.doubt_wall(enough)
        if not bundle.cuts:
            yield from bundle.begin()
            return self._report()

        self._minimum = bundle.minimum(enough)
        if not self._minimum:
            return replace(self._report(), trouble=Trouble.STALLED)
        self.model = bundle.as_model(self._minimum)
        if (yield from bundle.try_step(self._minimum, enough)):
            return self._report()
        report = self._report()
        if not report.assessment.feasible:
            bundle.merit = bundle.merit.raised()
        return replace(report, is_due=True)

    def evidence(self, probes: Probes) -> Steps[Finding]:
        """Drop each cut that proves false. Their own minimum is tried too, and is often exact."""
        plan, bundle, model, minimum = self.plan, self._bundle, probes.model, self._minimum
        assert minimum
        noise, resolved = bundle.noise, DROWNED * bundle.noise
        enough, is_used = (
            max(probes.tolerance.close, resolved),
            np.array([row.any() for row in minimum.weights]),
        )
        used, weights = list(compress(bundle.cuts, is_used)), minimum.weights[is_used]

        harmless = math.sqrt(noise * enough)
        testing = merge(
            is_true(plan, replace(model, weights=row), each, noise, harmless)
            for each, row in zip(used, weights, strict=True)
        )
        testing_both = both(testing, too_high(plan, model, used, weights, noise, enough))
        ahead = evaluate([projected(plan, minimum.x, model.scale)])
        searching = merge(
            probe(probes, used, enough) for probe in (probe_level_directions, probe_walls)
        )
        probing = both(searching, ahead)
        (true, high), (_, (last,)) = yield from both(testing_both, probing)

        if high.any():
            self._strictness = min(4 * self._strictness, STRICTEST)
        false = list(compress(used, high | ~np.array(true)))
        bundle.cuts = [each for each in bundle.cuts if each not in false]
        if false or probes.gain > enough:
            return Finding(model, better=probes.best if probes.gain > enough else None)

        is_lower = bundle.merit.at(last) < bundle.merit.at(model.centre)
        if is_lower and probes.tolerance.is_feasible(last):
            model = replace(model, centre=last)
        gain = max(minimum.gain_left, resolved)
        sides = tuple(each.jacobian for each in used)
        finding = Finding(model, is_confirmed=True, gain_left=gain, is_at_kink=True, sides=sides)
        kinked = bundle.piece_steps.pieces.kinked(used)
        finding = replace(finding, kinked=tuple(k for k in kinked if weights[:, k].any()))
        if resolved <= probes.tolerance.close:
            return finding
        # A sharp bend passes for a kink, and curvature can be measured in far more noise than cuts.
        smooth = yield from self.handed_over()
        conditions = assess(plan, smooth)
        other = yield from by_curvature(Probes.around(plan, smooth, conditions), conditions)
        return replace(other, assessment=conditions) if other.is_confirmed else finding

    def resume(self, finding: Finding) -> Steps[None]:
        if finding.noise is not None:
            self._bundle.model = replace(
                self._bundle.model, noise_estimate=finding.model.noise_estimate
            )
        if finding.better:
            self._bundle.cuts = []
            self._bundle.move_to(finding.better)
        yield from ()

    def handed_over(self) -> Steps[Model]:
        model = self._bundle.model
        return recentred(self.plan, model, model.centre, Design.central(len(model.x)))

    @property
    def _enough(self) -> float:
        """The gain that may be left."""
        wanted = Tolerance.at(self.plan.tol, self._bundle.model).close / self._strictness
        return max(wanted, DROWNED * self._bundle.noise)

    def _report(self) -> Report:
        at = self._bundle.model
        self.model = replace(self.model, centre=at.centre, scaling=at.scaling)
        promised = self._minimum.gain_left if self._minimum else np.inf
        assessment = assessed(self.plan, self.model, promised)
        iterate = None if np.array_equal(at.x, self._reported) else Iterate(at.centre, assessment)
        self._reported = at.x
        return Report(self.model, assessment, promised, iterate)

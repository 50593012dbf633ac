"""A bundle of tangent planes around a centre, and the trial step that moves and renews it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parmin.problem.arrays import EPSILON, TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate, merge
from parmin.solver.methods.bundle.cuts import (
    LOCALITY,
    Cut,
    cost_of_cut,
    cut_near,
    cuts_in_round,
    doubts_at,
    nearness,
)
from parmin.solver.methods.bundle.merit import LargestViolation
from parmin.solver.methods.bundle.metric import Metric
from parmin.solver.methods.bundle.piece_step import PieceSteps, Proposal
from parmin.solver.methods.bundle.pieces import Pieces
from parmin.solver.methods.bundle.subproblem import CuttingPlanes, Minimum
from parmin.solver.methods.bundle.wall import SoftCut, Wall
from parmin.solver.parts.line_search import spread
from parmin.solver.parts.projection import projected
from parmin.solver.parts.quadratic.hessians import MOST_ENTRIES, Hessians
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.scaling import Scaling

DEVIATIONS = 4
"""Of the noise, by which a difference may be off."""
FIRST_STEP = 0.1
"""In scales. A kink was met within less."""
LENGTHS = (1.0, 0.4, 2.5, 0.15)
"""The multiples of a step at which planes are taken, as far as there are workers."""
ASIDE, SCATTER = 0.03, 0.5
"""How far aside those planes are taken, and any further ones, as shares of the step."""
FINEST, COARSEST = 1e-6, 0.05
"""The limits of a difference step, likewise. It stays ten times shorter than the way aside."""
LIGHT, FAR = 0.05, 3
"""Planes are lowered by only this share of their doubts, while they promise so many tolerances."""
BESIDE, CLEAR = 1e-4, 20
"""A cut that is aimed at a piece still goes aside by this share of the step, and by so many of its
own differences."""
PLANES = 3
"""Kept for each variable and five more. A minimum rests on one for each, and one more."""
STUCK = 1000
"""Trials that promise so many tolerances, and gain nothing, are not near their end."""
STEADY = 0.3
"""With less of the promise than this in the proximal term, steps leap about as Kelley's do."""


class Bundle:
    def __init__(self, plan: Plan, model: Model, first: Model, earlier: Sequence[Cut]) -> None:
        units = np.where(model.variation > 0, model.variation, first.units)
        self.plan, self.random, self.merit = plan, plan.random(), LargestViolation(units)
        self.model = model
        """It holds the centre, scales, multipliers and noise. Its slopes are only magnitudes."""
        self.cuts: list[Cut] = []
        self._expected = FIRST_STEP * float(min(units[OBJECTIVE], first.units[OBJECTIVE]))
        self._metric = Metric(np.diag(model.scale) * FIRST_STEP / math.sqrt(self._expected))
        self._correctors: list[Array] = []
        self._succeeded, self._first, self._doubting = True, first, 1.0
        self._earlier: list[Cut] = []
        """The slopes of the method before. Nothing vouches for them, so no verdict may."""
        self.piece_steps = PieceSteps()
        n = len(model.x)
        self._has_pieces = (len(model.values) + PLANES * n) * n**2 <= 10 * MOST_ENTRIES
        self._wall = Wall()
        self._earlier = self._note(earlier[::-1])[::-1]

    @property
    def noise(self) -> float:
        """Of the Lagrangian. A kink can spoil a measurement, so the first counts as well, fallen
        with the values as the rounding of printed digits does.
        """
        model, first = self.model, self._first
        fallen = np.abs(model.values) / np.maximum(
            np.abs([first.values, model.values]).max(0), TINY
        )
        measured = first.noise_estimate.measured(first.values, first.magnitude) * fallen
        return DEVIATIONS * float(np.abs(model.weights) @ np.maximum(model.certain_noise, measured))

    def as_model(self, found: Minimum) -> Model:
        """Each output has the slopes of the cut in which it counts most, and the objective those
        of the aggregate. They are true on one side of each kink.
        """
        slopes = np.array([np.abs(each.jacobian) @ self.model.scale for each in self.cuts])
        chosen = ((np.abs(found.weights) + TINY) * slopes).argmax(axis=0)
        rows = [self.cuts[k].jacobian[output] for output, k in enumerate(chosen)]
        jacobian, weights = np.array(rows), found.weights.sum(axis=0)
        jacobian[OBJECTIVE] += found.slope - weights @ jacobian
        # The slopes cancel at a minimum. Curvature stands for how the objective rises from there.
        model, pieces = self.model, self.piece_steps.pieces.all
        along = np.abs(sum(each.multiplier * np.diag(each.hessian) for each in pieces))
        across = 2 * np.abs(model.gradient) / model.scale
        hessians = Hessians(np.diag(along + across)[np.newaxis], len(rows))
        # A kink is the narrowest of valleys.
        return replace(model, jacobian=jacobian, hessians=hessians, weights=weights, framed=True)

    def begin(self) -> Steps[None]:
        taken = yield from self._cuts_along(0 * self.model.x, self._expected / 100, 1)
        self.cuts = self._note(list(filter(None, taken)))
        self.cuts = self._earlier * bool(self.cuts) + self.cuts

    def move_to(self, centre: Evaluation) -> None:
        scaling = Scaling.at(centre.x, self.model.scaling.least, self.model.scaling.most)
        self.model = replace(self.model, centre=centre, scaling=scaling)

    def doubt_wall(self, enough: float) -> None:
        """After many trials in vain. The side of a smooth valley may pass for a wall, and its soft
        cuts then keep promising much.
        """
        if self._wall.foot and self._expected > STUCK * enough:
            self._give_up_wall()

    def minimum(self, enough: float) -> Minimum | None:
        """Widen the metric until the step promises about `enough`, or the planes leave no more."""
        model, metric = self.model, self._metric
        found = self._planes(LIGHT).minimum(
            metric.factor, self.plan.box, model.scale, self._expected
        )
        if found and found.promised > FAR * enough:
            self._expected = found.promised
            return found
        self.cuts, self._earlier = [each for each in self.cuts if each not in self._earlier], []
        planes = self._planes(1.0)
        for wider in (metric.widened(2.0**k) for k in range(20)):
            found = planes.minimum(wider.factor, self.plan.box, model.scale, self._expected)
            if not found or found.gain_left <= enough:
                break
            self._metric, self._expected = wider, max(found.promised, enough / 10)
            if found.promised > 0.9 * enough:
                break
        return found

    def try_step(self, found: Minimum, enough: float) -> Steps[bool]:
        """By the pieces, or else to the planes' minimum. False if neither promises `enough`."""
        prices, left, before = self.merit.prices, found.gain_left, self.model.centre
        steps = self.piece_steps
        if proposal := steps.propose(self.plan, self.model, self._metric, prices, enough, left):
            best = yield from self._by_pieces(proposal, found, enough)
            steps.judge(proposal, self.merit.at(before) - self.merit.at(best), enough, left)
        elif left > enough:
            best = yield from self._by_planes(found)
        else:
            return False
        self.merit = self.merit.following(self.model.weights)
        self.move_to(best)
        return True

    def _by_pieces(self, proposal: Proposal, found: Minimum, enough: float) -> Steps[Evaluation]:
        """Take the cuts that they ask for, and try their minimum."""
        plan, centre, believed = self.plan, self.model.centre, proposal.believed.x
        self.model = replace(self.model, weights=proposal.weights, jacobian=proposal.slopes)
        self._expected = max(proposal.doubted.promised, enough / 10)
        step, cost = proposal.doubted.x - centre.x, cost_of_cut(self.model)

        count = cuts_in_round(plan, self.model)
        # On a steep ridge the cuts lie too far aside to gain, and only the minimum itself does.
        least = int(plan.rounds(cost) > 2 or not self._succeeded)
        values = plan.spare(count * cost) or least + plan.spare(count * cost + least)
        multiples = [1.0, *spread(2 * len(LENGTHS))][:values]
        points = [self._point(centre.x, t * (believed - centre.x)) for t in multiples]
        aimed = merge(self._aimed_cut(x, x - believed, step) for x in proposal.places)
        others = self._cuts_along(step, self._expected, count - len(proposal.places))
        (first, rest), tried = yield from both(both(aimed, others), evaluate(points))

        taken = list(filter(None, first + rest))
        softened = self._note(taken, tried)
        if self.piece_steps.is_ending:
            self._metric, self.cuts = proposal.doubted.metric, self.cuts + softened
        else:
            self._learn(found, softened)
        best = min([centre, *tried, *(each.point for each in taken)], key=self.merit.at)
        self._succeeded = self.piece_steps.is_ending or not (
            best is centre or (least and best in tried)
        )
        return best

    def _by_planes(self, found: Minimum) -> Steps[Evaluation]:
        """Take planes along the step, and values with the workers that are left. Keep the best."""
        plan, merit, centre = self.plan, self.merit, self.model.centre
        # On one side of a kink a variable may have no slope, so all sides count.
        shares = zip(found.weights[:, OBJECTIVE], self.cuts, strict=True)
        slopes = np.sum([share * np.abs(each.jacobian) for share, each in shares if share], axis=0)
        self.model = replace(self.model, weights=found.weights.sum(axis=0), jacobian=slopes)
        step, promised, steady = self._limited(found.x - centre.x, self._expected)

        cost, count = cost_of_cut(self.model), cuts_in_round(plan, self.model)
        correctors = self._correctors[: plan.spare(count * cost) + (plan.rounds(cost) > 2)]
        multiples = spread(min(plan.spare(count * cost + len(correctors)), 2 * len(LENGTHS)))
        points = [self._point(centre.x, t * step) for t in multiples] + correctors
        sampling = self._cuts_along(step, promised, count)
        taken, tried = yield from both(sampling, evaluate(points))

        # A corrector that wins shows, as a longer step does, that the metric may be wider.
        trials = [(0.0, centre), *zip(multiples + [2.0] * len(correctors), tried, strict=True)]
        trials += [(LENGTHS[k % len(LENGTHS)], each.point) for k, each in enumerate(taken) if each]
        multiple, best = min(trials, key=lambda trial: merit.at(trial[1]))
        reached = min((merit.at(point) for t, point in trials if t == 1), default=np.inf)
        ratio = (merit.at(centre) - reached) / promised

        self._correctors = [
            self._corrector(each, merit.at(centre) - promised)
            for t, each in zip(LENGTHS, taken, strict=False)
            if each and t >= 1 and merit.at(each.point) > merit.at(centre)
        ]
        self._learn(found, self._note(list(filter(None, taken)), tried))
        if ratio > 0.5 or multiple > 1:
            self._metric = self._metric.widened(math.sqrt(2))
        elif not taken[0] or (ratio < 0 and not steady):
            self._metric = self._metric.widened(math.sqrt(0.5))
        self._succeeded = ratio > 0.1 or multiple > 1
        return best

    def _planes(self, doubting: float) -> CuttingPlanes:
        model, self._doubting = self.model, doubting
        doubts = doubting * doubts_at(self._offsets, self._metric, model)
        return CuttingPlanes.of(self.cuts, model.centre, self.merit.prices, doubts)

    def _limited(self, step: Array, promised: float) -> tuple[Array, float, bool]:
        """The step to try, its promise, and whether the proximal term was what held it back."""
        excess = max(self.model.length(step), 1.0)
        self._metric = self._metric.widened(excess**-0.5)
        step, promised = step / excess, promised / excess
        steady = bool(self._metric.squared_lengths(step) >= STEADY * promised)
        if not self._succeeded:  # Only a plane that is near enough to count can mend that.
            doubt = self._doubting * float(doubts_at(step, self._metric, self.model))
            excess = math.sqrt(max(doubt / promised, 1.0))
            step, promised = step / excess, promised / excess
        return step, promised, steady

    def _cuts_along(self, step: Array, gain: float, count: int) -> Steps[list[Cut | None]]:
        plan, x, near = self.plan, self.model.x, nearness(self._metric, self.model)
        size = math.sqrt(near.squared_lengths(step) or gain)
        balanced = math.sqrt(self.noise / (size * max(size, math.sqrt(gain))))  # Against curvature.
        share = min(max(balanced, FINEST), COARSEST)
        reaches = np.where(np.arange(count) < len(LENGTHS), max(ASIDE, 10 * share), SCATTER)
        asides = size * reaches[:, None] * self.random.uniform(-1, 1, (count, len(x)))
        return merge(
            cut_near(plan, plan.box.move(x, step, t), near, share * size, aside)
            for t, aside in zip(np.resize(LENGTHS, count), asides, strict=True)
        )

    def _aimed_cut(self, x: Array, offset: Array, step: Array) -> Steps[Cut | None]:
        """At x, which lies on its side of a kink by about the `offset`."""
        model = self.model
        length = max(math.sqrt(self.noise / model.typical_fun) / DEVIATIONS, math.sqrt(EPSILON))
        reach = ASIDE * model.length(offset) / math.sqrt(len(x))
        reach = max(reach, BESIDE * model.length(step), CLEAR * length)
        aside = reach * self.random.uniform(-1, 1, len(x))
        return cut_near(self.plan, x, Metric(np.diag(model.scale)), length, aside)

    def _note(self, taken: Sequence[Cut], tried: Sequence[Evaluation] = ()) -> list[Cut]:
        """Show the wall and the pieces what a round has brought. Gives the cuts to step by."""
        steps, scale = self.piece_steps, self.model.scale
        if self._wall.is_found_by(list(taken), scale):
            softer = {each: self._wall.softened(each, scale) for each in self.cuts + self._earlier}
            self.cuts = [softer[each] for each in self.cuts]
            self._earlier = [softer[each] for each in self._earlier]
            self._relearn_pieces()
        softened = [self._wall.softened(each, scale) for each in taken]
        if self._wall.is_refuted_by(softened, scale):
            self._give_up_wall()
            softened = list(taken)
        if self._has_pieces:
            if self.cuts and taken:
                steps.pieces.compare(softened[0], self.cuts, self.model.weights, scale)
            for each in reversed(softened):
                steps.pieces.learn(each, scale)
            points = [*(each for each in tried if each.ok), *(each.point for each in taken)]
            steps.pieces.bound_by(points, scale)
        return softened

    def _give_up_wall(self) -> None:
        self._wall.give_up()
        self.cuts, self._earlier = (
            [each.measured if isinstance(each, SoftCut) else each for each in cuts]
            for cuts in (self.cuts, self._earlier)
        )
        self._relearn_pieces()

    def _relearn_pieces(self) -> None:
        pieces = self.piece_steps.pieces = Pieces()
        for each in (self.cuts or self._earlier) * self._has_pieces:
            pieces.learn(each, self.model.scale)

    def _learn(self, found: Minimum, taken: list[Cut]) -> None:
        """Pair each new plane with the best at the centre, for the metric. Drop those long idle."""
        model, used = self.model, found.weights.any(axis=1)
        self.cuts = [self.cuts[k] for k in np.argsort(used, kind="stable")]
        for new in reversed(taken):
            misses = np.abs([each.values_at(model.x) - model.values for each in self.cuts])
            errors = misses @ np.abs(model.weights)
            errors += LOCALITY * self._metric.squared_lengths(self._offsets)
            old = self.cuts[np.argmin(errors)]
            change = model.weights @ (new.jacobian - old.jacobian)
            self._metric = self._metric.updated(new.point.x - old.point.x, change)
            self.cuts.append(new)
        del self.cuts[: -PLANES * (len(model.x) + 5)]

    def _corrector(self, cut: Cut, hoped: float) -> Array:
        """A step along a curved ridge climbs its side. This is Polyak's step back down."""
        point, scale = cut.point, self.model.scale
        normal = self.merit.slope(point) @ cut.jacobian * scale
        way = normal * (hoped - self.merit.at(point)) / (normal @ normal + TINY)
        return self._point(point.x, np.clip(way, -1, 1) * scale)

    @property
    def _offsets(self) -> Array:
        return np.array([each.point.x - self.model.x for each in self.cuts])

    def _point(self, x: Array, step: Array) -> Array:
        return projected(self.plan, self.plan.box.move(x, step, 1.0), self.model.scale)

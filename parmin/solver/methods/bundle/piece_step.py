"""Steps by the curved pieces, for as long as they foresee the outputs better than planes do.

The minimum of the pieces is tried for its value. The cut goes where that minimum would be if each
piece were as much too high as it may be, which is on the side of the most doubtful one. So the
pieces are renewed in turn, and end as the cuts that the verdict needs.
"""

from dataclasses import dataclass

import numpy as np

from parmin.problem.arrays import TINY, Array
from parmin.problem.plan import Plan
from parmin.solver.methods.bundle.cuts import cuts_in_round, doubts_at
from parmin.solver.methods.bundle.metric import Metric
from parmin.solver.methods.bundle.piece_program import PieceProgram, Solution
from parmin.solver.methods.bundle.pieces import Pieces
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.trust_region import GOOD, POOR

TRUSTED = 0.3
"""In decades: the pieces must have foreseen slopes about twice as well as the planes."""
KNOWN = 0.01
"""The share of a plane's doubt that remains for a piece which has been met twice."""
BOLD, TIMID = 2.0, 0.7
"""The planes' metric takes kinks for curvature, so it is widened by the first factor, and again
after each good step. After a poor one that is taken back by the second."""
WIDENINGS = 10
SLACK = 0.1
"""With less of the promise than this in the proximal term, that does not hold a step back."""
NEARLY = 0.9
"""A step that gains nothing is still fruitful if it brings the promise down to this share."""
FRUITLESS = 2
"""After so many steps in a row that are not, the planes take ever more of the turns."""


@dataclass(frozen=True, eq=False)
class Proposal:
    believed: Solution
    doubted: Solution
    places: list[Array]
    """For cuts, beginning with the doubted minimum."""
    weights: Array
    """Of the outputs."""
    slopes: Array
    """Their mean magnitudes, over the pieces that hold the minimum."""


class PieceSteps:
    def __init__(self) -> None:
        self.pieces = Pieces()
        self.is_ending = False
        """The pieces promise nothing more, and only their cuts are still too far off."""
        self._boldness, self._promised, self._least_left = BOLD, np.inf, np.inf
        self._fruitless = self._resting = 0

    def propose(
        self, plan: Plan, model: Model, metric: Metric, prices: Array, enough: float, left: float
    ) -> Proposal | None:
        """None if it is the planes' turn. They leave so much to gain."""
        if self._resting or not (self.pieces.trust > TRUSTED or self.is_ending):
            self._resting, self._boldness = max(self._resting - 1, 0), BOLD
            return None
        pieces = self.pieces.all
        expected = max(self._promised if self._promised < np.inf else left, enough / 10)
        program = PieceProgram(pieces, model, plan.box, prices, expected)
        excesses = np.array([each.excess for each in pieces]) * program.prices
        refuted = excesses * _squares(program.anchors - model.x, model)
        if not (believed := self._believed(program, model, metric, refuted, enough)):
            return None
        # Curvature tilts the planes, so that they may feign a minimum which the pieces see through.
        if left <= enough and believed.promised <= enough / 2:
            return None

        offsets, wide = program.anchors - believed.x, metric.widened(self._boldness)
        as_planes = doubts_at(offsets, believed.metric, model)
        misfits = np.array([each.misfit or 0.0 for each in pieces]) * program.prices
        shares = np.array([1.0 if each.misfit is None else KNOWN for each in pieces])
        doubts = np.maximum(refuted, misfits * _squares(offsets, model)) + shares * as_planes
        doubted = program.solve(wide, doubts, believed)
        self.is_ending = bool(doubted and doubted.promised < enough)
        if self.is_ending:
            doubts += as_planes
            doubted = program.solve(wide, doubts, believed)
        if not doubted or (doubted.promised < enough / 2 and left > self._least_left / 2):
            return None

        multipliers, outputs = doubted.multipliers, np.eye(len(prices))[program.outputs]
        for each, multiplier in zip(pieces, multipliers, strict=True):
            each.multiplier = multiplier
        sides = outputs @ ((multipliers != 0) @ outputs)
        is_doubtful = (multipliers != 0) & (sides > 1) & (doubts > enough / 10)
        others = [k for k in np.argsort(-doubts) if is_doubtful[k]][1 : cuts_in_round(plan, model)]
        alone = (2 * doubts * (np.arange(len(pieces)) == k) for k in others)
        aimed = filter(None, (program.solve(wide, refuted + each, believed) for each in alone))

        parts = outputs.T * (np.abs(multipliers) + TINY)
        slopes = parts @ np.abs(program.at(doubted.x)[1]) / parts.sum(axis=1, keepdims=True)
        places = [doubted.x, *(each.x for each in aimed)]
        return Proposal(believed, doubted, places, multipliers @ outputs, slopes)

    def judge(self, proposal: Proposal, gain: float, enough: float, left: float) -> None:
        if gain > GOOD * proposal.believed.promised:
            self._boldness *= BOLD
        elif gain < POOR * proposal.believed.promised:
            self._boldness = max(TIMID * self._boldness, BOLD)
        promised = proposal.doubted.promised
        has_gained = gain > max(POOR * promised, enough)
        has_learned = promised < NEARLY * self._promised or left < self._least_left / 2
        self._promised, self._least_left = promised, min(left, self._least_left)
        self._fruitless = 0 if has_gained or has_learned else self._fruitless + 1
        self._resting = max(self._fruitless - FRUITLESS, 0)
        if self.is_ending:
            self._boldness = BOLD

    def _believed(
        self, program: PieceProgram, model: Model, metric: Metric, refuted: Array, enough: float
    ) -> Solution | None:
        """The pieces' minimum. The metric is widened while it alone keeps the promise small."""
        for _ in range(WIDENINGS):
            wide = metric.widened(self._boldness)
            found = program.solve(wide, refuted)
            if not found or found.promised > enough:
                break
            if wide.squared_lengths(found.x - model.x) < SLACK * found.promised:
                break
            self._boldness *= BOLD
        return found


def _squares(offsets: Array, model: Model) -> Array:
    squares: Array = np.sum((offsets / model.scale) ** 2, axis=1)
    return squares

"""Noticing a kink as soon as a step crosses it, by a jump of the slopes between two iterates."""

from dataclasses import dataclass, replace

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps
from parmin.solver.check.roughness import SHORT, WHOLE, Roughness, Span, roughness_along
from parmin.solver.parts.noise import SIGNIFICANT
from parmin.solver.parts.quadratic.model import PLAUSIBLE, Model

NEAR = 0.15
"""In scales. Over longer steps, smooth outputs often break the trapezoidal rule too."""
UNEVEN, OBLIQUE = 0.1, 0.02
"""The miss of that rule at a kink, as a share of the turn of the slopes along the step, and of the
whole turn."""
TURNED, FAINT = 0.3, 0.01
"""The least such turn, as a share of the slopes, and of the steepest that the run has seen."""
AROUND = 0.25
"""Of a step, how far from where its tangents meet the kink may lie."""
ABRUPT = 100
"""Over one scale, smooth slopes seldom turn by so many times the steepest."""


@dataclass(eq=False)
class JumpWatch:
    has_found_kink: bool = False
    _alarms: int = 0
    _steepest: Array | float = 0.0
    """Of each output. The model's own record may be the false curvature of a start on a kink."""

    def after(self, plan: Plan, old: Model, new: Model) -> Steps[None]:
        """A look costs a round, so after each false alarm it takes twice as many jumps."""
        self._steepest = np.maximum(self._steepest, _slopes(old, new))
        steepest = np.minimum(new.steepest, PLAUSIBLE * self._steepest)
        if self.has_found_kink or not (suspects := _jumps(old, new, steepest)):
            return
        self._alarms += 1
        if self._alarms.bit_count() == 1:
            self.has_found_kink = yield from _has_crossed_kink(plan, old, new, *suspects.popitem())


def _slopes(old: Model, new: Model) -> Array:
    return np.linalg.norm(np.array([old.jacobian, new.jacobian]) * new.scale, axis=2).max(axis=0)


def _jumps(old: Model, new: Model, steepest: Array) -> dict[int, Span]:
    """The outputs whose slopes seem to have jumped between two iterates, and where on the way back.

    That is where the two tangents meet, which on a quadratic is half way.
    """
    step = old.x - new.x
    if not 0 < (length := new.length(step)) < NEAR or old.unmeasured.any() or new.unmeasured.any():
        return {}
    turn = old.jacobian - new.jacobian
    along, size = turn @ step, np.linalg.norm(turn * new.scale, axis=1)
    miss = (old.jacobian + new.jacobian) @ step / 2 - (old.values - new.values)
    error = 2 * new.noise + (old.known_error + new.known_error) @ np.abs(step)

    is_uneven = np.abs(miss) > np.maximum(UNEVEN * np.abs(along), SIGNIFICANT * error)
    is_across = np.abs(miss) > OBLIQUE * size * np.linalg.norm(step / new.scale)
    is_abrupt = size > ABRUPT * length * steepest
    is_large = size > np.maximum(TURNED * _slopes(old, new), FAINT * steepest)
    matters = (old.weights != 0) | (new.weights != 0) | (new.centre.violations > 0)
    suspects = np.flatnonzero((is_uneven & is_across | is_abrupt) & is_large & matters)
    meetings = np.clip(0.5 + miss / np.where(along, along, np.inf), 0, 1)
    spans = [WHOLE if length < SHORT else (each - AROUND, each + AROUND) for each in meetings]
    return {output: spans[output] for output in suspects.tolist()}


def _has_crossed_kink(plan: Plan, old: Model, new: Model, output: int, span: Span) -> Steps[bool]:
    """Look closely at the place on the last step where an output's slopes seem to have jumped."""
    model = replace(new, weights=np.eye(len(new.values))[output])
    found = yield from roughness_along(plan, model, old.x - new.x, span, is_long=True)
    return found is Roughness.KINKED

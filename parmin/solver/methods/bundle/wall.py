"""The wall that a user's own quadratic penalty makes, and the cuts that it would have at its foot.

A tangent to a parabola meets the floor only half way to its foot, so planes creep towards such a
wall. The root of the penalty is as smooth as the constraint behind it. So each cut from high up is
replaced by that of Huber's function, which is straight there and equal to the penalty at its foot.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from parmin.problem.arrays import TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import OBJECTIVE, with_objective
from parmin.solver.methods.bundle.cuts import Cut

ALIKE, STEEP = 2, 30
"""Cuts on the floor differ in steepness by up to the first factor, and those on a wall by more
than the second."""
RECURRING = 3
"""The floor is the gentlest slope that so many cuts share."""
SOFT = 4
"""So many times steeper than the floor, a wall still holds the minimum."""
RANGE = 10
"""Heights must differ by this factor to show how the slope grows with them."""
AS_ROOT = (0.35, 0.62)
"""The powers of the height that pass for a half. That of a straight wall is zero."""
LOW = 1e-3
"""Below this share of the foot, a cut is on the floor."""
KEPT = 60


@dataclass(frozen=True, eq=False)
class SoftCut(Cut):
    measured: Cut
    floor: Cut
    foot: float
    """The height above the floor at which the straightened wall touches the true one."""

    @classmethod
    def of(cls, cut: Cut, floor: Cut, foot: float) -> "SoftCut":
        """The differences are softened one by one, since the wall curves even within them."""
        soft = cls(cut.point, cut.jacobian, cut.steps, cut, floor, foot)
        ends = (replace(cut.point, x=x, values=cut.values_at(x)) for x in cut.point.x + cut.steps)
        values, jacobian = soft.seen(cut.point), cut.jacobian.copy()
        changes = [soft.seen(end)[OBJECTIVE] - values[OBJECTIVE] for end in ends]
        jacobian[OBJECTIVE] = np.linalg.lstsq(cut.steps, changes, rcond=0.0)[0]
        return replace(soft, point=replace(cut.point, values=values), jacobian=jacobian)

    def seen(self, point: Evaluation) -> Array:
        if (height := _height(point, self.floor)) <= 0:
            return point.values
        level = self.floor.values_at(point.x)[OBJECTIVE]
        return with_objective(level + 2 * math.sqrt(self.foot * height) - self.foot, point.values)

    def step_through(self, scale: Array, gain: float) -> Array:
        """Into the wall, so far that the floor would gain this much if there were none."""
        normal = (self.jacobian - self.floor.jacobian)[OBJECTIVE] * scale**2
        return normal * gain / max(abs(self.floor.jacobian[OBJECTIVE] @ normal), TINY)


@dataclass(eq=False)
class Wall:
    foot: float = 0.0
    """Zero until the wall has proved to be quadratic."""
    _is_refuted: bool = False
    _floor_steepness: float = 0.0
    _cuts: list[Cut] = field(default_factory=list)

    def is_found_by(self, taken: list[Cut], scale: Array) -> bool:
        """Whether these cuts, with the earlier ones, are the first to show a quadratic wall."""
        self._cuts = (self._cuts + taken)[-KEPT:]
        if self.foot or self._is_refuted or not self._cuts:
            return False
        sizes = np.sort([_steepness(each, scale) for each in self._cuts])
        alike = np.searchsorted(sizes, ALIKE * sizes, "right") - np.arange(len(sizes))
        gentle = self._floor_steepness = float(sizes[np.argmax(np.minimum(alike, RECURRING))])

        steep = [each for each in self._cuts if _steepness(each, scale) > STEEP * gentle > 0]
        heights = np.array([_height(each.point, self._floor_near(each, scale)) for each in steep])
        slopes = np.array([_steepness(each, scale) for each in steep])[heights > 0]
        heights = heights[heights > 0]
        if not (len(heights) and heights.max() > RANGE * heights.min()):
            return False
        if AS_ROOT[0] < np.polyfit(np.log(heights), np.log(slopes), 1)[0] < AS_ROOT[1]:
            self.foot = float(np.median(heights * (SOFT * gentle / slopes) ** 2))
        return bool(self.foot)

    def is_refuted_by(self, softened: list[Cut], scale: Array) -> bool:
        """A straight penalty on a quadratic limit passes for quadratic from afar, but stays steep
        down to its foot.
        """
        most = SOFT**2 * self._floor_steepness
        return bool(self.foot) and any(_steepness(each, scale) > most for each in softened)

    def give_up(self) -> None:
        self.foot, self._is_refuted = 0.0, True

    def softened(self, cut: Cut, scale: Array) -> Cut:
        if not self.foot:
            return cut
        floor = self._floor_near(cut, scale)
        # Lower down a cut keeps its value and slope, and only loses the error of its differences.
        height = _height(cut.point, floor)
        return SoftCut.of(cut, floor, min(height, self.foot)) if height > LOW * self.foot else cut

    def _floor_near(self, cut: Cut, scale: Array) -> Cut:
        """Of those that slope towards the wall. The cut itself, if there is none."""
        least, most = self._floor_steepness / ALIKE, self._floor_steepness * ALIKE
        uphill = cut.jacobian[OBJECTIVE] * scale**2
        gentle = (each for each in self._cuts if least <= _steepness(each, scale) <= most)
        return min(
            (each for each in gentle if each.jacobian[OBJECTIVE] @ uphill < 0),
            key=lambda each: np.linalg.norm((each.point.x - cut.point.x) / scale),
            default=cut,
        )


def _height(point: Evaluation, floor: Cut) -> float:
    return float(point.fun - floor.values_at(point.x)[OBJECTIVE])


def _steepness(cut: Cut, scale: Array) -> float:
    return float(np.linalg.norm(cut.jacobian[OBJECTIVE] * scale))

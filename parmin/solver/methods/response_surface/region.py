"""The region in which noisy outputs are sampled, and the radii of the steps beyond it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from parmin.problem.arrays import TINY, Array, unit_rows
from parmin.problem.plan import Plan
from parmin.solver.parts.projection import projected
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.scaling import Scaling

FIRST_SIZE = 0.2
"""In scales. A change that shows through a few percent of noise, and rarely leaves the valley."""
LONGER, SHORTER = 2.0, 3.0
"""The most that an axis changes at once, so that the samples so far still cover the region."""
THINNEST = 1e-13
"""In scales. A thinner region would be lost in the rounding of x."""
SETTLED = 1.5
"""An axis that changes by less than this factor rises within a factor of five of what it should."""
HAIR = 1e-9
"""A step that ends this share of the region from a bound was meant to end on it."""
RADII = (1 / 3, 1.0, 3.0)
"""The radii of a batch's steps, beside the middle one."""
USUAL_HEIGHT, LEAST_HEIGHT = 20.0, 3.0
"""In units of the noise. A wider region measures slopes better, while a polynomial fits."""
GAIN_SHARE = 0.3
"""Far from the minimum, the region rises by this share of what a step promises."""
POOR = 0.1
"""A step that gains less than this share of the promise was too long."""


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The steps `axes @ z`, for positions z in the unit ball. It takes the shape of the valley,
    but reaches no further than a scale, however flat that is.
    """

    axes: Array
    scaling: Scaling

    @classmethod
    def first(cls, plan: Plan, model: Model, height: float) -> Self:
        """Noise may have faked the model's scales, and the curvature of its first differences."""
        scaling = Scaling.first(plan, model.x)
        hessian = replace(model, scaling=scaling).scaled_hessian() * (model.history.updates > 1)
        bends, vectors = np.linalg.eigh(hessian)
        lengths = np.clip(np.sqrt(2 * height / (np.abs(bends) + TINY)), THINNEST, FIRST_SIZE)
        return cls(scaling.current[:, None] * (vectors * lengths) @ vectors.T, scaling)

    @property
    def scale(self) -> Array:
        return self.scaling.current

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.axes / self.scale[:, None]) / self.scale

    def positions(self, steps: Array) -> Array:
        """A row for each step."""
        return steps @ self._inverse.T

    def slopes(self, jacobian: Array) -> Array:
        """By x, from those by the position."""
        return jacobian @ self._inverse

    def variation(self, jacobian: Array) -> Array:
        """The most that the slopes by the position change each output over one variable's scale."""
        return np.abs(self.slopes(jacobian) * self.scale).max(axis=1)

    def reached(self, plan: Plan, x: Array, z: Array) -> Array:
        """The end of a step."""
        box, x, hair = plan.box, x + self.axes @ z, HAIR * np.linalg.norm(self.axes, axis=1)
        x = np.where(x < box.lower + hair, box.lower, np.where(x > box.upper - hair, box.upper, x))
        return projected(plan, x, self.scale)

    def folded(self, plan: Plan, x: Array, z: Array) -> Array:
        """A sample, mirrored in the bounds. Clipped ones would pile up, and show nothing."""
        x = x + self.axes @ z
        return projected(plan, plan.box.clip(2 * plan.box.clip(x) - x), self.scale)

    def fitting(self, curvature: Array, x: Array) -> Self:
        """Half way, in the logarithm, to the region at x in which `curvature` is the identity."""
        bends, vectors = np.linalg.eigh(curvature)
        factors = np.clip((np.abs(bends) + TINY) ** -0.25, 1 / SHORTER, LONGER)
        scaling = Scaling.at(x, self.scaling.least, self.scaling.most)
        scale, axes = scaling.current[:, None], self.axes @ (vectors * factors) @ vectors.T
        left, lengths, right = np.linalg.svd(axes / scale)
        return type(self)(scale * (left * np.clip(lengths, THINNEST, 1.0)) @ right, scaling)

    def avoiding(self, steps: Array, badness: Array) -> Self:
        """Shorter along each step, by the root of 1 + its badness."""
        z = unit_rows(self.positions(steps))
        pressures, vectors = np.linalg.eigh(z.T * badness @ z * min(1.0, z.shape[1] / len(z)))
        return replace(self, axes=self.axes @ (vectors / np.sqrt(1 + pressures)) @ vectors.T)

    def halved(self) -> Self:
        return replace(self, axes=self.axes / 2)

    def narrowed(self, steps: Array) -> Self:
        """To steps of single variables that have shown their scales to be too large."""
        lengths, old = np.abs(steps).sum(axis=0), self.scaling
        most = np.where(lengths > 0, lengths, old.most)
        widths = np.linalg.norm(self.axes, axis=1)
        shares = np.where(lengths > 0, FIRST_SIZE * lengths / widths, 1.0)
        return type(self)(
            shares[:, None] * self.axes, Scaling(old.least, most, np.minimum(old.current, most))
        )

    def spanning(self, step: Array) -> Self:
        """Stretched to half of a step that has shown the scales to be too small."""
        (z,), old = self.positions(step[np.newaxis]), self.scaling
        stretch = np.outer(step, z) * max(0.5 / np.linalg.norm(z) - 1 / (z @ z), 0)
        scaling = Scaling.at(old.current, np.maximum(old.least, np.abs(step)), old.most)
        return type(self)(self.axes + stretch, scaling)

    def resembles(self, other: Self, may_be_wider: bool = False) -> bool:
        factors = np.linalg.svd(self.positions(other.axes.T), compute_uv=False)
        return bool(factors[0] < SETTLED and (may_be_wider or factors[-1] > 1 / SETTLED))


@dataclass(eq=False)
class Reach:
    """How far the surface has proved good."""

    radius: float = RADII[-1]
    """Of the middle step, in widths of the region. Where steps within that fail, it shrinks."""
    multiple: float = USUAL_HEIGHT

    @property
    def radii(self) -> list[float]:
        return [share * self.radius for share in RADII]

    @property
    def is_whole(self) -> bool:
        return self.multiple == USUAL_HEIGHT

    def height(self, noise: float, promised: float) -> float:
        """What the objective should gain across the region, by its curvature."""
        return self.multiple * max(noise, GAIN_SHARE * promised / USUAL_HEIGHT)

    def update(
        self, lengths: Sequence[float], gains: Sequence[float], promised: float, noise: float
    ) -> bool:
        """From what the steps gained. Returns whether the region must shrink."""
        if not gains:
            return False
        best = int(np.argmax(gains))
        if gains[best] > 0:
            good = max(lengths[best], min(self.radii[best], self.radius / 2))
            self.radius = max(good if gains[best] > POOR * promised else lengths[best] / 2, 1.0)
        elif promised > noise:
            if (shorter := min(self.radius, lengths[0]) / 2) < 1:
                self.radius, self.multiple = 1.0, max(self.multiple / SHORTER, LEAST_HEIGHT)
                return True
            self.radius = shorter
        self.multiple = min(self.multiple * SETTLED, USUAL_HEIGHT)
        return False


def directions(n: int, random: np.random.Generator) -> Iterator[Array]:
    """Unit vectors: the axes, which show the scales, and then random orthogonal frames.

    Each frame is followed by its mirror image, which tells slopes from curvature.
    """
    frame = np.eye(n)
    while True:
        yield from frame
        yield from -frame
        frame = np.linalg.qr(random.standard_normal((n, n))).Q

"""One round of a fit: the model's minima within several radii, some with their Jacobians."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parmin.problem.arrays import TINY, Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Role, Steps, both, choice, evaluate_any, merge
from parmin.solver.methods.gauss_newton.curvature import Measurements
from parmin.solver.methods.gauss_newton.linearization import Linearization
from parmin.solver.methods.gauss_newton.model import Surrogate
from parmin.solver.methods.gauss_newton.program import Step
from parmin.solver.methods.gauss_newton.subproblem import Subproblem
from parmin.solver.parts.trust_region import TrustRegion

RIVALS = (3, 1 / 3, 10, 0.1, 30, 0.03, 1.7, 0.6, 100, 0.01)
"""The radii of further steps, as multiples of the first, in the order that workers get them."""
DISTINCT = 0.02
"""Steps that differ by less than this share are not both worth a worker."""
CORRECTION = 0.3
"""A point's prospect is its merit after a further step, of this share of the one that led there."""
DISCOUNT = 1e-6
"""The share taken off that step's gain, so that of equal prospects the lowest point wins."""
PREFERENCE = 0.25
"""A point without a Jacobian must be better by this share of the gain to be chosen."""
ONE_SIDED = 1e-7
"""Above this relative noise, a one-sided difference has fewer than three digits."""


@dataclass(frozen=True, eq=False)
class Trial:
    subproblem: Subproblem
    surrogate: Surrogate
    """From before the round."""
    steps: list[Step]
    tried: list[Evaluation]
    linearized: dict[int, tuple[Linearization, Measurements]]
    """By the number of the step."""
    samples: list[Evaluation]

    @property
    def merits(self) -> Array:
        return np.array([self.subproblem.merit.of(each) for each in self.tried])

    def surrogate_for(self, point: Evaluation) -> Surrogate:
        known = [each for each, _ in self.linearized.values()]
        second = [each for _, each in self.linearized.values()]
        return self.surrogate.learned(point.x, known, [*self.tried, *self.samples], second)

    def prospects(self, plan: Plan) -> Array:
        """A step that has climbed the wall of a curved valley is cheap to bring back down."""
        prospects = self.merits
        for k in self.linearized or [0] * (not self.surrogate.is_wild(self.tried[0])):
            model = self.surrogate_for(self.tried[k]).model_at(self.tried[k])
            there = Subproblem.at(model, self.subproblem.merit, plan.box)
            step = there.linear().solve(CORRECTION * self.steps[k].length + TINY, iterations=1)
            # The less hopeful of the two models counts.
            hoped = max(step.merit, there.step_to(step.position, step).merit)
            prospects[k] = min(prospects[k], hoped + DISCOUNT * (prospects[k] - hoped))
        return prospects

    def preferred(self, merits: Array, least: float) -> int:
        return _preferred(merits, list(self.linearized) or [0], least)


def try_steps(
    plan: Plan,
    surrogate: Surrogate,
    subproblem: Subproblem,
    region: TrustRegion,
    first: Step,
    least: float,
    samples: Sequence[Array] | None,
) -> Steps[Trial]:
    """`least` is the merit to beat. If there are `samples`, the first step is likely to be the
    last, and they go along with central differences there.
    """
    known, base = surrogate.linearization, subproblem.model.centre
    order = 2 if samples is not None or known.relative_noise > ONE_SIDED else 1
    differences = 0 if known.takes_jac(base) else order * len(base.x)
    extra = list(map(choice, samples or ())) if differences else []
    cost = 1 + differences + len(extra)
    full = 1 if samples is not None else max(plan.n_workers // cost, 1)
    steps = _distinct(first, _rivals(subproblem, region, first), full + plan.spare(full * cost))
    points = [subproblem.end(plan, step) for step in steps]

    wanted = [choice(points[0], (), plan.short_of(points[0], base.x), derivatives=True)]
    wanted += [choice(x, role=Role.HELPFUL, derivatives=True) for x in points[1:]]
    stencils = [known.stencil(plan, x, order) for x in points[:full] if differences]
    ahead = [each for stencil in stencils for each in stencil.choices] + extra
    room = plan.spare(len(points))
    tried, _ = yield from both(evaluate_any(wanted), evaluate_any(ahead[:room]))

    chosen = list(range(min(full, len(tried))))
    if len(ahead) > room:
        # The Jacobian takes rounds of its own, so it is taken only where it is known to serve.
        merits = np.array([subproblem.merit.of(each) for each in tried])
        chosen = [_preferred(merits, [0], least)] if merits.min() < least else []
    chosen = [k for k in chosen if not surrogate.is_wild(tried[k])]
    found, sampled = yield from both(
        merge(known.at(plan, tried[k], order) for k in chosen),
        evaluate_any(extra if 0 in chosen else []),
    )
    return Trial(
        subproblem, surrogate, steps, tried, dict(zip(chosen, found, strict=True)), sampled
    )


def _rivals(subproblem: Subproblem, region: TrustRegion, first: Step) -> Iterator[Step]:
    """Other radii, and a step that does without the curvature, in case that is wrong."""
    found, is_large = [subproblem.origin, first], subproblem.model.is_large
    for index, multiple in enumerate(RIVALS):
        radius = multiple * (region.radius if first.is_limited else first.length)
        if index == 1 and not is_large:
            yield subproblem.linear().solve(region.radius, iterations=1)
        if not 0 < radius <= region.largest:
            continue
        if not is_large and (first.is_limited or multiple < 1):
            shorter = (step for step in found if step.length < radius)
            found.append(subproblem.solve(radius, max(shorter, key=lambda step: step.length)))
            yield found[-1]
        elif multiple < 2:
            yield subproblem.step_to(multiple * first.position, first)


def _distinct(first: Step, others: Iterator[Step], count: int) -> list[Step]:
    steps = [first]
    while len(steps) < count and (other := next(others, None)):
        nearest = min(float(np.linalg.norm(other.position - step.position)) for step in steps)
        if nearest > DISTINCT * other.length > 0:
            steps.append(other)
    return steps


def _preferred(merits: Array, favoured: list[int], least: float) -> int:
    """The best of the `favoured`, unless another is clearly better."""
    own, lowest = favoured[np.argmin(merits[favoured])], int(np.argmin(merits))
    stake = min(least - merits[own], abs(merits[own]))
    return own if stake > 0 and merits[own] - merits[lowest] < PREFERENCE * stake else lowest

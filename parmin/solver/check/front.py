"""The check of a design of a front: can a point nearby beat it by a share of every range?

1. The surrogate is tested at fresh points around the design. If nothing could be gained even with
   several times the errors that those show, that settles it.
2. Otherwise every slope is measured. If the slopes alone leave too little to gain, that settles it.
3. Otherwise real steps go to the model's solution and beyond it. They measure the curvature that
   stands in the way, and must agree on it. If they do not, the outputs are rough here, and only the
   examination of a whole local solve can judge.
4. A discrete variable is tried at the values on either side, and the others are adjusted to each.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from parmin.problem.arrays import TINY, Array
from parmin.problem.box import Box
from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import CONSTRAINTS, OBJECTIVE
from parmin.problem.requests import Steps, both, evaluate, merge
from parmin.problem.results import Status, Verdict
from parmin.solver.check.tolerance import NEGLIGIBLE, front_precision
from parmin.solver.parts.attainment import Attainment, Goal, Tilted, outputs_of
from parmin.solver.parts.domain import Domain
from parmin.solver.parts.projection import is_admissible, projected
from parmin.solver.parts.surrogate import Patch

NEARBY, NEAREST = 0.2, 0.04
"""In scales: the neighbourhood of which the check speaks, and the one that is searched first."""
TESTS, SAFETY, DRAWS = 2, 4.0, 3
"""The surrogate is tested at so many points. Each of its slopes is then taken to be off by this
multiple of what they show, in so many random ways and their opposites."""
STEP = 1e-3
"""Of a difference, in scales. It stands some noise, and the surrogate takes out its bias."""
MULTIPLES = 0.5, 2.0
"""Of the step to the model's solution, where the probes go."""
AGREEMENT = 2.0
"""The factor within which the curvatures at the two must agree."""
UNDERRATED = 2.0
"""What is gained in the end may be this many times what one line shows."""
OFF_LINE = 1.7
"""Probes give an estimate and no bound. In bent valleys, more was left to gain than it said."""
POLISH = 0.2
"""Of the precision, a gain that is worth an evaluation though the design has passed."""
PROGRESS = 0.1
"""Of the precision. After such a gain, the next examination is likely to get further."""
FAR_OFF = 3.0
"""In precisions, a promise so large that a step to it needs a check of its own."""
CORRECTIONS = 3
"""The steps that may be taken to make a rival feasible."""


class Standing(Enum):
    CONFIRMED = auto()
    REFUTED = auto()
    """A feasible point is better, and is to be examined in its turn."""
    DOUBTFUL = auto()
    """The model still promises a gain."""
    ROUGH = auto()
    INFEASIBLE = auto()


@dataclass(eq=False)
class Examination:
    """Of the claim that nothing near the centre beats the goal, which goes through it."""

    domain: Domain
    centre: Evaluation
    most_violation: Array
    """That the search takes for feasible. The `allowance` here may be less."""
    goal: Goal
    span: Array
    """The range of each objective."""
    patch: Patch
    scale: Array
    random: np.random.Generator
    stencil: list[Evaluation] = field(default_factory=list)
    probes: list[Evaluation] = field(default_factory=list)
    model: Tilted = field(init=False)
    """The surrogate, with what was measured."""
    allowance: Array = field(init=False)
    """As anywhere, the violation that a step of `tol` in a variable's scale would mend."""
    solution: Array = field(init=False)
    """Of the model."""
    best: Evaluation = field(init=False)
    """The centre, or a feasible probe that gains on it. The standing is this one's."""

    def run(self, is_thrifty: bool) -> Steps[Standing]:
        """Unless it `is_thrifty`, the first step is left out."""
        self._fit([])
        gain, neighbours = yield from both(self._gain_left(is_thrifty), self._neighbours())
        if gain is not None and not self._is_feasible(self.centre):
            return Standing.INFEASIBLE
        yield from merge(self._adjust(each) for each in neighbours if each.ok)
        rivals = {p: self.goal.gain(p) for p in (self.centre, *self.probes) if self._is_feasible(p)}
        self.best = max(
            filter(self._may_succeed, rivals), key=rivals.__getitem__, default=self.centre
        )
        enough = self.goal.gain(self.best) + self._precision
        if gain is not None and max(gain, *rivals.values()) <= enough:
            return Standing.CONFIRMED
        # Where the outputs are rough, a small gain may be noise.
        progress = self._precision * (1.0 if gain is None else PROGRESS)
        if max(rivals.values(), default=0.0) > progress:
            return Standing.REFUTED
        return Standing.ROUGH if gain is None else Standing.DOUBTFUL

    def surround(self, count: int) -> Steps[list[Evaluation]]:
        """Points that teach the surrogate the curvature here, for the next examination."""
        return self._evaluate(self._around(NEARBY / 2, count), self.probes)

    def attainment(self, model: Tilted, radius: float = NEARBY) -> Attainment:
        box, reach = self.domain.plan.box, radius * self.scale * self.domain.is_continuous
        region = Box(box.clip(model.x - reach), box.clip(model.x + reach))
        is_end = len(self.goal.levels) == 1
        return Attainment(model, self.goal, self.centre.layout.is_eq[CONSTRAINTS], region, is_end)

    def _gain_left(self, is_thrifty: bool) -> Steps[float | None]:
        """None if the outputs are too rough to tell."""
        if not self.domain.is_continuous.any():
            return 0.0
        if is_thrifty and (gain := (yield from self._gain_by_tests())) <= self._precision:
            yield from self._polish()
            return gain
        if not (yield from self._measure_slopes()) or (yield from self._has_steps()):
            return None
        bound, promised = self._bound(self.model), self._promise(self.model, self.solution)
        if bound <= self._precision or promised > FAR_OFF * self._precision:
            yield from self._polish()
            return max(promised, bound) if bound <= self._precision else np.inf
        return (yield from self._gain_by_probes(promised))

    def _gain_by_tests(self) -> Steps[float]:
        """No test is paid for if the surrogate's own errors already leave too much."""
        points = self._around(NEAREST, TESTS)
        expected = np.mean([self.patch.error(each) for each in points], axis=0)
        if (gain := self._gain_despite(expected / NEAREST)) > self._precision:
            return gain
        tests = yield from self._evaluate(points, self.probes)
        if not all(each.ok for each in tests):
            return np.inf
        misses = np.abs([outputs_of(each) - self.model.linearized(each.x)[0] for each in tests])
        errors = np.maximum(misses.mean(axis=0), expected)
        return gain if np.all(errors == expected) else self._gain_despite(errors / NEAREST)

    def _gain_despite(self, errors: Array) -> float:
        """The most that is gained if each output's slopes, in scales, are off by about this."""
        draws = self.random.normal(size=(DRAWS, *self.model.tilt.shape))
        tilts = SAFETY * errors[:, None] * np.concatenate([draws, -draws]) / self.scale
        models = [replace(self.model, tilt=tilt * self.domain.is_continuous) for tilt in tilts]
        bounds = [self._bound(each) for each in models]
        if max(bounds) <= self._precision:
            return max(*bounds, self._promise(self.model, self.solution))
        worst = int(np.argmax(bounds))
        gain = self._promise(self.model, self.solution)
        for model in models[worst], models[worst - DRAWS]:
            if gain <= self._precision:
                gain = max(gain, self._promise(model, self._solved(model)))
        return gain

    def _measure_slopes(self) -> Steps[bool]:
        """Where a step fails, the opposite one is tried, and then a longer one."""
        x, plan = self.centre.x, self.domain.plan
        length = np.clip(2 * np.sqrt(plan.noise or 0.0), STEP, NEARBY)
        steps, found = length * self.scale * plan.box.inward(x), []
        wanted = np.flatnonzero(self.domain.is_continuous).tolist()
        for multiple in 1, -1, 2:
            tried = yield from self._evaluate(x + multiple * np.diag(steps)[wanted], self.stencil)
            for k, each in zip(wanted.copy(), tried, strict=True):
                if each.ok and abs(each.x[k] - x[k]) > NEGLIGIBLE * abs(steps[k]):
                    found.append(each)
                    wanted.remove(k)
        self._fit(found)
        return not wanted

    def _has_steps(self) -> Steps[bool]:
        """Whether a step that changed nothing does when longer, as if its variable is rounded."""
        x, values = self.centre.x, self.centre.every_value
        ties = [each.x - x for each in self.stencil if np.array_equal(each.every_value, values)]
        steps = [NEARBY * step / np.abs(step / self.scale).max() for step in ties if step.any()]
        further = yield from self._evaluate([x + step for step in steps], self.probes)
        return any(each.ok and not np.array_equal(each.every_value, values) for each in further)

    def _gain_by_probes(self, promised: float) -> Steps[float | None]:
        """Along the step, the Lagrangian has a slope that is known and a bend that is not."""
        x, attainment = self.centre.x, self.attainment(self.model)
        short, long = (x + multiple * (self.solution - x) for multiple in MULTIPLES)
        probes = yield from self._evaluate([self._safely(self.model, short), long], self.probes)
        yield from self._mend(probes[0])
        linear = attainment.linear_solution(self.solution)
        if not (linear and all(each.ok for each in probes)):
            return np.inf
        weights, (values, jacobian) = linear[1], self.model.linearized(x)
        steps = np.array([each.x - x for each in probes])
        tangents = values + steps @ jacobian.T
        measured = (np.array([outputs_of(each) for each in probes]) - tangents) @ weights
        modelled = (np.array([self.model.linearized(p.x)[0] for p in probes]) - tangents) @ weights
        ratios = measured / np.where(modelled == 0, TINY, modelled)
        if not (np.all(ratios > 0) and steps.any(axis=1).all()):
            return np.inf
        squares = np.square(steps / self.scale).sum(axis=1)
        curvatures = np.abs(measured) / squares
        if curvatures.max() > AGREEMENT * curvatures.min():
            return None
        # The rest of the promise comes from limits with slack, which no curvature stands against.
        curved = float(np.clip(modelled[0] / MULTIPLES[0] ** 2, 0.0, max(promised, 0.0)))
        along = UNDERRATED * curved / min(float(ratios.min()), 1.0)
        # Off that line, a curvature that is only the surrogate's error may hide a flat valley.
        errors = np.mean([self.patch.error(each) for each in self._around(NEARBY, TESTS)], axis=0)
        miss = abs(measured[-1] - modelled[-1]) * NEARBY**2 / squares[-1]
        across = np.sqrt(curved * max(float(np.linalg.norm(weights * errors)), miss))
        return OFF_LINE * (promised - curved + max(along, float(across)))

    def _polish(self) -> Steps[None]:
        """An end of the front may have much to gain in the objectives that its goal slights."""
        changes = outputs_of(self.centre) - self.model.linearized(self.solution)[0]
        if np.max(changes[: len(self.span)] / self.span) > POLISH * self._precision:
            (probe,) = yield from self._evaluate(
                [self._safely(self.model, self.solution)], self.probes
            )
            yield from self._mend(probe)

    def _mend(self, rival: Evaluation) -> Steps[None]:
        """Step back to the constraints from a point that would gain much if it were feasible."""
        for _ in range(CORRECTIONS):
            if (
                not rival.ok
                or self._is_feasible(rival)
                or self.goal.gain(rival) < self._precision / UNDERRATED
            ):
                return
            if (
                x := self.attainment(self._through(rival)).inside(
                    rival.x, rival.violations[CONSTRAINTS] / 2
                )
            ) is None:
                return
            (rival,) = yield from self._evaluate([x], self.probes)

    def _neighbours(self) -> Steps[list[Evaluation]]:
        x, points = self.centre.x, []
        for index, allowed in enumerate(self.domain.discrete):
            for side in (-1, 1) if allowed else ():
                if allowed and (value := allowed.beside(x[index], side)) != x[index]:
                    points.append(np.where(np.arange(len(x)) == index, value, x))
        admissible = [each for each in points if is_admissible(self.domain.plan, each)]
        return self._evaluate(admissible, self.probes)

    def _adjust(self, rival: Evaluation) -> Steps[None]:
        """Suit the continuous variables to other discrete ones, if that promises a gain."""
        if not self.domain.is_continuous.any():
            return
        attainment = self.attainment(model := self._through(rival))
        x = attainment.inside(attainment.solution(rival.x), np.zeros(len(attainment.is_eq)))
        if x is not None and self._promise(model, x) > self._precision / UNDERRATED:
            (rival,) = yield from self._evaluate([self._safely(model, x)], self.probes)
            yield from self._mend(rival)

    def _around(self, distance: float, count: int) -> Array:
        """In random directions, reflected at the bounds."""
        x, box = self.centre.x, self.domain.plan.box
        steps = self.random.normal(size=(count, len(x))) * self.domain.is_continuous
        steps *= distance * self.scale / np.linalg.norm(steps, axis=1, keepdims=True)
        return box.clip(np.where(box.clip(x + steps) == x + steps, x + steps, x - steps))

    def _through(self, point: Evaluation) -> Tilted:
        offset = outputs_of(point) - self.patch(point.x[None])[0]
        return replace(self.model, x=point.x, offset=offset)

    def _may_succeed(self, rival: Evaluation) -> bool:
        """Nothing is known of what lies around other discrete values."""
        return bool(np.all(self.domain.is_continuous | (rival.x == self.centre.x)))

    def _fit(self, near: list[Evaluation]) -> None:
        """Tilt the surrogate so that it passes through the centre and these points."""
        centre = self.centre
        x, moving = np.array([each.x for each in (centre, *near)]), self.domain.is_continuous
        misses = np.array([outputs_of(each) for each in (centre, *near)]) - self.patch(x)
        tilt = np.zeros((misses.shape[1], x.shape[1]))
        if near:
            steps = ((x[1:] - x[0]) / self.scale)[:, moving]
            slopes = np.linalg.lstsq(steps, misses[1:] - misses[0])[0]
            tilt[:, moving] = slopes.T / self.scale[moving]
        self.model = Tilted(self.patch, centre.x, misses[0], tilt)
        self.solution = self._solved(self.model)
        slopes = np.abs(self.model.linearized(centre.x)[1][len(self.span) :] * self.scale)
        self.allowance = np.minimum(self.domain.plan.tol * slopes.max(axis=1), self.most_violation)

    def _solved(self, model: Tilted) -> Array:
        """The nearest solution. Further off, the surrogate may have false ones."""
        x = self.attainment(model, NEAREST).solution(model.x)
        if np.abs((x - model.x) / self.scale).max() < (1 - NEGLIGIBLE) * NEAREST:
            return x
        return self.attainment(model).solution(x)

    def _promise(self, model: Tilted, x: Array) -> float:
        return -float(self.goal.shortfall(model.linearized(x)[0]))

    def _bound(self, model: Tilted) -> float:
        """The gain by the slopes alone."""
        if not (linear := self.attainment(model).linear_solution(model.x)):
            return np.inf
        values, jacobian = model.linearized(model.x)
        return -float(self.goal.shortfall(values + jacobian @ (linear[0] - model.x)))

    def _safely(self, model: Tilted, x: Array) -> Array:
        """A little inside the inequalities, so that the point may serve as a design."""
        safer = self.attainment(model).inside(x, self.patch.error(x)[len(self.span) :] / 2)
        return x if safer is None else safer

    def _evaluate(self, points: Iterable[Array], kept: list[Evaluation]) -> Steps[list[Evaluation]]:
        plan = self.domain.plan
        admissible = [projected(plan, plan.box.clip(x), self.scale) for x in points]
        found = yield from evaluate(admissible, derivatives=False)
        kept += found
        return found

    def _is_feasible(self, point: Evaluation) -> bool:
        return point.ok and bool(np.all(point.violations[CONSTRAINTS] <= self.allowance))

    @property
    def _precision(self) -> float:
        return front_precision(self.domain.plan.tol)


def local_tolerances(tol: float) -> tuple[float, float]:
    """For the local solver to judge a design by: a share of the precision, and then `tol`."""
    return front_precision(tol) / UNDERRATED**2, tol


def excuse(verdict: Verdict, gain: float, tol: float) -> float | None:
    """Of a local solve that has minimized 1 less the gain on a goal, and a point with this `gain`.

    The share of the ranges that noise adds to the precision. None unless the point is confirmed.
    """
    if not (verdict.status is Status.SOLVED and (end := verdict.iterate) and end.assessment):
        return None
    precision = front_precision(tol)
    noise = float(end.assessment.allowance[OBJECTIVE]) - local_tolerances(tol)[0]
    noise = noise if noise > NEGLIGIBLE * precision else 0.0
    return noise if 1 - end.evaluation.fun <= gain + precision / UNDERRATED + noise else None

"""Following a minimum while one value of its problem changes: what to solve next, and from where.

This is natural-parameter continuation, with polynomial extrapolation as the predictor and the
local solver as the corrector. A minimum that is followed may cease to be the lowest. So where two
branches meet, each is tried on the other's side, for as long as it gains. And where each problem
is a restriction of the one before, no branch can fall: a minimum that lost is a bound on its own
branch, which is taken up again once the leader has risen above it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.discrete import nearest_allowed
from parmin.problem.method import Method
from parmin.problem.plan import Plan
from parmin.problem.problem import Problem
from parmin.problem.requests import Steps
from parmin.problem.results import Status, Verdict
from parmin.solver.parts.extrapolation import extrapolated
from parmin.solver.parts.quadratic.regression import MOST_POINTS, REACH, nearest
from parmin.solver.parts.scaling import first_scales

MOST_NODES = 4
"""Of an extrapolation. A branch has a kink wherever a limit becomes active, so more gain little."""

UNMOVED = 1e-4
"""Relatively. Answers that differ less are one, whose surroundings have been evaluated already."""

SAME_MINIMUM = 1e-2
"""Relatively. Points that differ less are one minimum."""

FAR = 0.25
"""The root mean square of the variables' relative changes, beyond which a search of one problem
says little of another's minima.
"""

EXPLAINED = 0.25
"""A branch leads to an answer if its extrapolation misses by at most this share of the way."""


class Relation(Enum):
    """Of the problems to each other."""

    TIGHTENING = auto()
    """What is feasible for a value is so for every smaller one, and has the same objective."""
    LOOSENING = auto()
    """Likewise, for every larger one."""
    ALIKE = auto()
    """They have the same variables, and one's answer is a good start for the next."""
    APART = auto()
    """Each is to be solved from its own start."""


@dataclass(frozen=True, eq=False)
class Ending:
    status: Status
    x: Array
    """All the variables."""
    fun: float
    maxcv: float
    allowance: float = 0.0
    """The change in the objective that the check counts as none."""
    runners_up: Sequence["Ending"] = ()
    """The other minima that the solve found."""

    @property
    def is_success(self) -> bool:
        return self.status in (Status.SOLVED, Status.TARGET)

    @property
    def is_unfinished(self) -> bool:
        return self.status in (Status.BUDGET, Status.INTERRUPTED)

    @property
    def can_lead(self) -> bool:
        return (self.is_success or self.is_unfinished) and bool(np.isfinite(self.fun))

    def beats(self, other: "Ending") -> bool:
        if self.is_success and other.is_success:
            return self.fun < other.fun - max(self.allowance, other.allowance)
        return self._standing < other._standing

    @property
    def _standing(self) -> tuple[float, ...]:
        """What has no minimum is not solved by a local one. Nor is a violation worth any gain."""
        maxcv, fun = np.nan_to_num([self.maxcv, self.fun], nan=np.inf)
        return self.status is not Status.UNBOUNDED, not self.is_success, maxcv, fun


@dataclass(eq=False)
class Leg:
    """One solve."""

    place: int
    """Of its value."""
    start: Array | None = None
    """All the variables. With None, it is solved as if there were no other value."""
    origin: "Leg | None" = None
    """Whose answer it follows."""
    ending: Ending | None = None
    runners_up: list["Leg"] = field(default_factory=list)
    """They stand for those of its ending, so that other legs can follow them."""

    @property
    def branch(self) -> Iterator["Leg"]:
        """Itself, and then those that it descends from."""
        leg: Leg | None = self
        while leg:
            yield leg
            leg = leg.origin


class Continuation:
    def __init__(
        self,
        values: Sequence[Any],
        problems: Sequence[Problem],
        relation: Relation,
        starts: int | str,
        improves: Callable[[Leg, Leg], bool],
    ) -> None:
        """There is a problem for each value. One leg `improves` on another if its answer is known
        to be feasible and lower in the other's problem.
        """
        self._problems, self._relation, self._improves = problems, relation, improves
        self._is_nested = relation in (Relation.TIGHTENING, Relation.LOOSENING)
        self._starts = starts
        self._positions = _positions(values)
        self._order = _in_order(values, relation)
        self._legs: list[list[Leg]] = [[] for _ in values]
        self._tips: list[Leg] = []
        """The ends of the branches, which no leg has followed yet."""

    def add(self, leg: Leg, ending: Ending) -> None:
        leg.ending = ending
        leg.runners_up = [Leg(leg.place, None, leg, each) for each in ending.runners_up]
        self._legs[leg.place].append(leg)
        self._tips = [each for each in self._tips if each is not leg.origin]
        self._tips += [leg, *leg.runners_up] if ending.is_success else []

    def best(self, place: int) -> Leg | None:
        best = None
        for leg in self._legs[place]:
            if not (best and best.ending) or (leg.ending and leg.ending.beats(best.ending)):
                best = leg
        return best

    def next_legs(self) -> Iterator[Leg]:
        """Those that could be solved now, the most urgent first. None is left at the end."""
        if self._relation is Relation.APART:
            return (Leg(place) for place in self._order if not self._legs[place])
        for stage in (
            self._anchor,
            self._rivals,
            self._steps,
            self._far_end,
            self._crossings,
            self._second_opinions,
        ):
            if first := next(legs := stage(), None):
                return chain([first], legs)
        return iter(())

    def _anchor(self) -> Iterator[Leg]:
        """The values are solved afresh, in turn, until one has an answer to follow."""
        if not any(map(self._leader, self._order)):
            yield from islice((Leg(place) for place in self._order if not self._legs[place]), 1)

    def _rivals(self) -> Iterator[Leg]:
        """A branch that has lost goes on at the first value where it might win."""
        for tip in self._tips if self._is_nested else ():
            assert tip.ending
            if self._is_same(tip, self.best(tip.place)):
                continue
            for place in self._order[self._order.index(tip.place) + 1 :]:
                if not ((best := self.best(place)) and best.ending) or best.ending.is_unfinished:
                    break
                if tip.ending.beats(best.ending):
                    yield self._following(tip, place)
                    break

    def _steps(self) -> Iterator[Leg]:
        """Each value that is left follows the nearest answer."""
        leaders = {k: leg for k, place in enumerate(self._order) if (leg := self._leader(place))}
        left = [k for k, place in enumerate(self._order) if not self._legs[place]]
        for _, k, j in sorted(min((abs(k - j), k, j) for j in leaders) for k in left):
            yield self._following(leaders[j], self._order[k])

    def _far_end(self) -> Iterator[Leg]:
        """The starts are spent again at the last answer.

        A few starts are spared if the first problem holds that one, and their answers are near.
        """
        answers = [leg for place in self._order if (leg := self._leader(place))]
        if self._starts == 1 or not answers or self._is_anchored(place := answers[-1].place):
            return
        assert answers[0].ending and answers[-1].ending
        moves = self._differences(answers[0].ending.x, answers[-1].ending.x, place, floor=1.0)
        is_near = moves @ moves <= len(moves) * FAR**2
        if self._starts == "auto" or not (self._is_nested and is_near):
            yield Leg(place)

    def _crossings(self) -> Iterator[Leg]:
        pairs = list(pairwise(self._order))
        for place, beside in chain(pairs, map(reversed, pairs)):
            own, other = self.best(place), self._leader(beside)
            if own and other and self._is_worth_crossing(own, other):
                yield self._following(other, place)

    def _second_opinions(self) -> Iterator[Leg]:
        """No value is given up that would be solved if there were no other."""
        for place in self._order:
            if not ((best := self.best(place)) and best.ending) or best.ending.can_lead:
                continue
            if not self._is_anchored(place):
                yield Leg(place)
            if self._is_nested and best.ending.status is Status.INFEASIBLE:
                return  # The others are tighter still.

    def _is_worth_crossing(self, own: Leg, other: Leg) -> bool:
        assert own.ending and other.ending
        if any(leg.origin is other for leg in self._legs[own.place]):
            return False
        if own.ending.is_unfinished or not other.ending.is_success:
            return False
        if not own.ending.is_success or self._improves(other, own):
            return own.ending.status is not Status.UNBOUNDED
        return not (self._leads_to(own, other) or self._leads_to(other, own))

    def _leads_to(self, leg: Leg, other: Leg) -> bool:
        """Whether they lie on one branch, by descent, by a solve, or by extrapolation."""
        assert leg.ending and other.ending
        if set(leg.branch) & set(other.branch):
            return True
        if any(
            each.origin is leg and self._is_same(each, other) for each in self._legs[other.place]
        ):
            return True
        way = self._distance(leg.ending.x, other.ending.x, other.place)
        miss = self._distance(self._predicted(leg, other.place), other.ending.x, other.place)
        return miss <= max(SAME_MINIMUM, EXPLAINED * way)

    def _is_same(self, leg: Leg, other: Leg | None) -> bool:
        assert leg.ending and other and other.ending
        return self._distance(leg.ending.x, other.ending.x, leg.place) <= SAME_MINIMUM

    def _following(self, origin: Leg, place: int) -> Leg:
        return Leg(place, self._predicted(origin, place), origin)

    def _predicted(self, origin: Leg, place: int) -> Array:
        """Within the bounds there, and at allowed values."""
        assert origin.ending
        x, problem = origin.ending.x, self._problems[place]
        nodes: dict[int, Array] = {}
        for leg in islice(origin.branch, MOST_NODES):
            is_node = np.isfinite(self._positions[leg.place]) and leg.place != place
            if is_node and leg.ending and leg.ending.is_success:
                nodes.setdefault(leg.place, leg.ending.x)
        if origin.place in nodes and np.isfinite(self._positions[place]):
            answers = np.array(list(nodes.values()))
            guess = extrapolated(self._positions[list(nodes)], answers, self._positions[place])
            x = guess if self._distance(guess, x, place) > UNMOVED else x
        free = problem.box.clip(x[problem.simulation.free])
        return problem.simulation.expand(nearest_allowed(problem.discrete, free))

    def _distance(self, x: Array, other: Array, place: int) -> float:
        return float(self._differences(x, other, place, SAME_MINIMUM).max(initial=0.0))

    def _differences(self, x: Array, other: Array, place: int, floor: float) -> Array:
        """Relative to each variable's size, which is at least a `floor` of its scale."""
        problem = self._problems[place]
        x, other = (each[problem.simulation.free] for each in (x, other))
        least = floor * first_scales(problem.start, problem.box)
        differences: Array = np.abs(x - other) / np.max([np.abs(x), np.abs(other), least], axis=0)
        return differences

    def _is_anchored(self, place: int) -> bool:
        return any(leg.start is None for leg in self._legs[place])

    def _leader(self, place: int) -> Leg | None:
        best = self.best(place)
        return best if best and best.ending and best.ending.can_lead else None


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(type(each) in (int, float) for each in values)


def _in_order(values: Sequence[Any], relation: Relation) -> list[int]:
    """The places of the values: the loosest first, or else in the direction of the caller's."""
    places = range(len(values))
    if not _are_numbers(values):
        return list(places)
    is_falling = {Relation.TIGHTENING: False, Relation.LOOSENING: True}.get(
        relation, values[0] > values[-1]
    )
    return sorted(places, key=values.__getitem__, reverse=is_falling)


def _positions(values: Sequence[Any]) -> Array:
    """What answers are extrapolated against, or NaN. They are often near a power of the value."""
    unknown = np.full(len(values), np.nan)
    numbers = np.array(values, float) if _are_numbers(values) else unknown
    positions: Array = np.log(numbers) if np.all(numbers > 0) else numbers
    return positions if len(set(positions)) == len(values) else unknown


def for_leg(method: Method, leg: Leg) -> Method:
    """Earlier evaluations are free to any leg, but must not draw it onto another branch."""

    def steps(plan: Plan) -> Steps[Verdict]:
        scale = first_scales(plan.start, plan.box)
        is_following = leg.start is not None and len(plan.start)
        near = nearest(plan.earlier, plan.start, scale, MOST_POINTS, REACH) if is_following else ()
        return method.steps(replace(plan, earlier=near))

    return replace(method, steps=steps)

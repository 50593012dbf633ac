"""Holding the best assignment against its neighbours, and against those that the model favours.

A rival is evaluated with its continuous variables adjusted, and differenced in them. As in Duran
and Grossmann's outer approximation, that linearization bounds what the rival can reach if the
problem is convex in those variables. A rival that the bound does not rule out is solved in full.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from operator import attrgetter

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.objective import OBJECTIVE, lagrangian_weights, with_objective
from parmin.problem.requests import Steps, merge
from parmin.solver.control.solve import Solver
from parmin.solver.parts.algebra.convexity import is_positive_definite
from parmin.solver.parts.trust_region import LARGEST_RADIUS
from parmin.solver.search.discrete.assignment import Outcome, admissible, solve_assignment
from parmin.solver.search.discrete.differences import SPACING, parabola, remeasured
from parmin.solver.search.discrete.lattice import Assignment
from parmin.solver.search.discrete.ledger import Evidence, Ledger
from parmin.solver.search.discrete.model import LatticeModel
from parmin.solver.search.discrete.relaxation import Prospect, adjusted
from parmin.solver.search.discrete.trials import proposals

RANK = attrgetter("rank")
ADJUSTING_RADIUS = 1.0
"""How far, in scales, the model is trusted to move the continuous variables of a rival."""
BOUNDING_RADIUS = 2.0
"""The bound holds for changes in the continuous variables of up to so many scales."""
NODES = 600
"""For each region. All three take the head about a second at most."""
FAVOURITES = 12
"""Where constraints tie variables together, a better assignment differs in several of them."""
MIDDLE_RADIUS = 0.5
"""In scales: about as far as a quadratic follows a power of a variable."""
LINEARIZATIONS = 3
"""Of one rival. A solve that starts without curvature would cost more than these."""
CURABLE = 0.5
"""If the slopes could remove more than this share of a violation, they may remove it all."""
CONCAVE = 1e-3
"""Negative curvature beyond this, in the objective's units and the scales, voids the bound."""
STIFFNESS = 1e3
"""A penalty on the active constraints, which hides the curvature that they block."""
UNDERRATED = 3
"""A fit may gain so many times what its straightened residuals promise."""
NO_BOUND = 0.0, -math.inf


@dataclass(frozen=True, eq=False)
class Examination:
    ledger: Ledger
    solve: Solver
    model: LatticeModel
    best: Outcome

    def better(self) -> Steps[Outcome | None]:
        """None once every neighbour is closed, and no point that was evaluated is better."""
        rivals = self._rivals()
        hopeful = [each for each in rivals if self._is_better(each.rank)]
        if hopeful and self._size > 1:
            # If the model is right, that saves a look at all the others.
            first = sorted(hopeful, key=RANK)[: max(1, self.ledger.plan.n_workers // self._size)]
            if winner := (yield from self._contest(first)):
                return winner
        return (yield from self._contest(rivals)) or (yield from self._overlooked())

    @property
    def _size(self) -> int:
        """The evaluations that it takes to screen one rival."""
        return 1 + 2 * int(self.ledger.lattice.is_continuous.sum())

    def _rivals(self) -> list[Prospect]:
        """The neighbours and the favourites, with points further along the axes to fill a round."""
        ledger, lattice, model = self.ledger, self.ledger.lattice, self.model
        neighbours = list(filter(ledger.is_open, lattice.neighbours(model.x)))
        # Residuals foretell far more than their sum, so values that they rule out can be spared.
        # Under a kinked loss the quadratic foretells nothing, and has no favourites worth a look.
        is_kinked = model.centre.residuals is not None and not model.centre.layout.loss.is_smooth
        wanted = 0 if (model.is_plain_fit or is_kinked) and self._size > 1 else FAVOURITES
        spare = ledger.plan.spare(self._size * (len(neighbours) + wanted)) // self._size
        known = {*ledger.closed, *map(lattice.assignment, neighbours)}
        # Far off in case the model is exact, and one step away in case it is far from that.
        steps = model.region(np.where(lattice.is_continuous, ADJUSTING_RADIUS, 0.0))
        regions = model.region(LARGEST_RADIUS), steps, model.region(MIDDLE_RADIUS)
        count = FAVOURITES + min(spare // 2, FAVOURITES)
        favourites = proposals(model, regions, count, known, NODES)
        favourites = [
            each
            for k, each in enumerate(favourites)
            if k < wanted + spare or self._is_better(each.rank)
        ]
        further = filter(ledger.is_open, lattice.further(model.x))
        others = [*neighbours, *islice(further, max(wanted + spare - len(favourites), 0))]
        region = model.region(ADJUSTING_RADIUS)
        return [*(adjusted(model, region, x) for x in others), *favourites]

    def _is_better(self, rank: tuple[float, float]) -> bool:
        """By more than the tolerance."""
        violation, fun = self.best.rank(self.model)
        if violation:
            return rank[0] < violation * (1 - math.sqrt(self.ledger.plan.tol))
        assert self.best.iterate.assessment
        return rank < (0.0, fun - self.best.iterate.assessment.allowance[OBJECTIVE])

    def _contest(self, rivals: Sequence[Prospect]) -> Steps[Outcome | None]:
        distinct: dict[Assignment, Prospect] = {}
        for each in rivals:
            if self.ledger.is_open(each.x):
                distinct.setdefault(self.ledger.lattice.assignment(each.x), each)
        screened = yield from merge(map(self._screen, distinct.values()))
        left = sorted(filter(None, screened), key=RANK)
        together = max(1, self.ledger.plan.n_workers // self._size)
        while left:
            count = 1 if self._is_better(left[0].rank) else together
            group, left = left[:count], left[count:]
            if winner := (yield from self._winner([each.x for each in group])):
                return winner
        return None

    def _overlooked(self) -> Steps[Outcome | None]:
        """The descent judges by a penalty, and so may have passed over a point that is better."""
        worked = [each for each in self.ledger.evaluations.values() if each.ok]
        ranks = {each: (self.model.violation(each.values), each.fun) for each in worked}
        # Under random error the lowest may prove to have been lucky, and the next may not.
        count = len(worked) if self.ledger.plan.is_random else 1
        for each in sorted(worked, key=ranks.__getitem__)[:count]:
            if each is self.best.iterate.evaluation or not self._is_better(ranks[each]):
                break
            if winner := (yield from self._winner([each.x])):
                return winner
        return None

    def _winner(self, starts: Sequence[Array]) -> Steps[Outcome | None]:
        """Solve from each, in shared rounds."""
        plan = self.ledger.plan.split(len(starts))
        outcomes = yield from merge(
            solve_assignment(self.ledger, self.solve, plan, self.model, x, reported=False)
            for x in starts
        )
        winner = min(outcomes, key=lambda each: each.rank(self.model))
        return winner if self._is_better(winner.rank(self.model)) else None

    def _screen(self, rival: Prospect) -> Steps[Prospect | None]:
        """Where to solve the rival from. None if it is closed, by the bound or by its value."""
        ledger, model, free = self.ledger, self.model, self.ledger.lattice.is_continuous
        best = self.best.iterate
        reached = replace(rival, x=np.where(free, model.x, rival.x), violation=np.inf)
        for _ in range(LINEARIZATIONS):
            x = admissible(ledger.plan, model, rival.x)
            local = yield from remeasured(ledger, model, x, free)
            if local is None or not free.any():
                return reached if free.any() else None
            rival = adjusted(local, local.region(ADJUSTING_RADIUS), local.x, rival.multipliers)
            reached = replace(rival, x=local.x)
            # In noise a solve is dear and a promise is cheap, so it is first put to the test.
            is_rough = best.noise and local.centre.fun > best.evaluation.fun
            if self._is_better(rival.rank) and not is_rough:
                break
            if not self._is_better(self._bound(local, rival)):
                ledger.close(local.x, Evidence.BOUND)
                return None
        # Only neighbours need a verdict. In a fit or in noise, the others have had their chance.
        is_screened = model.centre.residuals is not None or best.noise
        is_owed = not is_screened or self._is_neighbour(reached.x)
        return reached if is_owed or self._is_better(reached.rank) else None

    def _is_neighbour(self, x: Array) -> bool:
        lattice = self.ledger.lattice
        return not all(lattice.differ(x, each) for each in lattice.neighbours(self.model.x))

    def _bound(self, local: LatticeModel, rival: Prospect) -> tuple[float, float]:
        """The least that the linearized outputs allow, less what they may be wrong by."""
        lattice, centre, free = local.lattice, local.centre, local.lattice.is_continuous
        flat = replace(local, diagonal=0 * local.diagonal, cross=local.cross[:0], box=lattice.box)
        least = adjusted(flat, flat.region(BOUNDING_RADIUS), local.x)
        # A change in the second differences shows noise, or a kink that the slopes smooth over.
        change = np.abs(local.diagonal - self.model.diagonal)
        doubt = change[:, free] @ (np.maximum(SPACING, self.ledger.blur) * local.scale)[free] ** 2
        if least.violation:
            misses = centre.layout.violations(flat.predict(least.x)[0])
            bound = self.model.violation(-np.maximum(misses - doubt, 0.0)), 0.0
            if bound[0] <= CURABLE * self.model.violation(centre.values):
                return NO_BOUND
            weights = np.sign(centre.values) * misses / local.units**2 / local.violation(-misses)
        else:
            weights = lagrangian_weights(rival.multipliers)
            bound = 0.0, least.fun - np.abs(weights) @ (doubt + centre.violations)
            weights /= local.units[OBJECTIVE]
            if local.normal is not None:
                if _bends_away(local):
                    return NO_BOUND
                bound = 0.0, bound[1] - (UNDERRATED - 1) * max(centre.fun - least.fun, 0.0)
        return bound if _is_convex(local, rival.x, weights) else NO_BOUND


def _bends_away(model: LatticeModel) -> bool:
    """Whether a loss curves along some continuous variable far less than its slopes imply."""
    assert model.normal is not None
    for k in np.flatnonzero(model.lattice.is_continuous).tolist():
        steps = [each.x[k] - model.x[k] for each in model.axes[k]]
        _, (bend, *_) = parabola(
            steps, [each.values - model.centre.values for each in model.axes[k]]
        )
        if UNDERRATED * bend < model.normal[k, k]:
            return True
    return False


def _is_convex(model: LatticeModel, x: Array, weights: Array) -> bool:
    """Of the weighted outputs, along the bounds at x and the constraints that have a weight."""
    box = model.lattice.box
    free = model.lattice.is_continuous & (box.lower < x) & (x < box.upper)
    scale, is_active = model.scale[free], with_objective(0.0, weights) != 0
    normals = (model.jacobian[:, free] * scale / model.units[:, None])[is_active]
    hessian = model.hessian(weights)[np.ix_(free, free)] * np.outer(scale, scale)
    hessian += STIFFNESS * normals.T @ normals
    return is_positive_definite(hessian + CONCAVE * np.eye(len(scale)))

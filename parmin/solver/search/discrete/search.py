"""A local search over the assignments of the discrete variables.

1. Descend: move all the variables at once, by a quadratic model.
2. Solve: hold the assignment, and have the method find and check the continuous variables.
3. Examine: try the neighbours and the model's favourites. If one is better, go on from there.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from parmin.problem.arrays import Array, Mask
from parmin.problem.discrete import Discrete
from parmin.problem.errors import InputError
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps, both, evaluate_again
from parmin.problem.results import Iterate, Status, Verdict
from parmin.problem.scales import Scale
from parmin.solver.check.verdicts import RUNS_OFF, failed, out_of_iterations
from parmin.solver.control.history import History
from parmin.solver.control.solve import Solver
from parmin.solver.parts.projection import is_admissible
from parmin.solver.parts.replicates import Replicates
from parmin.solver.search.discrete.assignment import Outcome, solve_assignment
from parmin.solver.search.discrete.descent import descend
from parmin.solver.search.discrete.differences import (
    SPACING,
    Stencil,
    completed,
    model_at,
    model_in_noise,
)
from parmin.solver.search.discrete.lattice import Lattice
from parmin.solver.search.discrete.ledger import Ledger
from parmin.solver.search.discrete.model import LatticeModel
from parmin.solver.search.discrete.rivals import Examination
from parmin.solver.search.discrete.verdicts import concluded

DISTANCES = (0.03, 0.1, 0.3, 1.0, 3.0)
"""How far from a failed start to look, in scales."""
TRIES, DRAWS = 4, 200
"""The points evaluated at each distance, and those drawn to find some that are not barred."""


DISTINCT = 12
"""Deviations of the noise by which a neighbour must differ, for single samples to judge it."""
REPEATS = 3
"""Of the start, for a rough size of its random error."""

PAPERS = "multipliers", "sumt", "centers", "morrison", "chazan-miranker"


def require_search(method: object) -> None:
    """The papers' methods promise iterates and lower bounds that a discrete search cannot keep."""
    if isinstance(method, str) and method.lower().partition(" with ")[0] in PAPERS:
        raise InputError(
            f"method {method!r} cannot handle discrete variables; leave `method` out, or make all "
            "the variables continuous"
        )


def search_assignments(
    discrete: Discrete,
    scales: Sequence[Scale],
    solve: Solver,
    plan: Plan,
    x: Array,
    history: History,
) -> Steps[Verdict]:
    """`solve` is for the continuous variables. Of the `scales`, only the discrete ones' count."""
    lattice = Lattice(discrete, scales, plan)
    ledger = Ledger(plan, lattice, history)
    start = yield from _first_point(ledger, lattice.nearest(x))
    if start is None:
        return failed(list(ledger.evaluations.values()))
    replicates = Replicates()
    model, _ = yield from both(model_at(ledger, start.x, None), replicates.test(start))
    ledger.plan = replace(plan, is_random=bool(replicates.is_random))

    # Where random error drowns every step, a descent by differences would only wander.
    samples = [start, *(yield from replicates.take(start, REPEATS + plan.spare(REPEATS)))]
    noise, discrete_ones = float(np.std([each.fun for each in samples])), ~lattice.is_continuous
    if _drowned(model, noise)[discrete_ones].all():
        found = yield from solve_assignment(
            ledger, solve, ledger.plan, model, start.x, True, discrete_ones
        )
        if found.verdict.status in (Status.UNBOUNDED, Status.BUDGET):
            return found.verdict
        model = yield from model_at(ledger, found.x, model)
        if _drowned(model, found.iterate.noise)[discrete_ones].all():
            ledger.regressed = found.x, discrete_ones
            return concluded(ledger, found)

    if noise:
        model = yield from model_in_noise(ledger, model.x, model, noise)
    best: Outcome | None = None
    while not history.is_full:
        model = yield from descend(ledger, model)
        if lattice.has_run_off(model.x):
            return replace(RUNS_OFF, iterate=Iterate(model.centre))
        best = yield from _solved(ledger, solve, model, best)
        if best.verdict.status in (Status.UNBOUNDED, Status.BUDGET):
            return best.verdict
        model = yield from model_in_noise(ledger, best.x, model, best.iterate.noise)
        if relaxed := (yield from _through_noise(ledger, solve, model, best)):
            best = relaxed
            if not any(map(ledger.is_open, lattice.neighbours(best.x))):
                return concluded(ledger, best)
            model = yield from model_at(ledger, best.x, model)

        model = yield from completed(ledger, model)
        better = yield from Examination(ledger, solve, model, best).better()
        if better is None:
            return concluded(ledger, best)
        yield from history.record(better.iterate)
        best, model = better, (yield from model_at(ledger, better.x, model))
    return out_of_iterations(history.maxiter)


def _solved(
    ledger: Ledger, solve: Solver, model: LatticeModel, best: Outcome | None
) -> Steps[Outcome]:
    """The better of the best so far, and the assignment at which a descent has ended."""
    if best and np.array_equal(model.x, best.x):
        return best
    found = yield from solve_assignment(ledger, solve, ledger.plan, model, model.x, reported=True)
    if best and best.rank(model) <= found.rank(model):
        yield from ledger.history.record(best.iterate)
        return best
    return found


def _through_noise(
    ledger: Ledger, solve: Solver, model: LatticeModel, best: Outcome
) -> Steps[Outcome | None]:
    """Neighbours that differ by less than the random error say nothing of a gentle slope. So such
    variables are solved for as if they were continuous.
    """
    if best.iterate.fun_error is None:
        return None
    relaxed = _drowned(model, best.iterate.noise)
    if not relaxed.any():
        return None
    found = yield from solve_assignment(ledger, solve, ledger.plan, model, best.x, True, relaxed)
    ledger.regressed = found.x, relaxed
    return found


def _drowned(model: LatticeModel, noise: float) -> Mask:
    """The discrete variables whose steps single samples cannot judge."""
    changes = [
        max((abs(each.fun - model.centre.fun) for each in axis), default=np.inf)
        for axis in model.axes
    ]
    return ~model.lattice.is_continuous & (np.array(changes) < DISTINCT * noise)


def _first_point(ledger: Ledger, x: Array) -> Steps[Evaluation | None]:
    """The start or, if that fails, the best of the nearest points around it that work."""
    lattice, plan, random = ledger.lattice, ledger.plan, ledger.plan.random()
    ahead = Stencil(ledger, x, SPACING, None).points[: max(plan.n_workers - 2, 0)]
    repeating = evaluate_again(x, range(1, min(plan.n_workers, 2)))
    (start,), _ = yield from both(ledger.evaluate([x]), both(ledger.sample(ahead), repeating))
    yield from ledger.history.record(Iterate(start))
    if start.ok:
        return start
    for distance in DISTANCES:
        box = lattice.within(x, distance * lattice.scale(x))
        drawn = map(lattice.nearest, random.uniform(box.lower, box.upper, (DRAWS, len(x))))
        admitted = islice(filter(partial(is_admissible, plan), drawn), TRIES + plan.spare(TRIES))
        yield from ledger.evaluate(list(admitted))
        if worked := [each for each in ledger.evaluations.values() if each.ok]:
            return min(worked, key=lambda each: (each.maxcv, each.fun))
    return None

"""The surrogate, the choice of designs and the check, each on its own."""

import numpy as np
import pytest

from parmin.problem.box import Box
from parmin.problem.front import nondominated
from parmin.problem.plan import Plan
from parmin.problem.problem import build_problem
from parmin.problem.requests import Strand
from parmin.solver.check.front import Examination, Standing
from parmin.solver.parts.attainment import Goal, outputs_of
from parmin.solver.parts.domain import Domain
from parmin.solver.parts.surrogate import Surrogate
from parmin.solver.search.pareto.spacing import spread


def test_the_surrogate_learns_quadratics_and_products_of_powers():
    def outputs(x):
        return np.array([x @ x - x[0] * x[1], x[0] / x[2] ** 3, 7 - 1 / (x[0] * x[1] ** 2)])

    points, x = np.random.default_rng(0).uniform(0.2, 3, (30, 3)), np.array([0.5, 0.6, 0.4])
    box, values = Box(np.full(3, 0.2), np.full(3, 3.0)), np.array([outputs(p) for p in points])
    patch = Surrogate(box, points, values).near(x)
    predicted, jacobian = patch.linearized(x)
    assert predicted == pytest.approx(outputs(x), rel=0.03)
    differences = (patch(x + 1e-5 * np.eye(3)) - patch(x - 1e-5 * np.eye(3))).T / 2e-5
    assert jacobian == pytest.approx(differences, rel=1e-3, abs=1e-3)
    assert np.all(patch.error(points[0]) < 0.01 * patch.error(x))


@pytest.mark.parametrize("m", [2, 3])
def test_nondominated_agrees_with_its_definition(m):
    fun = np.random.default_rng(m).integers(6, size=(40, m)).astype(float)
    best = {tuple(f) for f in fun if not np.any(np.all(fun <= f, axis=1) & np.any(fun < f, axis=1))}
    assert sorted(map(tuple, fun[nondominated(fun)])) == sorted(best)


def test_designs_are_spread_evenly_and_keep_the_ends_of_each_piece():
    t = np.r_[np.linspace(0, 0.2, 200) ** 2 / 0.2, np.linspace(0.6, 1, 41)]
    chosen = spread(np.c_[t, 1 - t], 8, np.full(len(t), False))
    assert t[chosen] == pytest.approx([0, 0.1, 0.2, 0.6, 0.7, 0.8, 0.9, 1], abs=0.025)


def bowl(x):
    return [x[0] + x[1:] @ x[1:], (1 - x[0]) + x[1:] @ x[1:]]


def standing(fun, x, believed, is_thrifty):
    """Of x, if the surrogate has learnt the function that is `believed`."""
    random, box = np.random.default_rng(0), [(-1, 1)] * 3
    problem = build_problem(fun, x, bounds=box, points=5)
    points = random.uniform(-1, 1, (30, 3))
    patch = Surrogate(problem.box, points, np.array([believed(p) for p in points])).near(points[0])
    centre, domain = (
        problem.simulation(problem.start),
        Domain.of(Plan(problem.start, problem.box, 4)),
    )
    goal = Goal.through(np.eye(2), outputs_of(centre))
    examination = Examination(
        domain, centre, np.empty(0), goal, np.ones(2), patch, np.ones(3), random
    )
    strand = Strand(examination.run(is_thrifty))
    while strand.request:
        strand.reply([problem.simulation(point.x) for point in strand.request.points])
    return strand.result, examination.best.x, len(examination.stencil)


def test_a_surrogate_that_passes_its_tests_spares_the_differences():
    assert standing(bowl, [0.5, 0, 0], bowl, is_thrifty=True)[::2] == (Standing.CONFIRMED, 0)


@pytest.mark.parametrize("is_thrifty", [True, False])
@pytest.mark.parametrize("stiffness", [1, 30, 1000])
def test_a_wrong_surrogate_cannot_vouch_for_a_poor_design(is_thrifty, stiffness):
    def believed(x):
        height = stiffness * ((x[1] - 0.3) ** 2 + x[2] ** 2)
        return [x[0] + height, 1 - x[0] + height]

    found, best, _ = standing(bowl, [0.5, 0.3, 0], believed, is_thrifty)
    assert found is not Standing.CONFIRMED or best[1:] @ best[1:] <= 0.01


def test_a_kink_is_left_to_the_local_solver():
    def crease(x):
        height = 3 * abs(x[1] - x[2]) + 0.2 * (x[1] + x[2])
        return [x[0] + height, 1 - x[0] + height]

    assert standing(crease, [0.5, 0.31, 0.3], crease, False)[0] in (
        Standing.ROUGH,
        Standing.DOUBTFUL,
    )

"""Properties that hold for any input."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known_problems import CONSTRAINED, Watched, solve
from numerical_support import quickly, seeds
from numpy.testing import assert_allclose

from parmin.coordinator.budget import Budget
from parmin.coordinator.settings import Settings
from parmin.problem.box import Box
from parmin.problem.evaluation import Evaluation
from parmin.problem.requests import Evaluate, Strand, evaluate, merge


@quickly(25)
@given(seeds, st.integers(1, 5), st.sampled_from(CONSTRAINED), st.sampled_from([1, 4, 32]))
def test_a_convex_program_is_solved_inside_its_box_with_no_point_twice(
    random, n, method, n_workers
):
    unit, target = 10 ** random.uniform(-4, 4, n), 3 * random.standard_normal(n)
    root, rows = random.standard_normal((n, n)) + 3 * np.eye(n), random.standard_normal((3, n))
    lower, upper = -random.uniform(0.5, 2, n), random.uniform(0.5, 2, n)

    def program(x):
        z = x / unit
        return {"fun": np.sum((root @ (z - target)) ** 2), "ineq": 1 - rows @ z - z @ z / 10}

    fun, bounds = Watched(program), np.column_stack([lower, upper]) * unit[:, None]
    result = solve(
        fun, random.uniform(lower, upper) * unit, bounds=bounds, method=method, n_workers=n_workers
    )

    assert result.success
    assert fun.repeats == 0
    assert np.all((bounds[:, 0] <= fun.points) & (fun.points <= bounds[:, 1]))
    z, multipliers = result.x / unit, result.multipliers
    gradient = 2 * root.T @ root @ (z - target)
    explained = (
        multipliers["ineq"] @ (-rows - z / 5) + (multipliers["lower"] - multipliers["upper"]) * unit
    )
    assert_allclose(explained, gradient, atol=1e-3 * (1 + np.abs(gradient).max()))
    assert all(np.all(multipliers[kind] >= 0) for kind in ("ineq", "lower", "upper"))


@quickly(15)
@given(seeds, st.integers(1, 8))
def test_enough_workers_solve_a_quadratic_in_one_step(random, n):
    root, minimum = random.standard_normal((n, n)) + 4 * np.eye(n), random.uniform(0.6, 1.4, n)
    result = solve(lambda x: np.sum((root @ (x - minimum)) ** 2), np.ones(n), n_workers=64)
    assert result.history[1].nrounds == 2
    assert_allclose(result.history[1].x, minimum, atol=1e-6)


@quickly(100)
@given(seeds)
def test_a_move_to_the_edge_of_a_box_lands_on_it_exactly(random):
    lower = random.standard_normal(4) * 10 ** random.uniform(-5, 5, 4)
    box = Box(lower, lower + 10 ** random.uniform(-5, 5, 4))
    x, direction = box.clip(random.uniform(box.lower, box.upper)), random.standard_normal(4)
    edge = box.move(x, direction, box.reach(x, direction))
    assert np.array_equal(edge, box.clip(edge))
    assert np.any((edge == box.lower) | (edge == box.upper))


@quickly(50)
@given(st.lists(st.lists(st.integers(0, 4), max_size=4), max_size=4))
def test_merged_generators_get_their_own_answers_in_shared_rounds(plans):
    def asker(number, sizes):
        answers = []
        for size in sizes:
            answers += yield from evaluate([number] * size)
        return [each.x for each in answers]

    strand, rounds = Strand(merge(asker(number, sizes) for number, sizes in enumerate(plans))), 0
    while isinstance(strand.request, Evaluate):
        strand.reply([Evaluation(point.x, np.zeros(1)) for point in strand.request.points])
        rounds += 1
    assert strand.result == [[number] * sum(sizes) for number, sizes in enumerate(plans)]
    assert rounds == max((np.count_nonzero(sizes) for sizes in plans), default=0)


@pytest.mark.parametrize("n_workers", [1, 3, 8])
@quickly(50)
@given(lengths=st.lists(st.integers(0, 9), min_size=1, max_size=12), limit=st.integers(1, 40))
def test_tasks_within_their_allotment_never_overrun_the_rounds(n_workers, lengths, limit):
    budget = Budget(Settings(max_rounds=limit), n_workers, places=n_workers)
    allotment = int(budget.allotment(len(lengths)))
    budget.charge(min(length, allotment) for length in lengths)
    assert budget.rounds <= limit

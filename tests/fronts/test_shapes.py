"""Fronts of every shape, against what is known of them."""

import zlib

import numpy as np
import pytest
from front_support import Counted, assert_is_a_front, off_wells, traced, wells

from parmin import Status


def test_a_convex_front_is_whole_even_and_cheap():
    front = traced(wells, points=11)
    assert_is_a_front(front, wells)
    assert front.success
    assert off_wells(front) < front.precision == pytest.approx(0.01)
    assert front.fun.min(axis=0) == pytest.approx([0, 0], abs=0.02)
    gaps = np.linalg.norm(np.diff(front.fun, axis=0), axis=1)
    assert len(front.x) == 11
    assert gaps.max() < 2 * gaps.min()
    assert (front.gaps, front.knee) == ([], np.argmin(front.fun.sum(axis=1)))
    assert front.nrounds <= 14
    t = front.x[1:-1].mean(axis=1)
    assert front.slopes[1:-1, 0] == pytest.approx((t - 1) / t, rel=0.05)


def test_a_concave_front_on_a_constraint():
    def quarter(x):
        return {"fun": x, "ineq": [x @ x - 1]}

    front = traced(quarter, [1, 1], [(0, 2), (0, 2)])
    assert_is_a_front(front, quarter)
    assert front.success
    assert np.linalg.norm(front.x, axis=1) == pytest.approx(np.ones(6), abs=0.01)
    assert front.active["ineq"].all()
    assert front.knee is None


def test_a_broken_front_says_where_it_breaks():
    def hump(x):
        return {"fun": [x[0], 1 - x[0] + 0.6 * np.exp(-60 * (x[0] - 0.5) ** 2) + x[1] ** 2]}

    front = traced(hump, [0.1, 0.5], [(0, 1), (-1, 1)], points=10)
    assert_is_a_front(front, hump)
    assert front.success
    (gap,) = front.gaps
    # The second objective has a local minimum at 0.286, and is as low again at 0.597.
    assert front.x[gap : gap + 2, 0] == pytest.approx([0.286, 0.597], abs=0.06)
    assert "breaks off in one place" in front.message


def test_a_narrow_piece_within_a_gap_is_found():
    def terraces(x):
        dips = np.exp(-(((x[0] - np.array([0, 0.5, 1])) / [0.15, 0.04, 0.15]) ** 2))
        return {"fun": [x[0], 1 - dips @ [0.3, 0.6, 1] + x[1] ** 2 - 0.2 * np.sin(9 * x[0]) ** 2]}

    front = traced(terraces, [0.1, 0.5], [(0, 1), (-1, 1)], points=8)
    assert front.success
    assert np.any(np.abs(front.x[:, 0] - 0.5) < 0.04)


def test_three_objectives():
    def corners(x):
        return {"fun": [np.sum((x - each) ** 2) for each in ([0, 0], [1, 0], [0, 1])]}

    front = traced(corners, points=8)
    assert_is_a_front(front, corners)
    assert front.success
    assert front.slopes.shape == (8, 2)
    assert front.fun.min(axis=0) == pytest.approx([0, 0, 0], abs=0.02)
    assert np.all(front.x > -0.1)
    assert np.all(front.x.sum(axis=1) < 1.1)


def test_an_equality_is_met_to_the_tolerance():
    def circle(x):
        return {"fun": x, "eq": [np.cosh(x).sum() - 3]}

    front = traced(circle, points=5)
    assert_is_a_front(front, circle)
    assert front.success
    assert front.fun.min(axis=0) == pytest.approx([-np.arccosh(2)] * 2, abs=0.02)


def test_a_limit_on_an_objective_narrows_the_range():
    front = traced(lambda x: wells(x) | {"ineq": [0.5 - x @ x]})
    assert front.success
    assert (len(front.x), front.fun[-1, 0]) == (6, pytest.approx(0.5, abs=0.01))


def test_a_limit_that_is_only_near_is_not_active():
    def shallow(x):
        height = 0.02 * x[1]
        return {"fun": [x[0] + height, 1 - x[0] + height], "ineq": [x[1] - 0.2]}

    front = traced(shallow, [0.5, 0.3], [(0, 1), (0, 1)], points=12, tol=1e-4)
    assert front.success
    assert np.all(front.constraints["ineq"][front.active["ineq"]] <= 0.011)


def test_an_end_is_the_best_in_the_other_objective_too():
    def plate(x):
        return {"fun": [x[0] ** 2 + x[1], -x[0]], "ineq": [x[1] - 1]}

    front = traced(plate, [2, 2], [(1, 5), (0, 3)], points=4)
    assert front.x[-1] == pytest.approx([5, 1], abs=0.06)
    assert front.slopes[[0, -1], 0] == pytest.approx([-0.5, -0.1], rel=0.05)


def test_a_better_front_beyond_a_ridge_is_found():
    def two_valleys(x):
        height = (x[1] ** 2 - 1) ** 2 + 0.2 * x[1]
        return {"fun": [x[0] + height, (1 - x[0]) ** 2 + height]}

    front = traced(two_valleys, [0.5, 1], [(0, 1), (-1.5, 1.5)])
    assert front.success
    assert np.all(front.x[:, 1] < -0.9)


def test_fronts_that_cross_are_each_kept_where_they_lead():
    def two_layouts(x):
        """The second objective is concave in x[1], so each of its bounds has a local front."""
        return {"fun": [x[0] + 0.3 * x[1], 1 - x[0] - x[1] ** 2 * (0.8 * x[0] - 0.1) + x[2] ** 2]}

    front = traced(two_layouts, [0.1, 0, 0.5], [(0, 1), (0, 1), (-1, 1)], points=12)
    places = np.array(np.meshgrid(*[np.linspace(0, 1, 101)] * 2, 0)).reshape(3, -1)
    rivals = np.transpose(two_layouts(places)["fun"])
    gains = ((front.fun[:, None] - rivals) / np.ptp(front.fun, axis=0)).min(axis=2)
    assert front.success
    assert gains.max() <= front.precision
    assert front.x[[0, -1], 1] == pytest.approx([0, 1], abs=0.02)


def test_a_region_of_failures_cuts_the_front_off():
    def fragile(x):
        return {"fun": [x[0], 1 / x[0] if x[0] < 3 else np.nan]}

    front = traced(fragile, [2], [(1, 5)], points=4)
    assert_is_a_front(front, fragile)
    assert front.success
    assert front.x[[0, -1], 0] == pytest.approx([1, 3], abs=0.06)


def test_a_wide_box_does_not_hide_a_small_front():
    def steep(x):
        return {"fun": [x[0] ** 2 + x[1] ** 4, (x - 1) @ (x - 1)]}

    front = traced(steep, bounds=[(-1e4, 1e4)] * 2, points=4)
    assert front.success
    assert (len(front.x), *front.fun.min(axis=0)) == pytest.approx((4, 0, 0), abs=0.02)


def test_variables_without_bounds_may_go_far():
    front = traced(lambda x: wells(x - 30), bounds=None, points=3)
    assert front.success
    assert off_wells(front) < 0.01


def test_objectives_that_agree_give_one_design():
    front = traced(lambda x: {"fun": [x @ x, np.cosh(x).sum()]})
    assert front.success
    assert front.x == pytest.approx(np.zeros((1, 2)), abs=0.01)
    assert "no trade-off" in front.message


def test_a_front_along_a_kink_is_judged_by_the_local_solver():
    def crease(x):
        height = 3 * abs(x[1] - 0.5 * x[0])
        return {"fun": [x[0] + height, (1 - x[0]) ** 2 + height]}

    front = traced(crease, [0.5, 0.9], [(0, 1), (-1, 1)], points=3)
    assert front.success
    assert np.all(3 * np.abs(front.x[:, 1] - 0.5 * front.x[:, 0]) <= front.precision)


def test_scattered_failures_are_stepped_around():
    def flaky(x):
        return {"fun": [1, np.nan]} if zlib.crc32(x.tobytes()) % 8 == 0 else wells(x)

    front = traced(flaky)
    assert_is_a_front(front, flaky)
    assert front.success
    assert off_wells(front) < 0.01
    assert {each["reason"] for each in front.failures} == {"fun[1] is NaN"}


def test_whole_numbers_give_the_front_that_enumeration_does():
    def counted(x):
        return {"fun": [x @ [2, 3], 12 / x[0] + 10 / x[1]], "ineq": [7 - x.sum()]}

    model = Counted(counted)
    front = traced(model, [1, 1], [(1, 5)] * 2, points=30, discrete=[1, 1])
    grid = np.array([(a, b) for a in range(1, 6) for b in range(1, 6) if a + b <= 7])
    values = np.array([counted(x)["fun"] for x in grid])
    best = [x for x, f in zip(grid, values, strict=True) if np.all(values <= f, axis=1).sum() == 1]
    assert front.success
    assert sorted(front.x.tolist()) == np.array(best).tolist()
    assert np.array_equal(model.points, np.round(model.points))


def test_whole_numbers_beside_a_continuous_variable():
    def ribs(x):
        return {"fun": [x[0] + x[1], 1 / x[0] + 4 / x[1]]}

    front = traced(ribs, [2, 2], [(1, 4), (1, 8)], points=5, discrete=[1, None])
    assert front.success
    counts, sizes = np.meshgrid(range(1, 5), np.linspace(1, 8, 400))
    rivals = np.array(ribs([counts.ravel(), sizes.ravel()])["fun"]).T
    gains = ((front.fun[:, None] - rivals) / np.ptp(front.fun, axis=0)).min(axis=2)
    assert gains.max() <= front.precision


def test_no_feasible_design_is_a_diagnosis():
    front = traced(lambda x: wells(x) | {"ineq": {"room": -1 - x @ x}}, n_workers=4)
    assert (front.status, front.x.shape, front.fun.shape) == (Status.INFEASIBLE, (0, 2), (0, 2))
    assert "room" in front.message


def test_a_model_that_always_fails():
    front = traced(lambda x: {"fun": [np.nan, np.nan]})
    assert (front.status, len(front.x)) == (Status.FAILED, 0)

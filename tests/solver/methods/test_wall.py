"""The cuts that stand for those on a penalty's wall, and the pieces that cuts reveal."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numerical_support import Driver

from parmin.problem.requests import evaluate
from parmin.solver.methods.bundle.cuts import Cut
from parmin.solver.methods.bundle.pieces import Pieces
from parmin.solver.methods.bundle.wall import SoftCut, Wall

SCALE, STEPS = np.ones(2), 1e-8 * np.eye(2)


def cuts_of(fun, points):
    driver = Driver(fun, [0.0, 0.0])
    slopes = [[[(fun(x + step) - fun(x)) / 1e-8 for step in STEPS]] for x in np.array(points)]
    found = driver(evaluate(np.array(points, float)))
    return [Cut(each, np.array(row), STEPS) for each, row in zip(found, slopes, strict=True)]


def walled(power, weight):
    def fun(x):
        return -x[0] + 0.1 * x[1] + weight * max(0.0, x[0] - 1) ** power

    return fun, cuts_of(fun, [[0, 0], [0.5, 1], [0.9, 0], [1.5, 0], [1.1, 1], [1.01, 0]])


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(4, 9))
def test_a_soft_cut_lies_below_the_wall_and_meets_the_floor_at_its_foot(decades):
    fun, cuts = walled(2, 10**decades)
    wall = Wall()
    assert wall.is_found_by(cuts, SCALE)
    soft = wall.softened(cuts[3], SCALE)
    assert isinstance(soft, SoftCut) and wall.softened(cuts[1], SCALE) is cuts[1]
    assert soft.values_at(np.array([1.0, 0]))[0] == pytest.approx(-1, abs=2 * wall.foot + 1e-6)
    for x in np.c_[1 + np.logspace(-9, 0, 30), np.zeros(30)]:
        assert soft.values_at(x)[0] <= fun(x) + 1e-6


def test_a_straight_wall_is_left_alone():
    assert not Wall().is_found_by(walled(1, 1e6)[1], SCALE)


def test_cuts_fall_into_the_pieces_of_a_max_and_teach_each_its_curvature():
    def fun(x):
        return max(x @ x + 3 * x[0], 2 * x @ x - 3 * x[0])

    pieces = Pieces()
    for cut in cuts_of(fun, [[0.1, 0], [-0.1, 0], [0.2, 0], [-0.2, 0], [0.2, 0.1], [-0.2, 0.1]]):
        pieces.learn(cut, SCALE)
    assert len(pieces.all) == 2
    for piece, curvature in zip(pieces.all, (2, 4), strict=True):
        assert piece.hessian == pytest.approx(curvature * np.eye(2), abs=1e-4)

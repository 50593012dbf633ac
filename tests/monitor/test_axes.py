"""Where values are drawn, and that the whole course of a run can be seen."""

import re
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parmin.monitor.drawing.axis import Axis
from parmin.monitor.drawing.chart import Axes
from parmin.monitor.drawing.markup import html
from parmin.monitor.findings.ranges import Range, most_changing

FINITE = st.floats(allow_nan=False, allow_infinity=False)
GAPS = 10.0 ** np.arange(3, -3, -1)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.lists(FINITE, min_size=1, max_size=6))
def test_an_axis_keeps_the_order_of_any_values(values):
    for kind in Axis.of_course, Axis.around:
        axis = kind(values, values[-1])
        shares = [axis.share(value) for value in sorted(values)]
        assert shares == sorted(shares)
        assert 0 <= shares[0] <= shares[-1] <= 1
        assert 1 <= len(axis.ticks) <= 8


@pytest.mark.parametrize(
    "course",
    [GAPS**4, 50 + GAPS, -50 + GAPS, 50 - GAPS, 50 + GAPS * [1, -1, 1, -1, 1, -1]],
    ids=["to zero", "to a value", "through zero", "rising", "from both sides"],
)
def test_every_step_of_a_converging_run_can_be_seen(course):
    axis = Axis.of_course(course, course[-1])
    assert all(abs(axis.share(a) - axis.share(b)) > 0.03 for a, b in pairwise(course))


def test_an_even_course_keeps_a_linear_axis():
    assert list(Axis.of_course([40, 30, 20, 10], 10).ticks.values()) == ["10", "20", "30", "40"]


def test_the_labels_around_a_goal_are_distances_from_it():
    ticks = Axis.around([6060.854, 5060.954, 5060.854], 5060.854).ticks
    assert ticks.pop(5060.854) == "5060.854"
    assert [5060.854 + float(label) for label in ticks.values()] == pytest.approx(list(ticks))


def test_a_cloud_does_not_grow_with_its_points_and_leaves_out_those_beyond_it():
    axes = Axes(Axis.linear([0, 1]), Axis.linear([0, 1]))
    assert html(axes.cloud([(0.5, 0.5)] * 1000 + [(2, 0.5), (0.5, -1)])).count("M") == 1


def test_long_labels_do_not_run_into_each_other():
    drawn = html(Axes(Axis.linear([1.7e9, 1.7e9 + 0.4]), Axis.linear([0, 1])).figure("", "", {}))
    places = [float(x) for x in re.findall(r'x="([\d.]+)"[^>]*>17000', drawn)]
    assert min(np.diff(places)) > 6.5 * len("1700000000.1")


def test_a_logarithmic_variable_lies_where_its_decade_is():
    doping = Range("doping", 1e11, 1e16, is_logarithmic=True)
    assert doping.share(2.8e13) == pytest.approx(0.489, abs=1e-3)
    assert 'cx="48.9%"' in html(doping.gauge(2.8e13))


def test_change_is_measured_in_each_variables_own_range():
    ranges = [Range("wide", 0, 1e4), Range("still"), Range("narrow", 0, 1), Range("free")]
    points = np.array([[100, 7, 0.1, 1.0], [200, 7 + 1e-9, 0.9, 2.0]])
    assert [most_changing(ranges, points, count) for count in (1, 2, 9)] == [[2], [2, 3], [0, 2, 3]]

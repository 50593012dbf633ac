"""What `discrete` allows, and what it refuses."""

from decimal import Decimal

import numpy as np
import pytest
from numerical_support import for_seeds

from parmin import InputError
from parmin.problem.discrete import Multiples, is_allowed
from parmin.problem.problem import build_problem


@pytest.mark.parametrize("step", ["0.1", "0.05", "0.0625", "2.54", "1e-9", "3e-12", "250"])
def test_multiples_are_the_floats_that_one_would_type(step):
    allowed = Multiples(float(step))
    for count in [*range(-40, 40), 123_457, 10**9 + 7]:
        typed = float(count * Decimal(step))
        assert allowed.value(count) == typed and allowed.floor(typed) == count
        assert allowed.floor(np.nextafter(typed, -np.inf)) == count - 1


def test_thirds_add_up_and_single_precision_is_read_by_its_digits():
    thirds, tenths = build_problem(sum, [0, 0], discrete=[1 / 3, np.float32(0.1)]).discrete
    assert thirds.value(3) == 1 and tenths.value(3) == 0.3


@for_seeds(20)
def test_the_start_and_the_bounds_move_to_the_nearest_values_inside(random):
    lower, upper, start = random.uniform(-3, -1), random.uniform(1, 3), random.uniform(-4, 4)
    tenths, listed = np.arange(-40, 41) / 10, np.r_[0.5, -0.5, random.uniform(-4, 4, 9)]
    problem = build_problem(sum, [start] * 2, bounds=[(lower, upper)], discrete=[0.1, listed])
    for index, values in enumerate((tenths, listed)):
        inside = values[(lower <= values) & (values <= upper)]
        assert problem.start[index] == inside[np.argmin(np.abs(inside - start))]
        assert (problem.box.lower[index], problem.box.upper[index]) == (min(inside), max(inside))
    assert is_allowed(problem.discrete, problem.start)
    assert not is_allowed(problem.discrete, problem.start + 1e-9)


def test_a_variable_with_one_value_is_fixed_and_an_open_side_stays_open():
    bounds = [(0.5, 1.5), (None, None), (0.2, None)]
    problem = build_problem(sum, [0, 0, 0], bounds=bounds, discrete=[1, {7}, 1])
    assert problem.simulation.start.tolist() == [1, 7, 1]
    assert (problem.box.lower, problem.box.upper) == ([1], [np.inf])


@pytest.mark.parametrize(
    ("discrete", "complaint"),
    [
        ([0.8, 1.0, 1.5], "has 3 entries, but x0 has 2"),
        ([1, 0], r"discrete\[1\] must be a step above 0.*continuous variable has None"),
        ([True, False], "must be a step"),
        ("integer", "must be a step"),
        ([np.nan, 1], "must be a step"),
        ([[], 1], "one or more finite numbers"),
        ([[1, np.inf], 1], "one or more finite numbers"),
        ([["steel", "oak"], 1], "real numbers"),
        ([10, 1], "allows no value between the bounds, 1.0 and 9.0"),
        ([[0, 10], 1], "allows no value"),
        (1e-20, "lost in the rounding"),
    ],
)
def test_bad_input_names_its_cause(discrete, complaint):
    with pytest.raises(InputError, match=complaint):
        build_problem(sum, [2, 2], bounds=[(1, 9)], discrete=discrete)

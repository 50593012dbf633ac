"""`jac` and `hess_inv`, from what a verdict has measured."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import parmin
from parmin.coordinator.derivatives import gradient_at, inverse_hessian_at
from parmin.problem.results import Status, Verdict

FREE = np.array([True, False, True])


def test_a_fixed_variable_has_no_slope_and_no_error():
    hessian = np.array([[2e12, 1], [1, 1e-12]])
    verdict = Verdict(Status.SOLVED, "", gradient=np.array([1.0, 2.0]), hessian=hessian)
    assert_allclose(gradient_at(verdict, FREE), [1, np.nan, 2])
    inverse = pickle.loads(pickle.dumps(inverse_hessian_at(verdict, FREE)))
    assert_allclose(inverse.todense(), [[1e-12, 0, -1], [0, 0, 0], [-1, 0, 2e12]])
    assert_allclose([inverse.matvec([0, 0, 1]), inverse([1, 0, 0])], inverse[[2, 0]])
    assert type(np.sqrt(np.diag(inverse))) is np.ndarray


@pytest.mark.parametrize("diagonal", [None, [1, -1], [1, 0], [1, np.nan]])
def test_curvature_that_is_not_known_to_be_positive_gives_no_errors(diagonal):
    verdict = Verdict(Status.SOLVED, "", hessian=diagonal and np.diag(diagonal))
    inverse = inverse_hessian_at(verdict, FREE)
    assert (inverse.shape, np.isnan(inverse).all()) == ((3, 3), True)


def test_a_run_that_is_cut_short_has_only_the_callers_gradient():
    cut_short = {"fun": lambda x: x @ x, "x0": [1, 2], "workers": 1, "max_evaluations": 1}
    assert np.isnan(parmin.minimize(**cut_short).jac).all()
    assert_allclose(parmin.minimize(**cut_short, jac=lambda x: 2 * x).jac, [2, 4])

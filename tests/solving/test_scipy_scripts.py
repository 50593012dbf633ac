"""Code that was written for scipy.optimize.minimize, with only its import changed."""

import warnings

import numpy as np
import pytest
import scipy.optimize
from known_problems import Watched, solve
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning, rosen, rosen_der, rosen_hess, rosen_hess_prod

import parmin
from parmin import InputError, Status

pytestmark = pytest.mark.filterwarnings("ignore:parmin runs its own method")

START = [-1.2, 1]


def bowl(x):
    return np.sum((x - 2) ** 2)


@pytest.mark.parametrize("method", ["Nelder-Mead", "L-BFGS-B", "slsqp", "trust-constr"])
def test_a_method_of_scipys_runs_auto_and_says_so_once(method):
    with warnings.catch_warnings(record=True, action="default") as caught:
        results = [solve(bowl, START, method=method, options={"eps": 1e-3}) for _ in range(3)]
    (warning,) = caught
    assert f"in place of SciPy's {method}" in str(warning.message)
    assert str(warning.message).endswith("methods: eps")
    assert warning.filename.endswith("known_problems.py")
    assert all(np.array_equal(each.x, solve(bowl, START).x) for each in results)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("options", "keywords"),
    [
        ({"maxfev": 1e1}, {"max_evaluations": 10}),
        ({"maxfun": 12, "maxfev": np.inf}, {"max_evaluations": 12}),
        ({"ftol": 0, "gtol": 1e-2, "xtol": -1}, {"tol": 1e-2}),
        ({"xatol": 1e-2, "fatol": 1e-9, "disp": False}, {"tol": 1e-9}),
        ({"f_target": 0.1, "maxiter": 1e3}, {"target": 0.1}),
        ({"maxiter": None, "maxfev": None, "verbose": 0, "workers": None}, {}),
        ({"maxiter": np.inf, "return_all": True}, {}),
    ],
    ids=str,
)
def test_options_are_translated(options, keywords):
    def quartic(x):
        return np.sum((x - 2) ** 4)

    expected = solve(quartic, START, **keywords)
    direct = solve(quartic, START, options=options)
    options = options | {"workers": 1, "n_workers": 8}
    through = scipy.optimize.minimize(quartic, START, method=parmin.scipy_method, options=options)
    for result in direct, through:
        assert (list(result.x), result.nfev) == (list(expected.x), expected.nfev)


def test_options_choose_the_workers_and_the_progress(capsys):
    fun = Watched(bowl)
    result = parmin.minimize(fun, START, options={"workers": fun.map, "verbose": 2})
    assert sum(fun.tasks) == result.nfev
    assert capsys.readouterr().err.startswith("Minimizing")
    with pytest.raises(InputError, match="workers are shared"):
        parmin.minimize_many([{"options": {"workers": 2}}], fun=bowl, x0=START, workers=1)


def test_options_that_tune_another_method_are_passed_over():
    options = {"workers": 1, "maxcor": 5, "adaptive": True}
    with pytest.warns(OptimizeWarning, match="adaptive, maxcor") as caught:
        result = scipy.optimize.minimize(bowl, START, method=parmin.scipy_method, options=options)
    assert (len(caught), result.success) == (1, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maxfevs": 5}, "did you mean 'maxfev'"),
        ({"maxitr": 5}, "did you mean 'maxiter'"),
        ({"maxiter": -1}, "maxiter must be a whole number"),
        ({"maxiter": np.nan}, "maxiter must be a whole number"),
        ({"maxfev": "many"}, "maxfev must be a whole number"),
        ({"gtol": "small"}, "gtol must be a number"),
    ],
)
def test_a_mistaken_option_is_still_an_error(options, message):
    with pytest.raises(InputError, match=message):
        solve(bowl, START, method="BFGS", options=options)


@pytest.mark.parametrize(("maxiter", "nit"), [(0, 0), (2.0, 2), (2.5, 2)])
def test_forms_of_maxiter(maxiter, nit):
    result = solve(rosen, START, options={"maxiter": maxiter})
    assert (result.status, result.nit, len(result.allvecs)) == (Status.BUDGET, nit, nit + 1)


@pytest.mark.parametrize("tol", [0, 1])
def test_the_extremes_of_tol(tol):
    result = solve(bowl, START, tol=tol)
    assert result.success
    assert result.fun < (bowl(np.array(START)) if tol else 1e-12)


def test_products_stand_for_the_hessian_and_derivatives_are_counted():
    jac, hess, products = Watched(rosen_der), Watched(rosen_hess), []
    whole = solve(rosen, START, jac=jac, hess=hess, n_workers=1)
    assert (whole.njev, whole.nhev) == (len(jac.points), len(hess.points))

    def hessp(x, p):
        products.append(p)
        return rosen_hess_prod(x, p)

    options = {"workers": 1}
    result = scipy.optimize.minimize(
        rosen, START, method=parmin.scipy_method, jac=rosen_der, hessp=hessp, options=options
    )
    assert (result.nfev, result.nhev) == (whole.nfev, len(products))
    assert_allclose(result.x, whole.x)


def test_a_callback_with_a_state_stops_by_returning_true():
    def callback(x, state):
        assert (state.fun, state.constr_violation) == (rosen(x), 0)
        return state.nit == 2

    result = solve(rosen, START, callback=callback)
    assert (result.status, result.nit) == (Status.INTERRUPTED, 2)
    optional = {"callback": lambda x, state=None: state is not None, "options": {"maxiter": 3}}
    assert solve(rosen, START, **optional).nit == 3
    assert solve(rosen, START, **optional, method="trust-constr").nit == 1


@pytest.mark.parametrize("margin", [lambda x, a, b: [a, b] - x, lambda x, limits: limits - x])
def test_an_array_as_the_arguments_of_a_constraint(margin):
    constraint = {"type": "ineq", "fun": margin, "args": np.array([1, 0.5])}
    assert_allclose(solve(bowl, [0, 0], constraints=constraint).x, [1, 0.5], atol=1e-6)

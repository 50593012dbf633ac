"""Code that was written for scipy.optimize.minimize, with only its import changed."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.optimize
from known_problems import Watched, solve
from numpy.testing import assert_allclose
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)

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


def test_cobylas_maxiter_counts_evaluations():
    theirs = scipy.optimize.minimize(rosen, START, method="COBYLA", options={"maxiter": 20})
    ours = solve(rosen, START, method="COBYLA", options={"maxiter": 20})
    assert (ours.nfev, ours.success) == (theirs.nfev, False)
    assert solve(rosen, START, method="SLSQP", options={"maxiter": 20}).nfev > 20


def limits():
    """Each kind of limit, active and not, at the minimum of a bowl in six variables."""
    return {
        "constraints": [
            NonlinearConstraint(lambda x: [x[0] ** 2, x[1], x[2]], [-1, 0.5, 2.75], [1, 0.5, 9]),
            {"type": "ineq", "fun": lambda x: [1.75 - x[3], 9 - x[3]]},
            {"type": "eq", "fun": lambda x: 3 * x[4] + 3},
            LinearConstraint(np.eye(6)[:2], -7, 7),
        ],
        "bounds": [(None, None)] * 5 + [(0, 1.5)],
    }


@pytest.mark.filterwarnings("ignore:Equality and inequality constraints")
def test_slsqps_multipliers_are_its_array_and_still_a_mapping():
    ours = solve(bowl, np.ones(6), method="SLSQP", **limits())
    # As SciPy 1.17 gives them. Before 1.16 it gave none.
    expected = [-3, -2, 0.5, 0, 0, 0, 0, 0, 0, 1.5, 1, 0]
    plain = solve(bowl, np.ones(6), **limits()).multipliers
    for multipliers in ours.multipliers, pickle.loads(pickle.dumps(ours)).multipliers:
        assert_allclose(multipliers, expected, atol=1e-4)
        assert multipliers[0] == pytest.approx(-3, abs=1e-4)
        assert "upper" in multipliers
        np.testing.assert_equal(dict(multipliers), plain)


@pytest.mark.filterwarnings("ignore:delta_grad")
def test_trust_constrs_fields_are_as_in_scipy(tmp_path):
    keywords = {"method": "trust-constr", "tol": 1e-10, **limits()}
    # By differences, SciPy's own run stops short of the minimum on some processors.
    exact = {"jac": lambda x: 2 * (x - 2), "hess": lambda x: 2 * np.eye(6)}
    theirs = scipy.optimize.minimize(bowl, np.ones(6), **keywords, **exact)
    (ours,) = parmin.minimize_many([keywords], fun=bowl, x0=np.ones(6), workers=1, run_dir=tmp_path)
    assert_allclose(ours.grad, theirs.grad, atol=1e-3)
    for name in "v", "constr":
        for our, their in zip(ours[name], theirs[name], strict=True):
            assert_allclose(our, their, atol=1e-3)


@pytest.mark.parametrize("method", ["SLSQP", "trust-constr"])
def test_those_fields_are_there_when_nothing_has_worked(method):
    result = solve(lambda x: np.nan, np.ones(6), method=method, max_evaluations=3, **limits())
    assert not len(result.multipliers if method == "SLSQP" else result.v[1])

"""Which variables matter: gradients and leeways against their formulas."""

import sys

import numpy as np
import pytest
from scipy.optimize import brentq

import parmin
from parmin.monitor.report.snapshot import read_run
from parmin.problem.loss import Loss

METHODS = "auto", "multipliers", "sumt", "centers", "morrison"


def solve(fun, x0, **keywords):
    result = parmin.minimize(fun, x0, **{"workers": 1, "n_workers": 8} | keywords)
    assert result.success, result.message
    return result


def cost(x):
    return 5 + (x[0] - 2) ** 2 + 3 * (x[1] - 2) ** 2 + 10 * (x[2] - 1) ** 2


def design(x):
    return {"fun": cost(x), "ineq": {"disc": 2 - x[0] ** 2 - x[1] ** 2, "far": 50 - x[0] * x[2]}}


def gradients(x):
    return {
        "fun": [2 * (x[0] - 2), 6 * (x[1] - 2), 20 * (x[2] - 1)],
        "disc": [-2 * x[0], -2 * x[1], 0],
        "far": [-x[2], 0, -x[0]],
    }


def true_leeway(objective, result, i, way, reach=0.9):
    axis, level = np.eye(len(result.x))[i], result.fun + 0.01 * abs(result.fun)
    return brentq(lambda t: objective(result.x + way * t * axis) - level, 0, reach)


@pytest.mark.parametrize(("method", "scale"), [("auto", "log"), *((m, None) for m in METHODS)])
def test_every_method_gives_the_gradients_and_the_leeway(method, scale):
    result = solve(design, [0.5, 0.5, 2], method=method, scale=scale, bounds=[(0.01, 9)] * 3)
    assert list(result.sensitivity) == ["fun", *result.constraints]
    for name, gradient in gradients(result.x).items():
        assert result.sensitivity[name] == pytest.approx(gradient, abs=5e-3)
    for i, way in (0, -1), (1, -1), (2, -1), (2, 1):
        expected = true_leeway(cost, result, i, way)
        assert result.leeway[i, int(way > 0)] == pytest.approx(expected, rel=0.1)
    assert np.isinf(result.leeway[:2, 1]).all()  # There the objective gains, and the disc ends.


@pytest.mark.parametrize("method", ["auto", "chazan-miranker"])
def test_a_fixed_variable_has_no_slope_and_a_bound_comes_first(method):
    result = solve(cost, [1, 1, 2], bounds=[(1, 1), (0, 2.01), (None, None)], method=method)
    assert np.isnan(result.sensitivity["fun"][0]) and np.isnan(result.leeway[0]).all()
    assert result.leeway[1] == pytest.approx([0.02**0.5, np.inf], rel=0.01)


def test_a_discrete_variable_has_the_differences_to_its_neighbours():
    result = solve(design, [0.5, 0.5, 4], discrete=[None, None, 1])
    for name, gradient in gradients(result.x).items():
        assert result.sensitivity[name] == pytest.approx(gradient, abs=5e-3)
    assert result.leeway[2] == pytest.approx(true_leeway(cost, result, 2, 1), rel=1e-3)


def test_a_gain_between_two_allowed_values_is_no_leeway_without_end():
    result = solve(lambda x: 5 + (x[0] - 1.3) ** 2 + x[1] ** 2, [4, 1], discrete=[1, None])
    assert result.leeway[0] == pytest.approx([0.0754, 0.6754], rel=1e-2)


def test_cases_have_a_gradient_for_the_constraint_of_each():
    def loaded(x, load):
        return {"fun": x @ x, "ineq": {"strength": x[0] + 2 * x[1] - load * x[0] ** 2 - 1}}

    result = solve(loaded, [1, 1], cases={"light": 0.1, "heavy": 0.3})
    assert result.sensitivity["fun"] == pytest.approx(4 * result.x, rel=1e-4)
    expected = [1 - 0.6 * result.x[0], 2]
    assert result.sensitivity["strength@heavy"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("loss", ["squares", "huber", "absolute", "max"])
def test_the_leeway_of_a_fit_is_that_of_its_loss(loss):
    t = np.linspace(0, 4, 25)
    readings = 3 * np.exp(-t) + np.random.default_rng(1).normal(0, 0.1, 25)

    def residuals(x):
        return (x[0] * np.exp(-x[1] * t) - readings) / 0.1

    result = solve(lambda x: {"residuals": residuals(x)}, [1, 2], loss=loss)
    of = Loss(loss).of
    for i, way in np.ndindex(2, 2):
        expected = true_leeway(lambda x: of(residuals(x)), result, i, 2 * way - 1)
        assert result.leeway[i, way] == pytest.approx(expected, rel=0.1)
    assert np.isnan(result.sensitivity["fun"]).all() == (loss in ("absolute", "max"))


def test_a_kink_has_a_leeway_on_each_side_but_no_slope():
    def kinked(x):
        return {"fun": 2 + max(x[0] - 1, 4 * (1 - x[0])) + x[1], "ineq": 2 * x[1] - 2}

    result = solve(kinked, [3.3, 2.0])
    assert result.sensitivity["fun"] == pytest.approx([np.nan, 1], rel=1e-3, nan_ok=True)
    assert result.sensitivity["ineq"] == pytest.approx([0, 2], abs=1e-3)
    assert result.leeway == pytest.approx(np.array([[0.0075, 0.03], [np.inf, 0.03]]), rel=0.01)


def test_an_objective_of_zero_still_ranks_its_variables():
    result = solve(lambda x: cost(x) - 5, [0, 0, 0])
    expected = np.sqrt(result.leeway_rise / np.array([1, 3, 10]))
    assert result.leeway_rise > 1e-4
    assert pytest.approx(np.array([expected, expected]), rel=0.01) == result.leeway.T


def test_a_tiny_variable_is_its_own_size_and_one_at_zero_has_its_scale():
    result = solve(lambda x: 1 + (1e6 * x[0] - 2) ** 2 + x[1] ** 2, [1, 3])
    assert result.sizes == pytest.approx([2e-6, 3], rel=1e-3)


def test_a_run_that_is_cut_short_claims_no_slopes():
    result = parmin.minimize(design, [0.5, 0.5, 2], workers=1, max_evaluations=6)
    assert np.isnan(list(result.sensitivity.values())).all() and np.isnan(result.leeway).all()


def test_the_stored_run_has_the_names_and_the_sensitivity(tmp_path):
    result = solve(design, [0.5, 0.5, 2], names=["a", "b", "c"], run_dir=tmp_path)
    stored = read_run(tmp_path).sittings[-1].result
    assert stored["names"] == result.names == ["a", "b", "c"]
    assert stored["sensitivity"]["disc"] == result.sensitivity["disc"].tolist()
    assert stored["leeway"][0] == [result.leeway[0, 0], sys.float_info.max]

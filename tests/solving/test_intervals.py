"""Intervals from the profile likelihood, against profiles that are known in closed form."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.stats import chi2
from scipy.stats import f as fisher

import parmin

T = np.linspace(0.5, 4, 8)
ERRORS = np.random.default_rng(4).normal(size=len(T))
READINGS = 10 * -np.expm1(-0.5 * T) + 0.5 * ERRORS


def saturation(x):
    return x[0] * -np.expm1(-x[1] * T) - READINGS


def loss_at_rate(rate):
    """The height is linear, so its best value is known."""
    shape = -np.expm1(-rate * T)
    return READINGS @ READINGS - (shape @ READINGS) ** 2 / (shape @ shape)


def fit(residuals, x0=(8.0, 1.0), beside=lambda x: {}, **keywords):
    def model(x):
        return {"residuals": residuals(x), **beside(x)}

    keywords = {"workers": 1, "n_workers": 16, "intervals": 0.95} | keywords
    return parmin.minimize(model, x0, **keywords)


def assert_rate_interval(result, threshold):
    rate = result.x[1]
    ends = [brentq(lambda r: loss_at_rate(r) - threshold, rate, end) for end in (1e-3, 10)]
    assert result.intervals[1] - rate == pytest.approx(np.array(ends) - rate, rel=5e-3)


@pytest.fixture(scope="module")
def usual():
    return fit(saturation, names=["height", "rate"])


def test_the_f_test_sets_the_ends(usual):
    assert usual.success and not usual.interval_remarks
    assert_rate_interval(usual, usual.fun * (1 + fisher.ppf(0.95, 1, 6) / 6))
    profile = usual.profiles["rate"]
    assert profile["losses"] == pytest.approx(list(map(loss_at_rate, profile["values"])), rel=0.02)
    assert "95% intervals" in repr(usual) and "rate: 0." in usual._repr_html_()


@pytest.mark.parametrize(
    "keywords",
    [{"n_workers": 1}, {"scale": "log", "bounds": [(1e-3, 1e3)] * 2}],
)
def test_with_stated_sigmas_the_chi_square_does(keywords):
    result = fit(saturation, intervals=0.68, absolute_sigma=True, **keywords)
    assert_rate_interval(result, result.fun + chi2.ppf(0.68, 1))


def test_the_sides_share_their_rounds():
    alone, result = (fit(saturation, n_workers=64, intervals=level) for level in (None, 0.95))
    assert "intervals" not in alone and np.array_equal(alone.x, result.x)
    assert result.nrounds <= 3 * alone.nrounds


def test_an_interval_that_meets_a_bound_says_so(usual):
    result = fit(saturation, bounds=[(None, None), (None, usual.x[1] * 1.1)], x0=[8, 0.3])
    assert result.intervals[1] == pytest.approx([usual.intervals[1, 0], usual.x[1] * 1.1], rel=5e-3)
    assert result.interval_remarks == {"x[1]": "meets its upper bound"}


def test_a_variable_on_its_bound_gets_its_other_end():
    result = fit(lambda x: x - [-1, 2], [1, 1], bounds=[(0, 9)] * 2, absolute_sigma=True)
    assert result.intervals[0] == pytest.approx([0, np.sqrt(1 + chi2.ppf(0.95, 1)) - 1], rel=5e-3)


def test_an_interval_that_does_not_close_says_so():
    result = fit(lambda x: [np.exp(-x[0]) - 1, x[1]], [1, 1], absolute_sigma=True)
    assert result.intervals[0] == pytest.approx([-np.log(2.96), np.inf], rel=5e-3)
    assert result.interval_remarks == {"x[0]": "does not close above"}


def test_an_interval_ends_where_the_model_fails():
    result = fit(lambda x: x * (np.nan if x[0] > 1 else 1), [0.5, 1], absolute_sigma=True)
    assert result.intervals[0] == pytest.approx([-1.96, 1], rel=0.03)
    assert "above where the model fails" in result.interval_remarks["x[0]"]


def test_a_curved_valley_does_not_end_where_its_tangent_fails():
    def valley(x):
        across = x[1] - 0.2 * x[0] ** 2
        return [x[0], 10 * across if abs(across) < 0.3 else np.nan]

    result = fit(valley, [0.01, 0.01], scale=[1, 0.1], absolute_sigma=True)
    assert result.intervals[0] == pytest.approx([-1.96, 1.96], rel=5e-3)


def test_a_profile_keeps_to_the_constraints():
    result = fit(lambda x: x - 1, beside=lambda x: {"eq": x[0] - x[1]}, absolute_sigma=True)
    assert result.intervals - 1 == pytest.approx(np.array([[-1.386, 1.386]] * 2), rel=5e-3)


def test_fixed_and_discrete_variables_are_held(usual):
    def residuals(x):
        return np.r_[saturation(x), x[2] - 3, x[3] - 1]

    keywords = {"bounds": [(None, None)] * 3 + [(1, 1)], "discrete": [None, None, 1, None]}
    result = fit(residuals, [8, 1, 2, 1], **keywords)
    assert result.intervals[:2] == pytest.approx(usual.intervals, rel=5e-3)
    assert np.isnan(result.intervals[2]).all() and result.intervals[3].tolist() == [1, 1]
    assert result.interval_remarks == {"x[2]": "is not known: takes only certain values"}


def two_dips(x):
    return [0.6 * (x[0] ** 2 - 1), 0.4 * (x[0] + 1), x[1]]


def test_a_profile_that_finds_a_lower_minimum_goes_on_from_it():
    keywords = {"x0": [1, 1], "absolute_sigma": True, "starts": 2, "seed": 1}
    assert fit(two_dips, intervals=None, **keywords).fun > 0.5
    result = fit(two_dips, **keywords)
    assert result.success and result.x == pytest.approx([-1, 0], abs=1e-3)
    assert "The profile of x[0] led here" in result.message
    assert result.minima[0].fun == result.history[-1].fun == result.fun
    ends = [brentq(lambda a: np.hypot(*two_dips([a, 0])[:2]) - 1.96, -1, far) for far in (-9, 9)]
    assert result.intervals[0] + 1 == pytest.approx(np.add(ends, 1), rel=5e-3)


def test_correlated_residuals_widen_the_intervals():
    t = np.linspace(0, 1, 100)
    readings = t + lfilter([0.1], [1, -0.8], np.random.default_rng(0).normal(size=100))
    result = fit(lambda x: x[0] + x[1] * t - readings)
    assert (result.correlated_stderr > 2 * result.stderr).all()
    assert np.ptp(result.intervals, axis=1) == pytest.approx(4 * result.correlated_stderr, rel=0.02)


def test_exact_data_leave_no_room():
    result = fit(lambda x: saturation(x) - saturation([10, 0.5]))
    assert result.intervals == pytest.approx(np.array([[10, 10], [0.5, 0.5]]), rel=1e-5)


def test_a_budget_that_ends_among_the_profiles_keeps_the_fit_and_resumes(usual, tmp_path):
    keywords = {"names": ["height", "rate"], "run_dir": tmp_path}
    cut = fit(saturation, max_rounds=usual.nrounds - 2, **keywords)
    assert cut.success and "not complete" in cut.message
    assert np.array_equal(cut.stderr, usual.stderr) and np.isnan(cut.intervals).all()
    resumed = fit(saturation, **keywords)
    assert np.array_equal(resumed.intervals, usual.intervals) and resumed.nfev == usual.nfev


def test_a_model_that_prints_five_digits_has_the_same_intervals(usual):
    result = fit(lambda x: [float(f"{each:.5g}") for each in saturation(x) + READINGS] - READINGS)
    assert result.intervals == pytest.approx(usual.intervals, rel=5e-3)

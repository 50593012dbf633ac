"""Standard errors that hold, and that depend on the point alone."""

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.signal import lfilter

import parmin
from parmin.solver.statistics.autocorrelation import correlated

T = np.linspace(0, 4, 30)
SIGMA = 0.05
ERRORS = np.random.default_rng(3).normal(0, SIGMA, len(T))


def curve(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


READINGS = curve(T, 2, 1.3, 0.5) + ERRORS


def decay(x):
    return (curve(T, *x[:3]) - READINGS) / SIGMA


def fit(residuals, x0=(1.0, 1.0, 1.0), **keywords):
    keywords = {"workers": 1, "n_workers": 8} | keywords
    result = parmin.minimize(lambda x, *case: {"residuals": residuals(x, *case)}, x0, **keywords)
    assert result.success, result.message
    return result


@pytest.fixture(scope="module")
def plain():
    return fit(decay)


def jitter(x, size):
    """Noise that is the same at the same point, as a solver's is."""
    return np.random.default_rng(np.asarray(x, float).view(np.uint64)).normal(size=size)


@pytest.mark.parametrize("absolute_sigma", [False, True])
def test_the_errors_are_those_of_curve_fit(absolute_sigma):
    sigma = np.full(len(T), 3 * SIGMA)
    _, expected = curve_fit(curve, T, READINGS, sigma=sigma, absolute_sigma=absolute_sigma)
    result = fit(lambda x: decay(x) / 3, absolute_sigma=absolute_sigma)
    assert result.covariance == pytest.approx(expected, rel=1e-3)
    assert not result.autocorrelation and "correlated_stderr" not in result


def test_stated_sigmas_need_no_spare_reading():
    result = fit(lambda x: (x - [1, 2]) / [0.1, 0.3], [0, 0], absolute_sigma=True)
    assert result.stderr == pytest.approx([0.1, 0.3])


@pytest.mark.parametrize(("loss", "efficiency"), [("huber", 0.903), ("absolute", 2 / np.pi)])
def test_stated_sigmas_allow_for_a_robust_loss(loss, efficiency):
    result = fit(lambda x: x[0] - ERRORS / SIGMA, [1], loss=loss, absolute_sigma=True)
    assert result.stderr == pytest.approx([(len(T) * efficiency) ** -0.5], rel=1e-3)


@pytest.mark.parametrize("keyword", [{"absolute_sigma": True}, {"intervals": 0.9}])
def test_a_function_without_residuals_is_told_so_at_once(keyword):
    calls = []
    with pytest.raises(parmin.InputError, match="is for a fit"):
        parmin.minimize(lambda x: calls.append(x) or x @ x, [1, 1], workers=1, **keyword)
    assert len(calls) <= 5


@pytest.mark.parametrize(("n_workers", "start"), [(1, 9.999999), (4, 3.0), (16, 9.999999)])
def test_a_weak_variable_by_its_bound_costs_the_others_nothing(plain, n_workers, start):
    shape = np.cos(9 * T)
    shape *= -np.sign(shape @ plain.residuals)

    def residuals(x):
        return decay(x) + 1e-3 * (x[3] - 10) * shape + 1e-4 * jitter(x, len(T))

    bounds = [(0, 10)] * 4
    result = fit(residuals, [1, 1, 1, start], bounds=bounds, n_workers=n_workers)
    assert result.undetermined == {"x[3]": "rests on a bound"}
    assert result.stderr[:3] == pytest.approx(plain.stderr, rel=0.02)


@pytest.mark.parametrize(("method", "n_workers"), [("auto", 1), ("auto", 4), ("centers", 4)])
def test_a_minimum_on_a_bound_has_the_same_errors_on_any_path(method, n_workers):
    """The bound does not press, so a method may end on either side of the tolerance."""
    t = np.arange(1.0, 7)
    errors = np.array([1, -2, 1, 1, -2, 1.0])
    bounds = [(None, None), (0, None)]
    keywords = {"bounds": bounds, "method": method, "n_workers": n_workers}
    result = fit(lambda x: x[0] + np.expm1(x[1]) * t - 3 - errors, [1, 1], **keywords)
    assert result.undetermined == {"x[1]": "rests on a bound"}
    assert result.stderr[0] == pytest.approx(np.sqrt(12 / 5 / 6), rel=1e-3)


@pytest.mark.parametrize("noise", [0, 1e-7])
def test_of_a_product_it_says_which_to_fix(plain, noise):
    def residuals(x):
        return decay([x[0] * x[3], x[1], x[2]]) + noise * jitter(x, len(T))

    result = fit(residuals, [1, 1, 1, 1.5], names=["a", "rate", "floor", "b"])
    assert result.undetermined == {
        "a": "the data determine it only together with b; fix b",
        "b": "the data determine it only together with a; fix b",
    }
    assert result.stderr[1:3] == pytest.approx(plain.stderr[1:], rel=0.02)


def test_rows_of_no_weight_are_no_readings(plain):
    result = fit(lambda x: np.r_[decay(x), 0 * decay(x), 0 * decay(x)])
    assert result.stderr == pytest.approx(plain.stderr, rel=1e-3)


def jacobian(x):
    fall = np.exp(-x[1] * T)
    return np.column_stack([fall, -x[0] * T * fall, np.ones(len(T))]) / SIGMA


@pytest.mark.parametrize(
    ("jac", "cases"), [(None, ["only"]), (lambda x: np.vstack([jacobian(x)] * 2), None)]
)
def test_masked_rows_are_left_out(plain, jac, cases):
    def masked(x, *case):
        return np.ma.masked_invalid(np.r_[np.full(len(T), np.nan), decay(x)])

    result = fit(masked, jac=jac, cases=cases)
    assert result.residuals == pytest.approx(plain.residuals, abs=1e-3)
    assert result.stderr == pytest.approx(plain.stderr, rel=1e-3)
    assert "jac" not in result.message


@pytest.mark.parametrize("has_jac", [False, True])
def test_complex_residuals_are_fitted_by_both_parts(plain, has_jac, tmp_path):
    def joined(rows):
        return {"impedance": rows[:15] + 1j * rows[15:]}

    jac = (lambda x: {"residuals": joined(jacobian(x))}) if has_jac else None
    result = fit(lambda x: joined(decay(x)), jac=jac, run_dir=tmp_path)
    assert result.residuals == pytest.approx(plain.residuals, abs=1e-3)
    assert result.stderr == pytest.approx(plain.stderr, rel=1e-3)
    assert "jac" not in result.message


def test_correlated_residuals_widen_the_errors_of_their_own_output():
    count, rho = 2000, 0.8
    shocks = np.random.default_rng(0).normal(size=(2, count))
    drifting = lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks[0])
    result = fit(lambda x: {"flow": x[0] - drifting, "level": x[1] - shocks[1]}, [1, 1])
    assert result.autocorrelation == pytest.approx({"flow": rho}, abs=0.03)
    expected = np.sqrt([(1 + rho) / (1 - rho) / count, 1 / count])
    assert result.correlated_stderr == pytest.approx(expected, rel=0.15)
    assert "in flow" in repr(result) and "correlated_stderr" in repr(result)


def test_the_band_is_that_of_a_line():
    t = np.arange(10.0)
    result = fit(lambda x: x[0] + x[1] * t - ERRORS[:10], [1, 1], absolute_sigma=True)
    expected = 1.96 * np.sqrt(1 / 10 + (t - 4.5) ** 2 / 82.5)
    assert result.band == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("n_workers", [1, 16])
def test_the_certified_deviations_of_mgh10(n_workers):
    """From NIST's Statistical Reference Datasets (Meyer, 1970)."""
    heat = np.arange(50.0, 130, 5)
    ohms = [34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744]
    ohms += [8261, 7030, 6005, 5147, 4427, 3820, 3307, 2872]
    start = [0.02, 4000, 250]
    result = fit(lambda b: b[0] * np.exp(b[1] / (heat + b[2])) - ohms, start, n_workers=n_workers)
    certified = [1.5687892471e-04, 2.3309021107e01, 7.8486103508e-01]
    assert result.stderr == pytest.approx(certified, rel=1e-4)


@pytest.mark.parametrize(("correlation", "least", "most"), [(0, 0, 0.015), (0.7, 0.65, 1)])
def test_a_short_series_is_tested_for_correlation_at_the_stated_level(correlation, least, most):
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, 30), 3)).Q
    errors = lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=(1000, 80)))
    residuals = errors[:, 50:] - errors[:, 50:] @ basis @ basis.T
    assert least <= np.mean([bool(correlated([each], [basis])) for each in residuals]) <= most

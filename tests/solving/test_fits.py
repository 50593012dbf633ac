"""Calibration: residuals under each loss, and the error bars of the estimates."""

import numpy as np
import pytest
from numerical_support import for_seeds
from scipy.optimize import NonlinearConstraint, least_squares, linprog

import parmin
from parmin import Status

TIMES = np.linspace(0, 5, 40)
SCATTER = 0.02 * np.random.default_rng(0).normal(size=40)
READINGS = 2 * np.exp(-1.3 * TIMES) + 0.5 + SCATTER
START = [1.0, 1.0, 0.0]


def decay(x):
    with np.errstate(all="ignore"):
        return x[0] * np.exp(-x[1] * TIMES) + x[2] - READINGS


def slopes(x):
    falling = np.exp(-x[1] * TIMES)
    return np.column_stack([falling, -TIMES * x[0] * falling, np.ones(40)])


BEST = least_squares(decay, START, slopes, ftol=1e-15, xtol=1e-15).x
LEAST = decay(BEST) @ decay(BEST)
COVARIANCE = LEAST / 37 * np.linalg.inv(slopes(BEST).T @ slopes(BEST))


def fit(residuals, x0=START, n_workers=16, beside=lambda x: {}, **keywords):
    def fun(x):
        return {"residuals": residuals(x), **beside(x)}

    return parmin.minimize(fun, x0, workers=map, n_workers=n_workers, **keywords)


def at_point(x):
    """A generator that gives the same numbers whenever x is evaluated."""
    return np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32))


@pytest.mark.parametrize("start", [[500, 1e-4], [250, 5e-4]])
def test_the_certified_values_of_misra1a(start):
    """From NIST's Statistical Reference Datasets (Misra, 1978)."""
    pressure = [77.6, 114.9, 141.1, 190.8, 239.9, 289.0, 332.8]
    pressure = np.array([*pressure, 378.4, 434.8, 477.3, 536.8, 593.1, 689.1, 760.0])
    volume = [10.07, 14.73, 17.94, 23.93, 29.61, 35.18, 40.02]
    volume += [44.82, 50.76, 55.05, 61.01, 66.40, 75.47, 81.78]
    result = fit(lambda b: b[0] * (1 - np.exp(-b[1] * pressure)) - volume, start)
    assert result.success
    assert result.nrounds <= 10
    assert result.fun == pytest.approx(1.2455138894e-01, rel=1e-7)
    assert result.x == pytest.approx([2.3894212918e02, 5.5015643181e-04], rel=1e-5)
    assert result.stderr == pytest.approx([2.7070075241, 7.2668688436e-06], rel=1e-4)


WAYS = {
    "one worker": {"n_workers": 1},
    "many workers": {"n_workers": 64},
    "jac": {"jac": slopes},
    "from zero": {"x0": [0, 0, 0]},
    "several starts": {"starts": 3},
    "a logarithm": {"scale": [None, "log", None], "bounds": [(0, 9), (1e-6, 100), (0, 1)]},
    "asynchronous": {"asynchronous": True},
} | {name: {"method": name} for name in ("sumt", "centers", "morrison", "chazan-miranker")}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_to_a_fit_gives_its_covariance(way):
    keywords = {"x0": START, "workers": 1, "n_workers": 16} | WAYS[way]
    result = parmin.minimize(lambda x: {"residuals": decay(x)}, **keywords)
    assert result.success
    assert result.method == WAYS[way].get("method", "gauss-newton")
    assert result.fun == pytest.approx(LEAST, rel=1e-6)
    assert result.residuals == pytest.approx(decay(result.x), abs=0)
    assert result.covariance == pytest.approx(COVARIANCE, rel=1e-3)
    assert result.undetermined == {}


def test_a_wrong_jac_is_named_and_not_used():
    result = fit(decay, jac=lambda x: slopes(x) * [1, -1, 1])
    assert result.success
    assert "jac was not used" in result.message
    assert result.x == pytest.approx(BEST, rel=1e-4)


@pytest.mark.parametrize("units", [[1e9, 1e-7, 1e15], [1, 1, 1e-12], [1e-8, 1e-9, 1]])
def test_a_start_of_zero_in_the_wrong_unit(units):
    result = fit(lambda x: 1e-12 * decay(x * units), [1 / units[0], 1 / units[1], 0])
    assert result.success
    assert result.x * units == pytest.approx(BEST, rel=1e-4)


@pytest.mark.parametrize(
    ("residuals", "x0", "least"),
    [
        (lambda x: [x[0], x[1], 3 + x[0] * x[1]], [0, 0], 5),
        (lambda x: [1 - x[0] ** 2], [0], 0),
        (lambda x: [1 + x[0] ** 3, x[1] - 1], [1, 0], 0),
        (
            lambda x: np.exp(-np.outer(TIMES, x)).sum(1) - np.exp(-TIMES) - np.exp(-4 * TIMES),
            [2, 2],
            0,
        ),
    ],
    ids=["saddle", "maximum", "inflection", "symmetry"],
)
def test_a_stationary_point_that_is_no_minimum_is_left(residuals, x0, least):
    result = fit(residuals, x0)
    assert result.success
    assert result.fun == pytest.approx(least, rel=1e-6, abs=1e-14)


@pytest.mark.parametrize("loss", ["absolute", "max"])
@for_seeds(3)
def test_a_kinked_loss_with_bounds_and_an_equality_matches_its_linear_program(loss, random):
    matrix, readings = random.normal(size=(15, 4)), random.normal(size=15)
    slack = np.eye(15) if loss == "absolute" else np.ones((15, 1))
    width = slack.shape[1]
    program = linprog(
        [0] * 4 + [1] * width,
        np.block([[matrix, -slack], [-matrix, -slack]]),
        np.r_[readings, -readings],
        [[1] * 4 + [0] * width],
        [1],
        bounds=[(0, 1)] * 4 + [(0, None)] * width,
    )
    result = fit(
        lambda x: matrix @ x - readings,
        [0.5] * 4,
        beside=lambda x: {"eq": x.sum() - 1},
        bounds=[(0, 1)] * 4,
        loss=loss,
        method=random.choice(["auto", "morrison"]),
    )
    assert result.success
    assert result.fun == pytest.approx(program.fun, rel=1e-6)
    assert result.multipliers["eq"] == pytest.approx(program.eqlin.marginals, rel=1e-4)


def test_hubers_loss_shrugs_off_an_outlier():
    def residuals(x):
        return 50 * decay(x) + 1000 * (TIMES[5] == TIMES)

    result = fit(residuals, loss="huber")
    peer = least_squares(residuals, BEST, loss="huber", ftol=1e-15, xtol=1e-15)
    assert result.success
    assert result.fun == pytest.approx(2 * peer.cost, rel=1e-8)
    assert result.stderr == pytest.approx(np.sqrt(np.diag(COVARIANCE)), rel=0.2)


@pytest.mark.parametrize(("loss", "variance"), [("huber", 1.107), ("absolute", np.pi / 2)])
def test_a_robust_estimate_of_a_mean_has_its_known_error(loss, variance):
    readings = np.random.default_rng(1).normal(size=4000)
    result = fit(lambda x: x - readings, [1.0], n_workers=2, loss=loss)
    assert result.stderr == pytest.approx([np.sqrt(variance / 4000)], rel=0.15)


@pytest.mark.parametrize(
    "beside",
    [
        lambda x: {"eq": x[0] * x[1] - 2},
        lambda x: {"ineq": [4 - x[0] ** 2 - x[1] ** 2, x[2]]},
        lambda x: {"fun": 0.1 * x @ x},
    ],
)
def test_constraints_and_an_addend_give_what_the_plain_objective_does(beside):
    def plain(x):
        return beside(x) | {"fun": decay(x) @ decay(x) + beside(x).get("fun", 0)}

    result, peer = fit(decay, beside=beside), parmin.minimize(plain, START, workers=1)
    assert (result.success, result.method) == (True, "gauss-newton")
    assert result.nrounds <= 8
    assert result.fun == pytest.approx(peer.fun, rel=1e-6)
    assert result.jac == pytest.approx(peer.jac, abs=1e-3)
    for kind in ("ineq", "eq"):
        assert result.multipliers[kind] == pytest.approx(peer.multipliers[kind], rel=1e-3)


def test_nothing_is_called_where_a_kept_constraint_fails():
    def residuals(x):
        assert x[0] + x[1] <= 3
        return decay(x)

    limit = NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 3, keep_feasible=True)
    result = fit(residuals, constraints=limit, on_error="raise")
    assert result.success
    assert result.x[0] + result.x[1] == pytest.approx(3)
    assert list(result.undetermined) == ["x[0]", "x[1]"]


@pytest.mark.parametrize(
    ("residuals", "keywords", "reasons"),
    [
        (decay, {"bounds": [(0, 1.8), (0, 5), (0, 1), (1, 1)]}, {0: "rests on a bound"}),
        (decay, {}, {3: "no measurable effect"}),
        (lambda x: decay([x[0] * x[3], x[1], x[2]]), {}, {0: "with x[3]", 3: "with x[0]"}),
        (lambda x: decay([x[0], x[1] + x[3], x[2]]), {}, {1: "with x[3]", 3: "with x[1]"}),
        (lambda x: decay(x)[::15], {}, dict.fromkeys(range(4), "too few readings")),
        (decay, {"max_rounds": 1}, dict.fromkeys(range(4), "did not end")),
        (decay, {"discrete": [0.25, None, None, None]}, {0: "certain values", 3: "no measurable"}),
    ],
)
def test_what_the_data_do_not_determine_gets_a_reason_and_no_number(residuals, keywords, reasons):
    result = fit(residuals, [*START, 1.0], **keywords)
    assert list(result.undetermined) == [f"x[{k}]" for k in reasons]
    assert all(why in result.undetermined[f"x[{k}]"] for k, why in reasons.items())
    assert np.flatnonzero(np.isnan(result.stderr)).tolist() == list(reasons)


@pytest.mark.parametrize(
    "spoiled",
    [
        lambda x: decay(x) + 1e-5 * at_point(x).normal(size=40),
        lambda x: np.round(decay(x) + READINGS, 4) - READINGS,
        lambda x: decay([float(f"{each:.5g}") for each in x]),
        lambda x: decay(x) * (np.nan if at_point(x).random() < 0.1 else 1),
    ],
    ids=["noise", "printed outputs", "printed inputs", "failures"],
)
def test_spoiled_residuals_give_the_fit_and_its_errors(spoiled):
    result, errors = fit(spoiled), np.sqrt(np.diag(COVARIANCE))
    assert result.success
    assert np.all(np.abs(result.x - BEST) < 0.1 * errors)
    assert result.stderr == pytest.approx(errors, rel=0.1)


@pytest.mark.parametrize(
    ("beside", "status"),
    [
        (lambda x: {"ineq": -1 - x[0] ** 2}, Status.INFEASIBLE),
        (lambda x: {"fun": -x[1]}, Status.UNBOUNDED),
    ],
)
def test_a_fit_without_a_solution_says_why(beside, status):
    assert fit(lambda x: [x[0] - 2], [1, 1], beside=beside).status is status


def test_many_residuals_are_fitted_in_a_basis():
    times = np.linspace(0, 5, 70_000)
    result = fit(
        lambda x: (
            x[0] * np.exp(-x[1] * times) + x[2] - 2 * np.exp(-times / 2) + np.sin(999 * times) / 99
        )
    )
    assert result.success
    assert result.nrounds <= 8
    assert result.x == pytest.approx([2, 0.5, 0], abs=1e-3)


@for_seeds(4)
def test_a_kink_inside_a_residual_is_no_false_minimum(random):
    best, normal = random.normal(size=(2, 3))
    result = fit(lambda x: [*(x - best), 1 + abs(normal @ (x - best))], 3 * random.normal(size=3))
    assert result.success
    assert result.fun == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("digits", [3, 4])
def test_a_peak_far_from_zero_is_fitted_from_few_digits(digits):
    """A step in proportion to its position would leap over it."""
    places = np.linspace(1520, 1560, 60)

    def peak(x):
        return x[0] * np.exp(-(((places - x[1]) / x[2]) ** 2) / 2) + x[3]

    readings = peak([10, 1540, 4, 5]) + 0.2 * np.random.default_rng(0).normal(size=60)
    exact = fit(lambda x: peak(x) - readings, [8, 1538, 5, 4])
    result = fit(lambda x: [float(f"{v:.{digits}g}") for v in peak(x)] - readings, [8, 1538, 5, 4])
    assert result.success
    assert np.all(np.abs(result.x - exact.x) < exact.stderr)
    assert result.stderr == pytest.approx(exact.stderr, rel=0.15)


def test_an_active_inequality_leaves_the_others_the_errors_of_an_equality():
    one, other = (fit(decay, beside=lambda x, k=k: {k: 2.45 - x[0] - x[2]}) for k in ("ineq", "eq"))
    assert list(one.undetermined) == ["x[0]", "x[2]"]
    assert one.stderr[1] == pytest.approx(other.stderr[1], rel=1e-3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("loss", ["squares", "huber", "absolute", "max"])
def test_a_start_that_fits_exactly_is_solved(loss):
    times = np.linspace(1, 2, 6)
    result = fit(lambda x: x[0] * times + x[1] - (times + 2), [1, 2], loss=loss)
    assert result.success
    assert result.fun == 0


@pytest.mark.parametrize(("degree", "span", "evaluations"), [(1, 2e3, 30), (2, 1e7, 50)])
def test_a_polynomial_in_unix_time_takes_a_few_jacobians(degree, span, evaluations):
    seconds = np.linspace(0, span, 20)
    data = np.cos(seconds / span) + SCATTER[:20]
    result = fit(lambda p: np.polyval(p, 1.7e9 + seconds) - data, np.ones(degree + 1), n_workers=1)
    assert result.success
    assert result.fun == pytest.approx(np.polyfit(seconds, data, degree, full=True)[1][0], rel=1e-5)
    assert result.nfev <= evaluations


@pytest.mark.parametrize("loss", ["squares", "absolute"])
def test_a_rate_too_fast_to_have_an_effect_is_brought_back(loss):
    times = np.linspace(0, 320, 33)
    data = 0.4 + 2 * np.exp(-0.013 * times) - 1.5 * np.exp(-0.03 * times) + SCATTER[:33] / 20

    def misses(p):
        with np.errstate(all="ignore"):
            return p[0] + p[1] * np.exp(-p[3] * times) + p[2] * np.exp(-p[4] * times) - data

    result = fit(misses, [0.3, 0.9, -0.3, 0.006, 5], loss=loss)
    assert result.success and np.abs(misses(result.x)).max() < 5e-3


def test_an_unbounded_factor_that_must_fall_by_twelve_decades_does_not_creep():
    sizes = np.logspace(3, 5, 12)
    result = fit(lambda p: p[0] * sizes ** p[1] - (sizes / 1e4) ** 3, [1, 1], n_workers=3)
    assert result.success and result.nrounds <= 70
    assert result.x == pytest.approx([1e-12, 3], rel=1e-4)

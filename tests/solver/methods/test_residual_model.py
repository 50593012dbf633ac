import numpy as np
import pytest
from numerical_support import Driver, for_seeds

from parmin.solver.methods.gauss_newton.linearization import Linearization
from parmin.solver.methods.gauss_newton.model import Surrogate
from parmin.solver.parts.differences import Design, Stencil
from parmin.solver.parts.scaling import Scaling
from parmin.solver.parts.stacking import stacked


def quadratic_residuals(random, m=30, n=3):
    jacobian, hessians = random.normal(size=(m, n)), random.normal(size=(m, n, n))
    return Driver(lambda x: {"residuals": 1 + (jacobian + hessians @ x) @ x}, np.zeros(n))


def linearized(driver, x, design):
    centre, ones = driver.at(x), np.ones(len(x))
    blank = Linearization.blank(centre, Scaling.at(centre.x, ones, np.inf * ones))
    return driver(
        blank.measured(centre, Stencil.around(driver.plan, centre.x, 1e-3 * ones, design))
    )


@for_seeds(5)
def test_second_differences_give_quadratic_residuals_exactly(random):
    driver, step = quadratic_residuals(random), random.normal(size=3)
    model = Surrogate.first(*linearized(driver, driver.x, Design.complete(3))).model_at(
        driver.at(driver.x)
    )
    assert model.values_at(step) == pytest.approx(stacked(driver.at(step * model.scale)), abs=1e-5)


@for_seeds(5)
def test_secants_give_them_too(random):
    driver, central = quadratic_residuals(random), Design(np.full(3, 2))
    first, _ = linearized(driver, driver.x, central)
    others = [linearized(driver, x, central)[0] for x in 0.3 * np.eye(3)]
    surrogate = Surrogate.first(first, first.departures([])).learned(driver.x, others)
    x = 0.3 * random.normal(size=3)
    model = surrogate.model_at(driver.at(x))
    assert model.values_at(-x / model.scale) == pytest.approx(first.values, abs=1e-3)


@for_seeds(5)
def test_compression_keeps_the_sum_of_squares_at_every_step(random):
    driver, step = quadratic_residuals(random), random.normal(size=3)
    model = Surrogate.first(*linearized(driver, driver.x, Design.complete(3))).model_at(
        driver.at(driver.x)
    )
    few, many = model.compressed().values_at(step), model.values_at(step)
    assert len(few) < len(many) / 2
    assert few @ few == pytest.approx(many @ many)


def test_the_noise_of_the_residuals_is_measured():
    random = np.random.default_rng(0)
    driver = Driver(lambda x: {"residuals": np.exp(x[0]) + 1e-6 * random.normal(size=100)}, [0.0])
    known, _ = linearized(driver, driver.x, Design(np.full(1, 2)))
    assert driver(known.with_noise_measured(driver.plan)).noise[-1] == pytest.approx(1e-5, rel=0.3)

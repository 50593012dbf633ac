"""The Python examples give the answers that they promise."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from known_problems import solve
from numpy.testing import assert_allclose

import parmin

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def example(monkeypatch):
    def load(name):
        monkeypatch.syspath_prepend((EXAMPLES / name).parent)
        return runpy.run_path(EXAMPLES / name)

    return load


def test_the_chain_hangs_as_a_catenary(example):
    script = example("hanging_chain/chain.py")
    result = script["hang"](workers=1, n_workers=64)
    x, y = script["joints"](result.x).T
    assert result.success
    assert_allclose(y, script["catenary"](x), atol=0.006)
    assert result.lower_bound == pytest.approx(result.fun, abs=1e-6)


def test_a_higher_stress_limit_makes_a_lighter_truss(example):
    results = example("truss/sweep.py")["sweep"](workers=1, n_workers=256)
    assert all(result.success for result in results)
    assert np.all(np.diff([result.fun for result in results]) < 0)
    assert results[2].fun == pytest.approx(5060.85, abs=0.01)


def test_several_starts_find_both_minima_of_the_truss(example):
    design = example("truss/sweep.py")["design"]
    result = solve(design, [10] * 10, args=(25e3,), bounds=[(0.1, 40)] * 10, starts=8, n_workers=16)
    assert_allclose([each.fun for each in result.minima], [5060.85, 5076.67], atol=0.01)


def test_the_search_finds_a_coating_that_a_plain_solve_misses(example):
    simulate = example("coating/coating.py")["simulate"]
    problem = {"fun": lambda x: simulate(x)["reflectance"], "x0": [100] * 5, "n_workers": 64}
    problem |= {"bounds": [(5, 250)] * 5, "workers": 1}
    assert parmin.minimize(**problem).fun > 1
    assert parmin.minimize(**problem, starts="auto", target=0.278, max_rounds=100).success

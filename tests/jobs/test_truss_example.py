"""The example's model against the published optima, by a solver other than parmin."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

analyze = runpy.run_path(str(Path(__file__).parents[2] / "examples/truss/truss.py"))["analyze"]


def margins(areas):
    outputs = analyze(areas)
    shares = np.concatenate([outputs["stress"] / 25e3, outputs["displacement"] / 2])
    return np.concatenate([1 - shares, 1 + shares])


@pytest.mark.parametrize(
    ("start", "weight"),
    [([10] * 10, 5060.85), ([30.7, 0.1, 23.9, 14.7, 0.1, 0.1, 8.5, 21, 20.8, 0.1], 5076.67)],
)
def test_slsqp_finds_the_known_minima(start, weight):
    result = minimize(
        lambda areas: analyze(areas)["weight"] / 1000,
        start,
        method="SLSQP",
        bounds=[(0.1, 40)] * 10,
        constraints={"type": "ineq", "fun": margins},
        tol=1e-10,
    )
    assert 1000 * result.fun == pytest.approx(weight, abs=0.01)

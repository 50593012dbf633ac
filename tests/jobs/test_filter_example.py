"""The filter's job and its known answer, against a circuit analysis that needs no ngspice."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from parmin.jobs.parsing import load_job
from parmin.programs.outputs import locate_outputs

EXAMPLE = Path(__file__).parents[2] / "examples/filter"
PASS_BAND = np.linspace(50e3, 1e6, 20)


def loss(x, frequency):
    """In dB, by walking from 1 V on the load back to the source."""
    (c1, l2, c3), s = np.multiply(x, [1e-9, 1e-6, 1e-9]), 2j * np.pi * frequency
    current = 1 / 50 + s * c3
    voltage = 1 + s * l2 * current
    return 20 * np.log10(np.abs(voltage + 50 * (current + s * c1 * voltage)) / 2)


def test_slsqp_finds_chebyshevs_filter():
    job = load_job(EXAMPLE / "job.toml")
    result = minimize(
        lambda x: -loss(x, 2e6),
        [variable.start for variable in job.variables],
        method="SLSQP",
        bounds=[(variable.lower, variable.upper) for variable in job.variables],
        constraints={"type": "ineq", "fun": lambda x: job.limits[0].margin(loss(x, PASS_BAND))},
        tol=1e-10,
    )
    theory = runpy.run_path(str(EXAMPLE / "theory.py"))["chebyshev"]()
    assert [*result.x, -result.fun] == pytest.approx(list(theory.values()), rel=1e-4)


def test_what_ngspice_printed_at_the_start_is_read():
    text = Path(__file__).with_name("ngspice_output.txt").read_text()
    outputs = locate_outputs(text, ["rejection", "loss"], take_last=False)
    assert outputs["rejection"].value == pytest.approx(loss([3, 8, 2], 2e6), rel=1e-9)
    assert outputs["loss"].value == pytest.approx(loss([3, 8, 2], PASS_BAND), rel=1e-9)

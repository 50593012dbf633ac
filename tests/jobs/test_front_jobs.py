"""Several objectives in a job file."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from parmin.api import solve
from parmin.cli import main
from parmin.jobs.json_result import result_json
from parmin.jobs.overrides import Override
from parmin.jobs.parsing import load_job
from parmin.jobs.summary import summarize

JOB = """
model.python = "beam.py:simulate"
objective = { maximize = ["stiffness"], minimize = "mass" }
variables.side = { size = 2, start = 2, lower = 1, upper = 9 }
constraints.mass = { upper = 10 }
solver = { points = 5, n_workers = 8, progress = false }
"""
BEAM = """
def simulate(side):
    return {"mass": side.sum(), "stiffness": side.prod() ** 0.25}
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "beam.py").write_text(BEAM)
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def test_the_front_is_by_name_in_the_users_signs_and_within_the_limit(path, capsys):
    job = load_job(path).with_run_dir(path.with_suffix(".parmin"))
    result = solve(job.problem(), job.settings, 1)
    fields = json.loads(result_json(job, result), parse_constant=pytest.fail)
    mass, stiffness = np.array([[*each["fun"].values()] for each in fields["front"]]).T
    assert (fields["success"], fields["objectives"]) == (True, ["mass", "stiffness"])
    assert (len(mass), mass[0], mass[-1]) == pytest.approx((5, 2, 10), rel=1e-2)
    assert stiffness == pytest.approx(np.sqrt(mass / 2), rel=1e-2)
    assert [sum(each["x"]["side"]) for each in fields["front"]] == pytest.approx(mass)
    assert "Front of 5 designs" in summarize(job, result)

    assert main(["export", str(path), "--table", "front"]) == 0
    rows = csv.DictReader(capsys.readouterr().out.splitlines())
    assert [float(row["stiffness"]) for row in rows] == pytest.approx(stiffness)


def test_check_takes_a_front_and_refuses_what_its_run_would(path, capsys):
    assert main(["check", str(path)]) == 0
    assert main(["check", str(path), "--set", "solver.target=3"]) == 2
    assert main(["check", str(path), "--set", "solver.points=1"]) == 2
    assert main(["check", str(path), "--set", "objective.maximize=stifness"]) == 2
    assert "did you mean 'stiffness'" in capsys.readouterr().err


def test_the_truss_example_runs_from_the_lightest_design_to_the_limit_on_weight():
    changes = map(Override.parse, ["solver.points=3", "solver.n_workers=16", "solver.tol=1e-4"])
    job = load_job(Path(__file__).parents[2] / "examples/truss/front.toml", [*changes])
    front = solve(job.problem(), job.settings, 1)
    assert front.success
    # Under the limits on stress alone, the lightest truss is known to weigh 1593.2 lb.
    assert front.fun[0, 0] == pytest.approx(1593.2, abs=front.precision * 6400)
    assert 6000 < front.fun[-1, 0] <= 8000.01

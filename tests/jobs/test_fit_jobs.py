"""A job that fits outputs to data: its answer, its journal, and how they are shown."""

import csv
import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import parmin
from parmin.api import solve
from parmin.jobs.check import check
from parmin.jobs.json_result import result_json
from parmin.jobs.parsing import load_job
from parmin.jobs.summary import summarize
from parmin.monitor.report import snapshot
from parmin.monitor.report.export import write_csv, write_estimates, write_fit
from parmin.monitor.report.html_page import report_html
from parmin.monitor.report.snapshot import Snapshot, read_run
from parmin.monitor.report.status import status_json, status_text

EXAMPLE = Path(__file__).parents[2] / "examples/ode_fit/job.toml"

MODEL = """
import numpy as np
def simulate(offset, slope):
    return {"level": offset + slope * np.linspace(10, 15, COUNT), "far": offset - 1}
"""
JOB = """
[model]
python = "line.py:simulate"
[variables]
offset = { start = 1 }
slope = { start = 1 }
[objective]
fit = "level"
data = { file = "levels.csv", sigma = "error" }
"""
TIMES = np.linspace(10, 15, 6)
LEVELS = np.array([7.1, 7.4, np.nan, 8.7, 8.9, 9.6])
ERRORS = np.array([0.1, 0.1, 0.1, 0.2, 0.2, 0.4])


def load(directory, text=JOB, columns=(TIMES, LEVELS, ERRORS), count=6):
    (directory / "line.py").write_text(MODEL.replace("COUNT", str(count)))
    table = np.column_stack(columns)
    np.savetxt(directory / "levels.csv", table, "%.8g", ",", header="time,level,error")
    (directory / "job.toml").write_text(text)
    return load_job(directory / "job.toml")


def run(job, **settings):
    job = replace(job, settings=replace(job.settings, progress=False, n_workers=8, **settings))
    return solve(job.problem(), job.settings, 1)


def line_through(levels):
    """The offset and the slope, their covariance and the sum of squares, in closed form."""
    known = ~np.isnan(levels)
    design = np.column_stack([np.ones(6), TIMES])[known] / ERRORS[known, None]
    x, (total,), *_ = np.linalg.lstsq(design, (levels / ERRORS)[known], rcond=None)
    return x, np.linalg.inv(design.T @ design) * total / (known.sum() - 2), total


def exported(write, *given, **keywords):
    write(*given, stream := io.StringIO(), **keywords)
    return list(csv.DictReader(io.StringIO(stream.getvalue())))


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    job = load(directory := tmp_path_factory.mktemp("fit"))
    return job, run(job, run_dir=directory / "run"), directory / "run"


def test_the_fit_is_that_of_weighted_least_squares(fitted):
    job, result, directory = fitted
    x, covariance, total = line_through(LEVELS)
    assert result.success
    assert_allclose(result.x, x, rtol=1e-3)
    status = json.loads(status_json(Snapshot.of(read_run(directory))))
    fields = json.loads(result_json(job, result))
    assert fields["fit"] == status["fit"]
    assert fields["fit"]["reduced_chi_square"] == pytest.approx(total / 3, rel=1e-4)
    assert len(fields["residuals"]) == 5
    stderr = np.sqrt(np.diag(covariance))
    assert fields["stderr"] == status["stderr"]
    assert [fields["stderr"][name] for name in ("offset", "slope")] == pytest.approx(stderr, 1e-3)
    (pair,) = fields["fit"]["correlations"]
    assert pair["coefficient"] == pytest.approx(covariance[0, 1] / stderr.prod(), rel=1e-4)


def test_the_summary_the_status_and_the_report_agree(fitted):
    job, result, directory = fitted
    seen = Snapshot.of(read_run(directory))
    worst = np.nanargmax(np.abs(deviations := result.x[0] + result.x[1] * TIMES - LEVELS))
    for text in summarize(job, result), status_text(seen), report_html(seen):
        assert "5 readings, 1 missing" in text
        assert f"+/- {result.stderr[1]:.3g}" in text
        assert "offset and slope" in text
        assert f"chi-square {line_through(LEVELS)[2] / 3:.3g}, with 3 degrees" in text
        assert f"largest {deviations[worst]:+.3g}, at time {TIMES[worst]:g}" in text


def test_the_fit_is_exported_beside_its_data(fitted):
    _, result, directory = fitted
    rows = exported(write_fit, Snapshot.of(read_run(directory)))
    assert [float(row["position"]) for row in rows] == [10, 11, 13, 14, 15]
    for row in rows:
        position, data, sigma, model, residual = map(float, list(row.values())[1:])
        assert model == pytest.approx(result.x @ [1, position])
        assert residual == pytest.approx((model - data) / sigma)


def test_a_variable_without_an_error_says_why(tmp_path):
    job = load(tmp_path, JOB.replace("slope = { start = 1", "slope = { start = 1, lower = 0.9"))
    result = run(job, run_dir=tmp_path / "run")
    seen, why = Snapshot.of(read_run(tmp_path / "run")), result.undetermined["slope"]
    for text in status_text(seen), report_html(seen), repr(result), result._repr_html_():
        assert why in text
    offset, slope = exported(write_estimates, seen)
    assert (float(offset["stderr"]), offset["undetermined"]) == (result.stderr[0], "")
    assert (slope["value"], slope["stderr"], slope["undetermined"]) == ("0.9", "", why)


def test_new_data_make_another_problem_of_the_same_model(tmp_path):
    first = run(load(tmp_path), run_dir=tmp_path / "run")
    levels = np.nan_to_num(LEVELS, nan=8.3)
    job = load(tmp_path, columns=(TIMES, levels, ERRORS))
    with pytest.raises(parmin.InputError, match=r"its data differ.*--reuse"):
        run(job, run_dir=tmp_path / "run")
    with (tmp_path / "old.csv").open("w") as file:
        write_csv(read_run(tmp_path / "run"), file)
    for source in "run", "old.csv":
        result = run(job, reuse=tmp_path / source)
        assert result.success
        assert result.fun == pytest.approx(line_through(levels)[2], rel=1e-4)
        assert_allclose(result.history[0].x, first.x, rtol=0.3)


def test_a_function_reuses_its_exported_residuals_under_another_loss(tmp_path):
    def fun(x):
        return {"residuals": np.array([1.0, 2.0, 9.0]) - x[0], "fun": 5.0}

    first = parmin.minimize(fun, [0.0], workers=1, run_dir=tmp_path)
    with (tmp_path / "old.csv").open("w") as file:
        write_csv(read_run(tmp_path), file)
    assert min(float(row["fun"]) for row in exported(write_csv, read_run(tmp_path))) <= first.fun
    again = parmin.minimize(fun, [0.0], loss="huber", workers=1, reuse=tmp_path / "old.csv")
    assert again.fun == pytest.approx(19, abs=1e-3)


def test_without_data_the_outputs_are_the_residuals(tmp_path):
    text = JOB.partition("fit =")[0] + 'fit = ["level", "far"]\nloss = "absolute"'
    result = run(job := load(tmp_path, text), max_evaluations=1)
    assert result.fun == pytest.approx(np.sum(1 + TIMES))
    assert "level, far  7 values" in summarize(job, result)


def test_a_length_that_does_not_match_gives_both(tmp_path):
    job = load(tmp_path, count=7)
    for attempt in check, run:
        with pytest.raises(parmin.InputError, match=r"length of 7, but .* levels.csv has 6"):
            attempt(job)


def test_check_shows_the_data_and_lets_the_model_be_nan_where_they_are_missing(tmp_path):
    job = load(tmp_path)
    job = replace(job, model=lambda variables: {"level": LEVELS + variables["offset"]})
    text = check(job)
    assert "column 'level' of levels.csv  7.1 to 9.6  sigma 0.1 to 0.4" in text
    assert "5 readings, 1 missing  rms 1 " in text


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('fit = "level"', 'fit = "level"\nminimize = "far"', "either minimize or fit"),
        ('fit = "level"', 'minimize = "far"', "objective.data goes with fit"),
        ('fit = "level"', 'fit = "level"\nloss = "square"', "did you mean 'squares'"),
        ('fit = "level"', 'fit = ["level", "level"]', "names an output twice"),
        ('fit = "level"', "fit = []", "fit must be an output's name"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, complaint):
    with pytest.raises(parmin.InputError, match=complaint):
        load(tmp_path, JOB.replace(old, new))


def test_many_residuals_swamp_nothing_and_an_outlier_stays_in_sight(tmp_path, monkeypatch):
    times = np.linspace(10, 15, count := 20_001)
    levels = 1 + times + np.where(times == 12.5, 50, 0)
    job = load(tmp_path, columns=(times, levels, np.ones(count)), count=count)
    result = run(job, run_dir=tmp_path / "run", max_evaluations=2)
    monkeypatch.setattr(snapshot, "LARGE", 0)
    journal = read_run(tmp_path / "run")
    journal.sittings[-1].result = None  # As if it had been killed.
    seen = Snapshot.of(journal)
    for text in summarize(job, result), status_text(seen), status_json(seen), repr(result):
        assert len(text) < 2000
    assert "largest -50, at time 12.5" in (page := report_html(seen))
    assert max(len(page), len(result._repr_html_())) < 40_000
    with pytest.warns(RuntimeWarning, match="columns of level are left out"):
        assert len(exported(write_csv, journal)[0]) < 20
    assert len(exported(write_csv, journal, wide=True)[0]) > count


def test_the_example_recovers_its_rates():
    result = run(load_job(EXAMPLE))
    assert result.success
    assert np.all(np.abs(result.x - [0.55, 0.028, 0.80, 0.024]) < 3 * result.stderr)
    assert np.all(result.stderr < 0.02 * result.x)

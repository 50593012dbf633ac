"""Job files: the forms that are accepted, and what is said about each mistake."""

import codecs
import math
import tempfile
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parmin import InputError
from parmin.coordinator.settings import Settings
from parmin.jobs.check import check
from parmin.jobs.document import SIZE_LIMIT
from parmin.jobs.job import Variable
from parmin.jobs.model import Limit
from parmin.jobs.parsing import load_job

MODEL = """
def simulate(depth, width):
    return {"mass": depth * width, "stress": [depth, -width], "span": 7, "note": "fine"}
"""
JOB = """
[model]
python = "beam.py:simulate"
[variables]  # at 20 °C
depth = { start = 2.0, lower = 0.1, upper = 40 }
width = { start = 3 }
[objective]
minimize = "mass"
[constraints]
stress = { lower = -25, upper = 25 }
span = { equal = 720 }
[solver]
max_rounds = 9
"""


def load(directory, content=JOB, model=MODEL):
    (directory / "beam.py").write_text(model)
    (directory / "job.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return load_job(directory / "job.toml")


@pytest.mark.parametrize(
    "content",
    [
        JOB.encode(),
        JOB.encode("utf-8-sig"),
        JOB.encode("cp1252"),
        JOB.encode("utf-16-le"),
        JOB.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + JOB.encode("utf-16-be"),
        JOB.replace('"beam.py:simulate"', r"'.\beam.py:simulate'").encode(),
    ],
    ids=["plain", "bom", "code page", "utf-16 unmarked", "utf-16 crlf", "big-endian", "backslash"],
)
def test_a_job_reads_the_same_however_it_was_saved(tmp_path, content):
    job = load(tmp_path, content)
    assert job.variables == (
        Variable("depth", 2, 0.1, 40),
        Variable("width", 3, -math.inf, math.inf),
    )
    assert job.limits == (
        Limit("stress", "lower", -25),
        Limit("stress", "upper", 25),
        Limit("span", "equal", 720),
    )
    assert (job.labels.objective, job.labels.maximize, job.workers) == ("mass", False, "auto")
    assert job.settings == Settings(max_rounds=9, progress=True)


def test_outputs_become_named_constraints(tmp_path):
    problem = load(tmp_path, JOB.replace("minimize", "maximize")).problem()
    evaluation = problem.simulation(problem.start)
    assert dict(zip(evaluation.layout.names, evaluation.values, strict=True)) == {
        "the objective": -6,
        "stress.lower[0]": 27,
        "stress.lower[1]": 22,
        "stress.upper[0]": 23,
        "stress.upper[1]": 28,
        "span.equal": -713,
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[variables]", "[varaibles]", "unknown table 'varaibles'; did you mean 'variables'"),
        ('minimize = "mass"', "", r"needs a \[objective\] table"),
        ("[model]", "[[model]]", "model must be a table"),
        ("python =", "pyhton =", "model: unknown key 'pyhton'; did you mean 'python'"),
        (":simulate", "", 'model.python: write "file.py:function"'),
        (":simulate", ":simulte", "model.python: .*did you mean 'simulate'"),
        ("beam.py", "baem.py", "model.python: cannot read .*did you mean 'beam.py'"),
        ("beam.py", r"models\model.py", "write paths with /"),
        ("upper = 40", "uper = 40", "variables.depth: unknown key 'uper'; did you mean 'upper'"),
        ("width =", "widht =", "variables.widht: .*did you mean 'width'"),
        ("width = { start = 3 }", "", "missing a required argument: 'width'"),
        ("{ start = 3 }", "3", "variables.width must be a table with keys from start"),
        ("start = 3", "lower = 3", "variables.width needs a finite start"),
        ("start = 3", 'start = "3"', "variables.width.start must be a number, not '3'"),
        ("start = 3", "start = true", "variables.width.start must be a number"),
        ("start = 3", "start = 1" + "0" * 400, "variables.width.start must be a number"),
        ("upper = 40", "upper = nan", "variables.depth.upper must be a number"),
        ("upper = 40", "upper = 0", "variables.depth: no number lies between"),
        ("start = 2.0", "start = 50", "variables.depth: start = 50.0 is outside its bounds"),
        ("start = 2.0", "start = 2,5", "(?s)line 5.*decimal point"),
        ("minimize", "minimise", "objective: .*did you mean 'minimize'"),
        ('"mass"', '"mass"\nfit = "span"', "objective: .*not both"),
        ('"mass"', '"mass"\nmaximize = "mass"', "objective: 'mass' is named twice"),
        ('"mass"', '["a", "b"]\nmaximize = ["c", "d"]', "two or three objectives, not 4"),
        ('"mass"', '["mass", 2]', "objective.minimize must be text in quotes, or a list"),
        ('"mass"', "[]", "objective.minimize must be text in quotes, or a list"),
        ('"mass"', "mass", "put text in quotes"),
        ('"mass"', "\u201cmass\u201d", "straight quotes"),
        ('"mass"', '"mas"', "objective.minimize: unknown output .*did you mean 'mass'"),
        ('"mass"', '"stress"', "objective.minimize: .* must be a single number"),
        ("stress =", "stres =", "constraints.stres: unknown output .*did you mean 'stress'"),
        ("stress =", "note =", "constraints.note: .* must consist of real numbers"),
        ("equal = 720", "", "constraints.span: give lower, upper or both"),
        ("equal = 720", "equal = 720, upper = 800", "constraints.span: .*equal alone"),
        ("max_rounds", "max_round", "solver: .*did you mean 'max_rounds'"),
        ("max_rounds = 9", "max_rounds = 0", "solver: max_rounds must be a whole number"),
        ("max_rounds = 9", "workers = 2.5", "solver.workers must be a count"),
        ("max_rounds = 9", 'method = "multiplier"', "solver: .*did you mean 'multipliers'"),
        ("max_rounds = 9", "options = { maxitr = 3 }", "solver: .*did you mean 'maxiter'"),
        ("max_rounds = 9", "tol = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        check(load(tmp_path, JOB.replace(old, new)))


def test_identity_follows_the_models_source(tmp_path):
    (tmp_path / "moved").mkdir()
    identity = load(tmp_path).identity
    assert load(tmp_path / "moved", JOB.replace("max_rounds = 9", "")).identity == identity
    assert load(tmp_path, model=MODEL.replace("7", "8")).identity != identity


def test_a_name_in_a_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="save the file as UTF-8"):
        load(tmp_path, JOB.replace("mass", "Größe").encode("cp1252"))


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(10_000 * SIZE_LIMIT)
    with pytest.raises(InputError, match="at most 4,000,000 bytes"):
        load_job(tmp_path / "huge.toml")


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ("1.5", "must return its outputs by name"),
        ("dict(mass=1, stress=[1, float('nan')], span=1)", "'stress' is not finite at the start"),
    ],
)
def test_check_refuses_unusable_outputs(tmp_path, returned, message):
    with pytest.raises(InputError, match=message):
        check(load(tmp_path, model=f"def simulate(**variables): return {returned}"))


TOML_VALUES = st.sampled_from(
    ["0", "-1", "1e400", "nan", "true", '""', '"a:b"', "[]", "[[1]]", "{}", "{a = 1}", "2020-01-01"]
)
KEYS = st.sampled_from(
    [
        *(f"solver.{field.name}" for field in fields(Settings)),
        *("model", "model.python", "variables", "variables.depth", "variables.depth.start"),
        *("objective", "objective.minimize", "constraints", "constraints.span", "solver"),
        *("constraints.span.equal", "constraints.span.lower", "solver.workers"),
    ]
)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(KEYS, TOML_VALUES)
def test_any_value_under_any_key_gives_a_job_or_an_input_error(key, value):
    entries = {
        "model.python": '"beam.py:simulate"',
        "variables.depth.start": "1",
        "variables.width.start": "1",
        "objective.minimize": '"mass"',
    }
    entries = {name: text for name, text in entries.items() if not name.startswith(key)}
    content = "\n".join(f"{name} = {text}" for name, text in (entries | {key: value}).items())
    with tempfile.TemporaryDirectory() as directory, suppress(InputError):
        assert np.isfinite(load(Path(directory), content).problem().start).all()

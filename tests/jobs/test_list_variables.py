"""A job's variables that are lists, or have a scale."""

import csv
import json

import pytest

from parmin.cli import main
from parmin.jobs.parsing import load_job
from parmin.problem.errors import InputError

MODEL = """
import numpy as np

def simulate(skin, leak):
    return {"cost": np.sum((skin - [1, 2, 3]) ** 2) + (np.log10(leak) + 7) ** 2}
"""

JOB = """
[model]
python = "model.py:simulate"
[variables]
skin = { size = 3, start = 2, lower = [1.5, 0, 0], upper = 8 }
leak = { start = 0.5, lower = 1e-12, upper = 1, scale = "log" }
[outputs]
rear = "sum(skin) - skin[0]"
[objective]
minimize = "cost"
[constraints]
rear = { upper = 4 }
[solver]
workers = 1
n_workers = 16
"""

PROGRAM = """
[model]
command = ["cat", "deck"]
templates = ["deck"]
[variables]
skin = { size = 2, start = [1.5, 2.5] }
rib = { size = 2, start = [3, 4] }
[outputs]
cost = "front + 10 * back + 100 * sum(rib)"
[objective]
minimize = "cost"
[constraints]
skin = { upper = [2, 5] }
"""


def written(directory, text=JOB):
    (directory / "model.py").write_text(MODEL)
    (directory / "job.toml").write_text(text)
    return directory / "job.toml"


def test_a_list_is_whole_in_json_and_by_entry_in_tables(tmp_path, capfd):
    job = str(written(tmp_path))
    assert main(["run", job, "--json"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert result["x"]["skin"] == pytest.approx([1.5, 1.5, 2.5], rel=1e-5)
    assert result["x"]["leak"] == pytest.approx(1e-7, rel=1e-4, abs=0)
    assert result["history"][0]["x"] == {"skin": [2, 2, 2], "leak": 0.5}
    assert result["nrounds"] <= 10

    assert main(["status", job, "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["x"] == result["x"]
    assert main(["export", job, "-o", str(tmp_path / "all.csv")]) == 0
    header, first, *_ = csv.reader((tmp_path / "all.csv").read_text("utf-8-sig").splitlines())
    assert header[:4] == ["skin[0]", "skin[1]", "skin[2]", "leak"]
    assert list(map(float, first[:4])) == [2, 2, 2, 0.5]


def test_check_shows_each_entry(tmp_path, capfd):
    assert main(["check", str(written(tmp_path))]) == 0
    assert "skin[2]" in capfd.readouterr().out


def test_a_template_takes_entries_and_formulas_take_lists(tmp_path):
    (tmp_path / "deck").write_text("front = {skin[0]}\nback = {skin[1]:.2f}\n")
    problem = load_job(written(tmp_path, PROGRAM)).problem()
    assert problem.simulation(problem.start).values.tolist() == [726.5, 0.5, 2.5]


def test_an_entry_that_reaches_no_program_is_refused(tmp_path):
    (tmp_path / "deck").write_text("front = {skin[1]}\nback = {skin[2]}\n")
    with pytest.raises(InputError, match=r"\{skin\[0\]\} is in no argument"):
        load_job(written(tmp_path, PROGRAM.partition("[constraints]")[0]))


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("size = 3", "size = 0", "skin.size must be a whole number"),
        ("size = 3", "size = 1000000000000", "at most 10,000"),
        ("size = 3", "size = 4", "skin.lower has 3 values, but size is 4"),
        ("size = 3, start = 2", "start = [2, 2, 2]", "add size = 3"),
        ("start = 2", "start = [2, -1, 2]", r"skin\[1\]: start = -1.0 is outside"),
        ("leak =", '"skin[1]" =', "named like an entry of skin"),
        ('rear = "', 'skin = "', "outputs.skin has the name of a variable"),
        ("lower = 1e-12", "lower = 0", "leak.scale .* needs a lower bound above 0"),
        ('"log"', '"ln"', 'leak.scale must be "log" or'),
    ],
)
def test_mistakes_are_named(tmp_path, right, wrong, message):
    with pytest.raises(InputError, match=message):
        load_job(written(tmp_path, JOB.replace(right, wrong)))

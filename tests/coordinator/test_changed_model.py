"""A resumed run never gives an old answer for changed data."""

import os
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest

import parmin
from parmin import InputError
from parmin.cli import main
from parmin.coordinator import opened_files
from parmin.coordinator.journal.reader import read_journal

pytestmark = pytest.mark.filterwarnings("ignore:this result comes from the journal")

JOB = """
model.python = "fit.py:simulate"
variables.a = { start = 5.0 }
objective.minimize = "error"
solver.workers = 1
"""
READ = 'float((Path(__file__).parent / "data.csv").read_text())'
MODELS = {
    "at import": f"DATA = {READ}\ndef simulate(a): return {{'error': (a - DATA) ** 2}}",
    "in a call": f"def simulate(a): return {{'error': (a - {READ}) ** 2}}",
}


def fit(x):
    return np.sum((x - np.loadtxt("data.csv")) ** 2)


def solve(fun=fit, **keywords):
    return parmin.minimize(fun, [5, 5], **{"workers": 1, "run_dir": "run"} | keywords)


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    Path("data.csv").write_text("1")
    return tmp_path / "data.csv"


class Hidden:
    """Its centre is out of any digest's sight, as if it came from a database."""

    def __init__(self, noise=0.0):
        self.state = {"centre": 1.0, "factor": 1.0, "calls": 0, "noise": noise}
        self.random = np.random.default_rng(0)

    def __call__(self, x):
        self.state["calls"] += 1
        error = self.state["factor"] + self.state["noise"] * self.random.normal()
        return np.sum(np.cosh(x - self.state["centre"])) * error


@pytest.mark.parametrize(
    "keywords", [{}, {"grain": "subproblem"}, {"workers": 2}, {"isolate": True}], ids=str
)
def test_a_changed_file_is_refused_by_name(data, keywords):
    first = solve(**keywords)
    before = Path("run/journal.jsonl").read_bytes()
    data.write_text("2")
    with pytest.raises(InputError, match=r"data\.csv, which the model reads, has changed.*--fresh"):
        solve(**keywords)
    assert Path("run/journal.jsonl").read_bytes() == before
    data.write_text("1")
    assert solve(**keywords).nfev == first.nfev


@pytest.mark.parametrize("when", MODELS)
def test_a_job_sees_its_data_change_even_in_a_copy_of_its_folder(data, capsys, when):
    (old := Path("old")).mkdir()
    (old / "job.toml").write_text(JOB)
    (old / "fit.py").write_text(f"from pathlib import Path\n{MODELS[when]}")
    shutil.move(data, old)
    assert main(["run", "old/job.toml"]) == 0
    shutil.copytree(old, "new")
    Path("new/data.csv").write_text("2")
    assert main(["run", "new/job.toml"]) == 2
    assert "data.csv" in capsys.readouterr().err
    with pytest.warns(RuntimeWarning, match="`parmin check` should show error = 16,"):
        assert main(["run", "old/job.toml"]) == 0


def test_a_file_that_does_not_matter_can_be_struck_from_the_journal(data):
    first, journal = solve(), Path("run/journal.jsonl")
    data.write_text("1.0")
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(line for line in lines if '"type":"file"' not in line))
    assert solve().nfev == first.nfev


def test_working_files_and_quoted_source_are_not_data(data):
    def simulate(x):
        Path("in.txt").write_text(str(fit(x)))
        subprocess.run(["cp", "in.txt", "out.txt"], check=True)
        with warnings.catch_warnings(action="always"):
            warnings.formatwarning("a remark", UserWarning, "script.py", 1)
        return float(Path("out.txt").read_text())

    Path("script.py").write_text("pass")
    solve(simulate, max_evaluations=4)
    standing = [each.path for each in read_journal(Path("run")).data_files.values() if each.digest]
    assert standing == [str(data)]


def test_a_file_that_is_edited_in_mid_run_is_named(data):
    solve(callback=lambda x: data.write_text("2"), max_evaluations=25)
    with pytest.raises(InputError, match=r"data\.csv changed while the run was going on"):
        solve()


def test_a_file_that_is_gone_is_no_old_answer(data):
    solve()
    data.unlink()
    with pytest.raises(FileNotFoundError, match=r"data\.csv"):
        solve()


def test_a_large_file_is_known_by_its_size_and_both_ends(data):
    digests = set()
    size = 3 * opened_files.BLOCKS * opened_files.BLOCK_SIZE
    os.truncate(data, size)
    for place in (0, size - 1, size):
        with data.open("r+b") as file:
            file.seek(place)
            file.write(b"x")
        digests.add(opened_files.content_digest(str(data)))
    assert len(digests) == 3


@pytest.mark.parametrize("grain", ["evaluation", "line-search", "subproblem"])
def test_an_unseen_change_is_found_in_the_first_new_round(grain):
    solve(model := Hidden(), max_evaluations=9, n_workers=3, grain=grain)
    model.state["centre"] = 2.0
    with pytest.raises(InputError, match=r"the objective was [\d.]+, and is now [\d.]+"):
        solve(model, n_workers=3, grain=grain)
    assert len(read_journal(Path("run")).entries) == 9
    model.state |= {"centre": 1.0, "calls": 0}
    result = solve(model, n_workers=3, grain=grain)
    assert (result.success, model.state["calls"]) == (True, result.nfev - 9 + 1)


def test_the_check_shares_a_round_and_may_end_last():
    def backwards(task, items):
        rounds.append(len(items))
        return [task(item) for item in reversed(items)][::-1]

    rounds = []
    solve(model := Hidden(), max_evaluations=1, n_workers=4)
    result = solve(model, workers=backwards, n_workers=4)
    assert rounds[0] > 1
    assert np.array_equal(result.x, solve(model, n_workers=4, run_dir=None).x)


@pytest.mark.filterwarnings("error:the best point")
@pytest.mark.parametrize(("declared", "extra"), [(1e-3, 1), (None, 5)])
def test_noise_is_no_change(declared, extra):
    solve(model := Hidden(noise=1e-3), max_evaluations=5, noise=declared)
    assert solve(model, max_evaluations=9, noise=declared).nfev == model.state["calls"] - extra
    model.state["centre"] = 2.0
    with pytest.raises(InputError, match="another problem"):
        solve(model, noise=declared)


def test_a_change_within_the_tolerance_only_warns():
    solve(model := Hidden(), max_evaluations=20)
    model.state["factor"] += 2e-8
    with pytest.warns(RuntimeWarning, match="slightly other outputs"):
        assert solve(model, max_evaluations=21).nfev == 21


def test_an_answer_from_the_journal_says_so():
    first = solve(model := Hidden())
    with pytest.warns(RuntimeWarning, match="nothing was evaluated.*should give 2 at x"):
        solve(model)
    assert model.state["calls"] == first.nfev

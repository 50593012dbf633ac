"""Loading a model's file, here and on a worker."""

import pickle
import shutil
import subprocess
import sys

import pytest

from parmin.jobs.model import ModelError
from parmin.jobs.python_model import PythonModel


def write(directory, files):
    for name, text in files.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_text(text)


def test_a_model_runs_on_a_worker_that_lacks_its_files(tmp_path):
    main = """
from __future__ import annotations
import signal, threading
from dataclasses import dataclass
from beam_sibling import ONE
from beam_package import TEN
from beam_folder.part import HUNDRED

UNPICKLABLE = threading.Lock()

@dataclass
class Beam:
    depth: float

def simulate(depth):
    assert signal.SIGINT
    return {"mass": Beam(depth).depth + ONE + TEN + HUNDRED}
"""
    files = {
        "signal.py": main,
        "beam_sibling.py": "ONE = 1",
        "beam_package/__init__.py": "from .part import TEN",
        "beam_package/part.py": "TEN = 10",
        "beam_folder/part.py": "HUNDRED = 100",
    }
    write(tmp_path / "head", files)
    model = PythonModel.load("signal.py:simulate", tmp_path / "head", ["depth"])
    assert model({"depth": 0.5}) == {"mass": 111.5}

    shutil.rmtree(tmp_path / "head")
    worker = "import pickle, sys; print(pickle.load(sys.stdin.buffer)({'depth': 0.25}))"
    printed = subprocess.check_output([sys.executable, "-c", worker], input=pickle.dumps(model))
    assert printed.strip() == b"{'mass': 111.25}"


def test_a_worker_does_not_keep_the_siblings_of_an_earlier_job(tmp_path):
    main = "from edited_sibling import MASS\ndef simulate(depth): return {'mass': MASS}"
    sent = []
    for mass in (1, 22):
        write(tmp_path, {"beam.py": main, "edited_sibling.py": f"MASS = {mass}"})
        sys.modules.pop("edited_sibling", None)  # Each job has a head of its own.
        sent.append(pickle.dumps(PythonModel.load("beam.py:simulate", tmp_path, ["depth"])))
    assert [pickle.loads(model)({"depth": 0})["mass"] for model in sent] == [1, 22]


def test_a_sibling_may_be_imported_at_the_first_call(tmp_path):
    main = "def simulate(depth):\n    import late_sibling\n    return {'mass': late_sibling.MASS}"
    write(tmp_path, {"beam.py": main, "late_sibling.py": "MASS = 4"})
    assert PythonModel.load("beam.py:simulate", tmp_path, ["depth"])({"depth": 0}) == {"mass": 4}


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("def simulate(depth): return 1 / depth", "ZeroDivisionError"),
        ("def simulate(depth): raise SystemExit(0)", "SystemExit"),
        ("import no_such_module", "ModuleNotFoundError"),
        ("def simulate(depth) pass", "SyntaxError"),
    ],
)
def test_an_exception_shows_the_frames_of_the_model_alone(tmp_path, text, error):
    write(tmp_path, {"beam.py": text})
    with pytest.raises(ModelError, match=error) as raised:
        PythonModel.load("beam.py:simulate", tmp_path, ["depth"])({"depth": 0})
    details = pickle.loads(pickle.dumps(raised.value)).details
    assert text in details
    assert details.count('File "') == 1

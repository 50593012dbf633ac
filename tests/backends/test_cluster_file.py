"""Workers that the command takes from a function in a file."""

import pytest

from parmin import InputError
from parmin.jobs.cluster_file import started

SOURCE = """
from contextlib import contextmanager
from pathlib import Path

@contextmanager
def start(n_workers):
    try:
        yield n_workers
    finally:
        Path(__file__).with_name("ended").touch()

def forgetful(n_workers):
    pass

def misspelt(n_workers):
    raise ValueError("no interface ib9")

def uninstalled(n_workers):
    raise ModuleNotFoundError(name="dask_jobqueue")
"""


@pytest.fixture(autouse=True)
def cluster_file(tmp_path, monkeypatch):
    (tmp_path / "site.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)


def test_the_cluster_ends_even_if_the_solve_raises(tmp_path):
    with pytest.raises(ZeroDivisionError), started("site.py:start", 5) as workers:
        assert (workers, (tmp_path / "ended").exists()) == (5, False)
        raise ZeroDivisionError
    assert (tmp_path / "ended").exists()


@pytest.mark.parametrize("workers", [4, "dask", "tls://head:8786", "head.py:8786"])
def test_other_workers_pass_through(workers):
    with started(workers, None) as same:
        assert same == workers


@pytest.mark.parametrize(
    ("workers", "n_workers", "message"),
    [
        ("site.py", 2, "as in site.py:start"),
        ("sight.py:start", 2, "there is no file sight.py"),
        ("site.py:start", None, "--n-workers"),
        ("site.py:strat", 2, "did you mean 'start'"),
        ("site.py:forgetful", 2, "return the cluster"),
        ("site.py:misspelt", 2, r"(?s)line \d+, in misspelt.*no interface ib9"),
        ("site.py:uninstalled", 2, "pip install dask-jobqueue"),
    ],
)
def test_mistakes_are_explained(workers, n_workers, message):
    with pytest.raises(InputError, match=message), started(workers, n_workers):
        pass


def test_ranks_do_not_each_start_a_cluster(monkeypatch):
    monkeypatch.setenv("PMI_RANK", "0")
    monkeypatch.setenv("PMI_SIZE", "3")
    with pytest.raises(InputError, match="leave out mpirun"), started("site.py:start", 2):
        pass

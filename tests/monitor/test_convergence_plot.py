"""`parmin.plot_convergence`."""

import sys

import pytest
from monitor_support import climb

import parmin


def test_the_plot_shows_the_history(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    result = climb(None)
    figure = parmin.plot_convergence(result)
    objective, violation = (axes.lines[0].get_xydata().tolist() for axes in figure.axes)
    assert objective == [[each.nrounds, each.fun] for each in result.history]
    assert violation == [[each.nrounds, each.maxcv] for each in result.history]
    figure.savefig(tmp_path / "plot.svg")
    assert "rounds" in (tmp_path / "plot.svg").read_text(encoding="utf-8")


def test_without_matplotlib_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        parmin.plot_convergence(climb(None, max_rounds=1))


def test_it_takes_one_result():
    with pytest.raises(parmin.InputError, match="one result"):
        parmin.plot_convergence([])

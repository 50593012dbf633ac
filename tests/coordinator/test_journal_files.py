"""The run directory: its format, its lock, and what may happen to its files."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from backends.backend_support import passes

import parmin
from parmin import InputError
from parmin.coordinator.journal.lines import encode, read_lines
from parmin.coordinator.journal.reader import read_journal
from parmin.problem.evaluation import Cause

VERSION_1 = Path(__file__).with_name("run_version_1")
"""Written by the first release. It must open for good, so it is never regenerated."""


def bowl(x):
    return (x - 1) @ (x - 1)


def solve(run_dir, **keywords):
    return parmin.minimize(bowl, [0, 3], workers=1, run_dir=run_dir, **keywords)


@pytest.fixture
def file(tmp_path):
    solve(tmp_path, max_evaluations=4)
    return tmp_path / "journal.jsonl"


def test_version_1_opens():
    journal = read_journal(VERSION_1)
    first, last = journal.sittings[0], journal.sittings[-1]
    assert last.problem.labels.variables == ("radius", "height", "wall")
    assert (last.problem.labels.objective, last.problem.labels.maximize) == ("volume", True)
    assert list(last.problem.upper) == [10, np.inf, 0.1]
    assert last.problem.limits == [
        {"name": "area.upper", "output": "area", "side": "upper", "value": 264.0}
    ]
    assert journal.layout.names[1:] == ["area.upper"]
    assert first.result["status"] == parmin.Status.FAILED
    assert any(entry.retracted for entry in journal.entries)
    failure = next(each.evaluation.failure for each in journal.entries if not each.evaluation.ok)
    assert (failure.cause, "no licence" in failure.reason) == (Cause.EXCEPTION, True)
    assert last.result["nfev"] == sum(not entry.retracted for entry in journal.entries)
    assert len(last.result["multipliers"]["ineq"]) == len(journal.restarts) == 1
    assert journal.iterations[0].record.fun == pytest.approx(-np.pi * 9 * 8)
    assert not journal.alive


def test_every_line_is_strict_json(tmp_path):
    parmin.minimize(lambda x: np.nan, [0], workers=1, run_dir=tmp_path)
    for line in (tmp_path / "journal.jsonl").read_text().splitlines():
        assert "type" in json.loads(line, parse_constant=pytest.fail)


def test_numbers_and_text_read_back_exactly(tmp_path):
    numbers = np.frombuffer(np.random.default_rng(0).bytes(80_000))
    record = {"x": numbers[np.isfinite(numbers)].tolist()}, {"reason": "\udcff\n\x1b é"}
    solve(tmp_path, max_evaluations=1)
    with (tmp_path / "journal.jsonl").open("ab") as file:
        file.writelines(map(encode, record))
    *_, (_, _, first), (_, _, second) = read_lines(tmp_path / "journal.jsonl")
    assert (first["x"], second["reason"]) == (record[0]["x"], record[1]["reason"])


def test_a_journal_cut_at_any_byte_opens(file):
    whole = file.read_bytes()
    for cut in reversed(range(len(whole) + 1)):
        with file.open("r+b") as handle:
            handle.truncate(cut)
        lines = whole[:cut].split(b"\n")[:-1]
        assert len(read_journal(file.parent).entries) == sum(b'"evaluation"' in s for s in lines)


def test_any_changed_byte_before_the_last_line_is_noticed(file):
    whole = file.read_bytes()
    last_but_one = whole.rindex(b"\n", 0, -1)
    for place in np.random.default_rng(0).choice(last_but_one, 200):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        with pytest.raises(InputError, match=r"damaged at line \d"):
            read_journal(file.parent)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text.replace(b'"x":[0.0', b'"x":[0.1', 1), "damaged at line 4"),
        (lambda text: text + encode({"type": "evaluation"}), "damaged at line"),
        (lambda text: text.replace(b'"version":2', b'"version":3'), "upgrade parmin"),
        (lambda text: b"my notes", "not a journal"),
    ],
)
def test_an_unsound_journal_is_refused_and_kept(file, spoil, message):
    file.write_bytes(spoiled := spoil(file.read_bytes()))
    with pytest.raises(InputError, match=message):
        solve(file.parent)
    assert file.read_bytes() == spoiled


@pytest.mark.parametrize(
    "change",
    [
        lambda text: b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n\r\n"),
        lambda text: text + bytes(5000),
        lambda text: text + encode({"type": "of a later release"}),
    ],
)
def test_harmless_changes_are_tolerated(file, change):
    file.write_bytes(change(file.read_bytes()))
    assert len(read_journal(file.parent).entries) == 4
    assert solve(file.parent).nfev == len(read_journal(file.parent).entries)


def test_a_second_run_is_kept_out_while_the_first_is_alive(tmp_path):
    source = """
        from pathlib import Path
        from parmin.coordinator.journal.reader import read_journal

        try:
            parmin.minimize(sum, [0, 3], workers=1, run_dir="run")
        except parmin.InputError as error:
            print(read_journal(Path("run")).alive, error)
    """

    def intrude(x):
        assert read_journal(tmp_path / "run").alive
        with pytest.raises(InputError, match="another run"):
            solve(tmp_path / "run")
        assert passes(tmp_path, source).startswith("True another run is using")
        raise StopIteration

    assert solve(tmp_path / "run", callback=intrude).nit == 1
    assert not read_journal(tmp_path / "run").alive


def test_a_full_disk_is_explained_and_loses_nothing(tmp_path):
    source = """
        import resource

        solve = lambda: parmin.minimize(lambda x: np.cosh(x).sum(), [1, 2], workers=1, run_dir="r")
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
        try:
            solve()
        except parmin.InputError as error:
            print(error)
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        print(solve().success)
    """
    output = passes(tmp_path, source)
    assert output.startswith("cannot write r/journal.jsonl")
    assert output.endswith("True\n")
    journal = read_journal(tmp_path / "r")
    assert journal.entries[0].sitting is journal.sittings[0]


def test_a_run_directory_may_be_moved_but_not_be_a_file(file, tmp_path_factory):
    moved = shutil.copytree(file.parent, tmp_path_factory.mktemp("elsewhere") / "run")
    assert solve(moved).nfev == len(read_journal(moved).entries)
    with pytest.raises(InputError, match="cannot use"):
        solve(file)

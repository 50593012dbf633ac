"""Progress in a log and on a terminal."""

import io
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from monitor_support import Terminal

from parmin.coordinator.events import Advanced, Finished, Iterated, Progressed, Started
from parmin.monitor.live.log import ProgressLog
from parmin.monitor.live.progress import progress_observers
from parmin.monitor.live.terminal import ProgressDisplay
from parmin.monitor.text import printable, table
from parmin.problem.evaluation import Block, Evaluation, Layout
from parmin.problem.problem import Labels, build_problem
from parmin.problem.results import Record

LABELS = Labels(("a",), "[/red]yield\x1b[2J", maximize=True)
STARTED = Started(build_problem(sum, [1], labels=LABELS), "multipliers", "4 local processes", 4)
BEST = Evaluation(np.ones(1), np.array([-12.5, -0.25]), Layout((Block("stress", 1),)))
RECORD = Record(BEST.x, BEST.fun, BEST.maxcv, 7, None)


def log_of(timed_events):
    stream, now = io.StringIO(), [0.0]
    log = ProgressLog(stream, lambda: now[0])
    log(STARTED)
    for now[0], event in timed_events:
        log(event)
    return stream.getvalue().splitlines()


@pytest.mark.parametrize(
    ("progress", "stream", "term", "expected"),
    [
        (None, Terminal, "xterm", [ProgressDisplay]),
        (None, io.StringIO, "xterm", []),
        (True, io.StringIO, "xterm", [ProgressLog]),
        (True, Terminal, "dumb", [ProgressLog]),
        (False, Terminal, "xterm", []),
    ],
)
def test_the_display_suits_the_stream(monkeypatch, progress, stream, term, expected):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setenv("TERM", term)
    assert [type(observer) for observer in progress_observers(progress)] == expected


def test_log_lines_are_plain_and_in_the_users_sign():
    assert log_of([(1, Progressed(BEST, 28, 2, 7, 4)), (3661, Iterated(2, RECORD, 0.1, 5))]) == [
        r"Maximizing [/red]yield\x1b[2J over 1 variable by multipliers, on 4 local processes",
        "1:01:01  best 12.5  violation 0.25  iteration 2 (about 5 left)  rounds 7  "
        "evaluations 28 (2 failed)",
    ]


@pytest.mark.parametrize(("seconds", "fewest", "most"), [(1, 5, 15), (36_000, 100, 200)])
def test_a_log_is_neither_silent_nor_flooded(seconds, fewest, most):
    def events():
        for count in range(5000):
            yield seconds * count / 5000, Progressed(BEST, count, 0, count, 0)
            if count % 50 == 0:
                yield seconds * count / 5000, Iterated(count // 50, RECORD, None, None)

    assert fewest <= len(log_of(events())) <= most


def test_a_long_batch_shows_signs_of_life_and_then_its_outcome():
    batch = [(400 * count, Progressed(None, count, 0, 0, 1)) for count in (1, 2, 3)]
    lines = log_of([*batch, (1200, Progressed(BEST, 3, 0, 3, 0))])
    assert [line.split()[2] for line in lines[1:]] == ["-", "-", "-", "12.5"]


def test_the_terminal_shows_the_state_and_gives_the_cursor_back(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    terminal, stdout = Terminal(), sys.stdout
    display = ProgressDisplay(terminal)
    display(Progressed(BEST, 28, 0, 7, 3))
    display(Iterated(2, RECORD, 0.1, 5))
    display(STARTED)
    assert sys.stdout is stdout
    display(Finished(None))
    shown = terminal.getvalue()
    for text in (r"[/red]yield\x1b[2J", "12.5", "0.25", "about 5 left", "3 of 4 busy"):
        assert text in shown
    assert "-12.5" not in shown
    assert shown.rindex("\x1b[?25h") > shown.rindex("\x1b[?25l")


@settings(derandomize=True, deadline=None)
@given(st.text())
def test_only_what_is_not_printable_is_changed(text):
    assert printable(text).isprintable()
    assert (printable(text) == text) == text.isprintable()


def test_columns_line_up_after_wide_characters():
    assert table([["板厚", "1"], ["e\u0301", "2"]]) == "板厚  1\ne\u0301     2"


def test_each_start_shows_its_iterate_beside_the_best_value():
    behind = Record(RECORD.x, -20.0, 3.0, 7, None)
    events = [Progressed(BEST, 28, 2, 7, 4), Advanced(0, RECORD), Advanced(1, behind)]
    *_, line = log_of([*((1, each) for each in events), (2, Iterated(2, RECORD, 0.1, 5))])
    assert line.endswith("start 1 12.5 (violation 0.25)  start 2 20 (violation 3)")

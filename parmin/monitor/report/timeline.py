"""When each worker was evaluating, as SVG whose size does not grow with the run."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from parmin.coordinator.journal.records import Entry
from parmin.monitor.drawing.axis import round_step
from parmin.monitor.drawing.markup import note, scrolling, tag
from parmin.problem.arrays import Mask

LEFT, COLUMNS, WIDTH = 66, 860, 960
MOST_LANES = 48

CLOCK_ERROR = 1e-3
"""Seconds of overlap that mean nothing, since starts and durations come from two clocks."""

_UNITS = {"h": 3600.0, "min": 60.0, "s": 1.0}


class _Span(NamedTuple):
    lane: int
    start: float
    end: float
    kind: str


def timeline(entries: Sequence[Entry]) -> Element:
    spans = list(_spans(entries))
    seconds = max(1e-6, max(span.end for span in spans))
    workers = 1 + max(span.lane for span in spans)
    lanes = min(workers, MOST_LANES)
    pitch = 22 if lanes <= 12 else 12
    # Failures are drawn last, so that a rare one stays in sight.
    covered = {kind: np.zeros((lanes, COLUMNS + 1), bool) for kind in ("busy", "failed")}
    for lane, start, end, kind in spans:
        if lane < lanes:
            first, last = int(start / seconds * COLUMNS), int(end / seconds * COLUMNS)
            covered[kind][lane, first : max(last, first + 1)] = True
    parts = []
    for lane in range(lanes):
        y = pitch * (lane + 0.5)
        parts.append(tag("text", f"worker {lane + 1}", x=0, y=y + 4))
        parts.append(tag("path", d=f"M{LEFT} {y}h{COLUMNS}", class_="rule"))
        for kind, columns in covered.items():
            if strokes := _strokes(columns[lane], y):
                parts.append(tag("path", d=strokes, stroke_width=0.7 * pitch, class_=kind))
    parts += _axis(seconds, pitch * lanes + 16)
    drawing = tag("svg", *parts, viewBox=f"0 0 {WIDTH} {pitch * lanes + 22}", role="img")
    omitted = f" These are the first {lanes} of {workers:,} workers." * (lanes < workers)
    return tag(
        "div", scrolling(drawing), note(f"Evaluations are blue, and failed ones red.{omitted}")
    )


def _spans(entries: Sequence[Entry]) -> Iterator[_Span]:
    """Each sitting follows the one before without a pause, and takes over its lanes.

    The threads of a process share its name, so evaluations that overlap get lanes of their own.
    """
    offset = 0.0
    for _, group in groupby(entries, lambda entry: entry.sitting):
        sitting = sorted(group, key=lambda entry: entry.started)
        origin = sitting[0].started - offset
        lanes: dict[str, list[int]] = {}
        ends: list[float] = []
        for entry in sitting:
            start, own = max(entry.started - origin, 0.0), lanes.setdefault(entry.worker, [])
            lane = next((lane for lane in own if ends[lane] <= start + CLOCK_ERROR), len(ends))
            if lane == len(ends):
                own.append(lane)
                ends.append(start)
            ends[lane] = start + entry.duration
            yield _Span(lane, start, ends[lane], "busy" if entry.evaluation.ok else "failed")
        offset = max(ends)


def _strokes(columns: Mask, y: float) -> str:
    edges = np.flatnonzero(np.diff(columns, prepend=False, append=False)).reshape(-1, 2)
    return "".join(f"M{LEFT + first} {y:g}h{last - first}" for first, last in edges)


def _axis(seconds: float, y: float) -> Iterator[Element]:
    unit = next((unit for unit, size in _UNITS.items() if seconds >= 3 * size), "s")
    length = seconds / _UNITS[unit]
    for tick in np.arange(0, length, round_step(length, 10)):
        x = round(LEFT + COLUMNS * tick / length)
        yield tag("text", f"{tick:g} {unit}", x=x, y=y, text_anchor="middle")

"""Keeps the legs of a sweep and the list in its directory in step."""

from pathlib import Path

import numpy as np

from parmin.coordinator.journal.reader import Journal
from parmin.jobs.sweep.directory import Entry, Manifest, Origin
from parmin.solver.search.continuation import Continuation, Ending, Leg


class Register:
    def __init__(self, manifest: Manifest, search: Continuation) -> None:
        self._manifest, self._search = manifest, search
        self._keys: dict[Leg, tuple[int, int]] = {}
        """The number of each leg's solve, and which of that solve's minima it stands for."""

    def recall(self, entries: list[Entry]) -> list[Leg]:
        """Those of a listed wave whose values are still asked for."""
        values, wave = self._manifest.values, []
        for entry in (each for each in entries if each.value in values):
            start = None if entry.start is None else np.array(entry.start)
            wave.append(leg := Leg(values.index(entry.value), start, self._followed(entry)))
            self._keys[leg] = entry.number, 0
        return wave

    def _followed(self, entry: Entry) -> Leg | None:
        """The nearest leg that it descends from, unless that has found another answer since."""
        legs = {key: leg for leg, key in self._keys.items()}
        origins = {each.number: each.origin for each in self._manifest.entries}
        origin = entry.origin
        while origin and (origin.number, origin.rank) not in legs:
            origin = origins.pop(origin.number, None)
        leg = origin and legs[origin.number, origin.rank]
        return leg if origin and leg and leg.ending and leg.ending.fun == origin.fun else None

    def enter(self, wave: list[Leg]) -> None:
        """Before it begins, so that a resumed sweep makes the same solves."""
        last, entries = max((each.number for each in self._manifest.entries), default=0), []
        for number, leg in enumerate(wave, start=last + 1):
            self._keys[leg], value = (number, 0), self._manifest.values[leg.place]
            start = None if leg.start is None else leg.start.tolist()
            followed = leg.origin and leg.origin.ending
            origin = (
                Origin(*self._keys[leg.origin], followed.fun) if leg.origin and followed else None
            )
            entries.append(Entry(number, value, start, origin))
            self._manifest.best.setdefault(value, number)
        self._manifest.waves.append(entries)

    def conclude(self, leg: Leg, ending: Ending) -> None:
        self._search.add(leg, ending)
        for rank, runner_up in enumerate(leg.runners_up, start=1):
            self._keys[runner_up] = self.number(leg), rank

    def save(self) -> None:
        for place, value in enumerate(self._manifest.values):
            if best := self._search.best(place):
                self._manifest.best[value] = self.number(best)
        self._manifest.write()

    def number(self, leg: Leg) -> int:
        return self._keys[leg][0]

    def run_dir(self, leg: Leg) -> Path:
        return self._manifest.run_dir(self.number(leg))

    def journal(self, leg: Leg) -> Journal:
        return self._manifest.journal(self.number(leg))

"""Every evaluation of a run, by point and by which repeat it is."""

import hashlib
import math
import warnings
from collections import deque
from collections.abc import Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from parmin.coordinator.spill import Spill
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.requests import Point

RECENT = 16_384
"""Fingerprints sent with a coarse task: 128 kB, and far more than a search can stray back to."""
MOST_BYTES = 16e6
"""Of the evaluations in memory. Older ones are seldom asked for again, and go to a file."""
OVERHEAD = 800
"""The bytes of an evaluation's Python objects, apart from the numbers in its arrays."""


def fingerprint(x: Array, repeat: int = 0) -> np.uint64:
    return np.frombuffer(_key(x, repeat), np.uint64)[0]


def _key(x: Array, repeat: int) -> bytes:
    """As good as the point's own bytes, which would double the memory of a large problem."""
    return hashlib.blake2b(x.tobytes(), digest_size=16, salt=repeat.to_bytes(8)).digest()


def _size(evaluation: Evaluation) -> int:
    held = chain(
        vars(evaluation).values(), evaluation.gradients.values(), evaluation.hessians.values()
    )
    return OVERHEAD + sum(each.nbytes for each in held if isinstance(each, np.ndarray))


class Cache:
    """What it gives back does not depend on `most_bytes`, which bounds only its memory."""

    def __init__(self, most_bytes: float = MOST_BYTES) -> None:
        self._newer: dict[bytes, Evaluation] = {}
        self._older = Spill()
        self._bytes, self._most_bytes = 0, most_bytes
        self._recent: deque[np.uint64] = deque(maxlen=RECENT)

    def __iter__(self) -> Iterator[Evaluation]:
        """In the order in which they were added."""
        return chain(self._older, self._newer.values())

    def __contains__(self, point: Point) -> bool:
        return self._has(_key(point.x, point.repeat))

    def __getitem__(self, point: Point) -> Evaluation:
        key = _key(point.x, point.repeat)
        return self._newer.get(key) or self._older[key]

    def get(self, x: Array) -> Evaluation | None:
        """The first evaluation of x."""
        point = Point(x, derivatives=False)
        return self[point] if point in self else None  # noqa: SIM401

    def add(self, evaluation: Evaluation, repeat: int = 0) -> None:
        if self._has(key := _key(evaluation.x, repeat)):
            return
        if self._bytes > self._most_bytes:
            self._make_room()
        self._newer[key] = evaluation
        self._bytes += _size(evaluation)
        self._recent.append(np.frombuffer(key, np.uint64)[0])

    def fingerprints(self) -> NDArray[np.uint64]:
        return np.array(self._recent, np.uint64)

    def _has(self, key: bytes) -> bool:
        return key in self._newer or key in self._older

    def _make_room(self) -> None:
        try:
            self._older.update(self._newer)
        except OSError as error:
            self._most_bytes = math.inf
            warnings.warn(
                f"evaluations cannot be moved to a temporary file ({error}), so memory will grow "
                "with the run; set TMPDIR to a directory that has room",
                RuntimeWarning,
                stacklevel=2,
            )
        else:
            self._newer, self._bytes = {}, 0

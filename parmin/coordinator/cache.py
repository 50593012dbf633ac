"""Every evaluation of a run, by point and by which repeat it is."""

import hashlib
from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.requests import Point

RECENT = 16_384
"""Fingerprints sent with a coarse task: 128 kB, and far more than a search can stray back to."""


def fingerprint(x: Array, repeat: int = 0) -> np.uint64:
    return np.frombuffer(_key(x, repeat), np.uint64)[0]


def _key(x: Array, repeat: int) -> bytes:
    """As good as the point's own bytes, which would double the memory of a large problem."""
    return hashlib.blake2b(x.tobytes(), digest_size=16, salt=repeat.to_bytes(8)).digest()


class Cache:
    def __init__(self) -> None:
        self._evaluations: dict[bytes, Evaluation] = {}
        self._recent: deque[np.uint64] = deque(maxlen=RECENT)

    def __iter__(self) -> Iterator[Evaluation]:
        return iter(self._evaluations.values())

    def __contains__(self, point: Point) -> bool:
        return _key(point.x, point.repeat) in self._evaluations

    def __getitem__(self, point: Point) -> Evaluation:
        return self._evaluations[_key(point.x, point.repeat)]

    def get(self, x: Array) -> Evaluation | None:
        """The first evaluation of x."""
        return self._evaluations.get(_key(x, 0))

    def add(self, evaluation: Evaluation, repeat: int = 0) -> None:
        if (key := _key(evaluation.x, repeat)) not in self._evaluations:
            self._evaluations[key] = evaluation
            self._recent.append(fingerprint(evaluation.x, repeat))

    def fingerprints(self) -> NDArray[np.uint64]:
        return np.array(self._recent, np.uint64)

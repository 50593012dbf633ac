"""Every evaluation of a run, by point."""

import hashlib
from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation

RECENT = 16_384
"""Fingerprints sent with a coarse task: 128 kB, and far more than a search can stray back to."""


def fingerprint(x: Array) -> np.uint64:
    return np.frombuffer(_key(x), np.uint64)[0]


def _key(x: Array) -> bytes:
    """As good as the point's own bytes, which would double the memory of a large problem."""
    return hashlib.blake2b(x.tobytes(), digest_size=16).digest()


class Cache:
    def __init__(self) -> None:
        self._evaluations: dict[bytes, Evaluation] = {}
        self._recent: deque[np.uint64] = deque(maxlen=RECENT)

    def __iter__(self) -> Iterator[Evaluation]:
        return iter(self._evaluations.values())

    def __contains__(self, x: Array) -> bool:
        return _key(x) in self._evaluations

    def __getitem__(self, x: Array) -> Evaluation:
        return self._evaluations[_key(x)]

    def get(self, x: Array) -> Evaluation | None:
        return self._evaluations.get(_key(x))

    def add(self, evaluation: Evaluation) -> None:
        if evaluation.x not in self:
            self._evaluations[_key(evaluation.x)] = evaluation
            self._recent.append(fingerprint(evaluation.x))

    def fingerprints(self) -> NDArray[np.uint64]:
        return np.array(self._recent, np.uint64)

"""The far end of a back end: holds the shared objects, and answers each order with one reply."""

import pickle
import sys
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

from parmin.backends.protocol import Done, Refusal, Task, perform
from parmin.backends.transport.pickling import attempt, unpack
from parmin.problem.errors import InputError


@dataclass(frozen=True)
class Greet:
    """The reply shows that the worker has started."""


@dataclass(frozen=True)
class Load:
    key: str
    payload: bytes
    path: list[str]
    """Where to look for modules that the worker would not find by itself."""


@dataclass(frozen=True)
class Drop:
    key: str


Order: TypeAlias = Greet | Load | Drop | Task


class Worker:
    def __init__(self) -> None:
        self._shared: dict[str, Any] = {}
        self._refusals: dict[str, InputError] = {}

    def answer(self, message: bytes) -> bytes:
        """From a pickled order to a reply for `outcome`."""
        reply = attempt(lambda: self._obey(pickle.loads(message)))
        with suppress(OSError, ValueError):
            sys.stdout.flush()  # What an objective printed is lost if its process is killed.
        return reply

    def _obey(self, order: Order) -> Done | None:
        match order:
            case Load(key, payload, path):
                sys.path += [entry for entry in path if entry not in sys.path]
                try:
                    self._shared[key] = unpack(payload)
                except InputError as refusal:
                    # Nobody waits for the reply of a worker that joins late. Its tasks will tell.
                    self._refusals[key] = refusal
                    raise
            case Drop(key):
                self._shared.pop(key, None)
                self._refusals.pop(key, None)
            case Task(key=key):
                if key in self._refusals:
                    raise Refusal.of(key, str(self._refusals[key])) from self._refusals[key]
                return perform(order, self._shared[key])
        return None

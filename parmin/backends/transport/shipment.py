"""Tasks for workers that parmin cannot address, and that may or may not be other processes."""

import pickle
import uuid
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeAlias

from parmin.backends.environment import usable_cores
from parmin.backends.protocol import Done, Task, perform
from parmin.backends.transport.pickling import attempt, dumps, outcome, pack, unpack
from parmin.problem.errors import InputError

LIGHT = 65_536
"""Bytes that are cheaper to send with every task than to be asked for now and then."""

_received: dict[str, Any] = {}
"""On a worker: the shared objects that it has loaded, by token."""


@dataclass(eq=False)
class Shipment:
    """A shared object, which is pickled only if a task that needs it is."""

    shared: Any
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @cached_property
    def payload(self) -> bytes:
        return pack(self.shared)


@dataclass(frozen=True)
class Missed:
    """The worker lacks the shared object, and the task came without it."""

    ticket: int


Reply: TypeAlias = Done | bytes
"""What calling a consignment returns, here or in another process."""


@dataclass(frozen=True, eq=False)
class Consignment:
    """A task as a callable. Any pickler can take it, and turns it into a call of `_arrive`."""

    task: Task
    shipment: Shipment
    laden: bool
    """Whether a heavy payload goes along."""
    live: Collection[str]
    """The tokens that are still in use. The worker drops the rest."""

    def __call__(self) -> Done:
        return perform(self.task, self.shipment.shared)

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            payload = self.shipment.payload
        except InputError as refusal:
            # Pools mangle an error in pickling, or hang on it, so it comes back as the reply.
            return partial, (bytes, dumps((None, refusal)))
        load = payload if self.laden or len(payload) <= LIGHT else None
        arrival = partial(_arrive, dumps(self.task), self.shipment.token, load, self.live)
        return partial, (attempt, arrival)


def read(reply: Reply) -> Done | Missed:
    return outcome(reply) if isinstance(reply, bytes) else reply


def pool_size(pool: object, n_workers: int | None) -> int:
    """Neither executors nor multiprocessing's pools make their size public."""
    for name in ("_max_workers", "_processes", "num_workers"):
        if isinstance(size := getattr(pool, name, None), int) and size > 0:
            return size
    return n_workers or usable_cores()


def _arrive(
    message: bytes, token: str, payload: bytes | None, live: Collection[str]
) -> Done | Missed:
    task: Task = pickle.loads(message)
    for stale in _received.keys() - live:
        _received.pop(stale, None)
    if token not in _received:
        if payload is None:
            return Missed(task.ticket)
        _received[token] = unpack(payload)
    return perform(task, _received[token])

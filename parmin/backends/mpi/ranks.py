"""The ranks of an MPI job: rank 0 leads, and the others serve it."""

import os
import pickle
import time
import traceback
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from parmin.backends.environment import NESTED, limited_threads, variables
from parmin.backends.mpi.interruption import Interruptions
from parmin.backends.mpi.launcher import end_job, end_job_on_error, find_launch
from parmin.backends.protocol import Backend, T
from parmin.backends.serial import SerialBackend
from parmin.backends.transport.pickling import dumps, outcome, portable
from parmin.backends.transport.pool import Pool
from parmin.backends.transport.worker import Worker
from parmin.problem.errors import InputError

if TYPE_CHECKING:
    from parmin.backends.mpi.link import Link

PATIENCE = 5.0
"""Seconds that an error on the head waits for busy ranks, before it ends the job instead."""

_STOP = b"stop"
"""Ends the running task, and stands for its reply."""

_FINISH = b"finish"
"""The next message is the head's outcome."""


def open_backend(workers: str, n_workers: int | None) -> Backend:
    if NESTED.keys() <= os.environ.keys():
        raise InputError('workers="mpi" cannot be used inside another solve; use workers=1')
    link = _join()
    return SerialBackend() if link is None else MpiBackend(link)


@cache
def _join() -> "Link | None":
    """Start MPI. There is no link if this is the only rank."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"MPI is not available ({str(error).splitlines()[0]}). On a cluster, load its MPI "
            "module; elsewhere, run `pip install mpich`"
        ) from error
    from parmin.backends.mpi.link import Link

    size = MPI.COMM_WORLD.size
    if (launch := find_launch()) and launch.size != size:
        raise InputError(
            f"the launcher started {launch.size} processes, but MPI joins only {size}, so each "
            f"would solve alone. Use the mpiexec that belongs to {MPI.get_vendor()[0]}, or give "
            "srun the matching --mpi=pmi2 or --mpi=pmix. For separate solves, use workers=1"
        )
    if size == 1:
        return None
    end_job_on_error()
    return Link()


class MpiBackend(Pool):
    def __init__(self, link: "Link") -> None:
        super().__init__()
        self._link, self._servers = link, range(1, link.size)
        self.n_workers, self.is_head = len(self._servers), link.rank == 0
        self.description = f"{self.n_workers} MPI rank{'s' * (self.n_workers > 1)}"

    def lead(self, work: Callable[[], T]) -> T:
        with variables(NESTED):
            if self._link.rank:
                result: T = outcome(_serve(self._link))
                return result
            try:
                result = work()
            except BaseException as error:
                self._finish(None, error)
                raise
            self._finish(result, None)
            return result

    def _finish(self, result: Any, error: BaseException | None) -> None:
        """Wait until no rank has an order, and then give them all the outcome."""
        for key in list(self._loads):
            self.withdraw(key)
        deadline = time.monotonic() + PATIENCE
        while busy := self._busy():
            self._exchange(PATIENCE / 10)
            if error is not None and time.monotonic() > deadline:
                traceback.print_exception(error)
                end_job(f"ranks {busy} are busy and cannot be told of this error; ending the job")
        ending = result, None if error is None else portable(error, "rank 0")
        try:
            # By reference, so that each rank gets the class that its own `except` clause names.
            message = pickle.dumps(ending)
        except Exception:
            message = dumps(ending)
        for rank in self._servers:
            self._link.send(rank, _FINISH)
            self._link.send(rank, message)
        self._link.flush()

    def _recruit(self) -> range:
        return range(0) if self._slots else self._servers

    def _send(self, worker: int, message: bytes) -> None:
        self._link.send(worker, message)

    def _receive(self, timeout: float) -> Iterator[tuple[int, bytes]]:
        while self._link.has_message(timeout):
            yield self._link.receive()
            timeout = 0

    def _stop(self, worker: int) -> bool:
        self._link.send(worker, _STOP)
        return True


def _serve(link: "Link") -> bytes:
    """Answer the head's orders until it sends its outcome."""
    worker = Worker()

    def is_stopped() -> bool:
        # While an order is out, the only thing that the head sends is the word to stop.
        return link.has_threads and link.has_message()

    with limited_threads(), Interruptions(is_stopped) as interruptions:
        while (message := link.receive()[1]) != _FINISH:
            if message != _STOP:
                reply = interruptions.call(partial(worker.answer, message))
                link.send(0, reply or _STOP)
        return link.receive()[1]

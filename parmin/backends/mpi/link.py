"""Messages between ranks, on parmin's own communicator. Waiting sleeps, where MPI would spin."""

import atexit
import math
import time
from collections.abc import Callable

from mpi4py import MPI

from parmin.backends.mpi.launcher import end_job

PROBES = 10
"""A probe only advances MPI by one step, so a message that has arrived may take several to show."""

LAG = 0.005
"""A wait overruns by at most this share of its length, within the limits below."""

SHORTEST_SLEEP, LONGEST_SLEEP = 0.002, 0.02

_LEAVING = b""


class Link:
    """Every rank makes one, at the same point of its script, and keeps it until it exits."""

    def __init__(self) -> None:
        self._comm, request = MPI.COMM_WORLD.Idup()
        _poll(request.Test)
        self.rank, self.size = self._comm.rank, self._comm.size
        self.has_threads = MPI.Query_thread() == MPI.THREAD_MULTIPLE
        self._sending: list[MPI.Request] = []
        atexit.register(self._leave)

    def send(self, rank: int, message: bytes) -> None:
        """Start a message on its way. It moves while this rank receives or flushes."""
        self._sending.append(self._comm.Isend(message, rank))

    def flush(self, timeout: float = math.inf) -> None:
        _poll(self._all_sent, timeout)

    def has_message(self, timeout: float = 0.0) -> bool:
        return _poll(self._comm.Iprobe, timeout)

    def receive(self) -> tuple[int, bytes]:
        """The sender of the next message, and the message."""
        self._all_sent()
        self.has_message(math.inf)
        status = MPI.Status()
        handle = self._comm.Mprobe(status=status)
        message = bytearray(status.Get_count())
        handle.Recv(message)
        if message == _LEAVING:
            end_job(
                f"rank {status.source} has exited while rank {self.rank} waits for it; every rank "
                "must make the same calls of minimize"
            )
        return status.source, bytes(message)

    def _all_sent(self) -> bool:
        if MPI.Request.Testall(self._sending):
            self._sending.clear()
        return not self._sending

    def _leave(self) -> None:
        """Tell any rank that may come to wait for this one. `sys.exit` passes no other hook."""
        if not MPI.Is_finalized():
            for rank in range(1, self.size) if self.rank == 0 else [0]:
                self.send(rank, _LEAVING)
            self.flush(timeout=1.0)


def _poll(check: Callable[[], bool], timeout: float = math.inf) -> bool:
    """Whether `check` comes true before the time is up."""
    started = time.monotonic()
    while True:
        if any(check() for _ in range(PROBES)):
            return True
        waited = time.monotonic() - started
        if waited >= timeout:
            return False
        time.sleep(min(max(LAG * waited, SHORTEST_SLEEP), LONGEST_SLEEP))

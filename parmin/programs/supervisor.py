"""A script that runs one program, and sees that nothing it started is left behind.

    python supervisor.py STDOUT STDERR PROGRAM [ARGUMENT ...]

It ends the program when its own standard input closes, which it does however the worker dies.
It prints the program's exit status, or why it could not start. It runs for every evaluation, so
it imports little, and nothing of parmin.
"""

import os
import signal
import sys
import threading
from contextlib import suppress

PR_SET_CHILD_SUBREAPER = 36


def supervise(stdout: str, stderr: str, *command: str) -> int:
    if sys.platform == "linux":
        import ctypes

        # Orphans then become this process's children, even those that made their own session.
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    writing = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
    program = os.posix_spawnp(
        command[0],
        command,
        os.environ,
        file_actions=[
            (os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0),
            (os.POSIX_SPAWN_OPEN, 1, stdout, writing, 0o666),
            (os.POSIX_SPAWN_OPEN, 2, stderr, writing, 0o666),
        ],
        setpgroup=0,
        setsigdef=(signal.SIGPIPE, signal.SIGXFSZ),  # Python ignores these.
    )
    signal.signal(signal.SIGTERM, lambda number, frame: _kill(program))
    threading.Thread(target=_watch, args=(program,), daemon=True).start()
    ended = None
    while ended != program:
        ended, status = os.wait()
    _kill(-program)
    _kill_orphans()
    return os.waitstatus_to_exitcode(status)


def _watch(program: int) -> None:
    os.read(0, 1)
    _kill(program)


def _kill(pid: int) -> bool:
    try:
        os.kill(pid, signal.SIGKILL)
    except (ProcessLookupError, PermissionError):
        return False
    return True


def _kill_orphans() -> None:
    """A generation at a time: the children of each one killed are handed to this process."""
    with suppress(ChildProcessError):
        os.waitpid(-1, os.WNOHANG)  # Usually there are none, and this saves the search.
        while killed := list(filter(_kill, _children())):
            for pid in killed:
                os.waitpid(pid, 0)


def _children() -> list[int]:
    children = []
    for pid in filter(str.isdigit, os.listdir("/proc")):  # noqa: PTH208
        with suppress(OSError, IndexError), open(f"/proc/{pid}/stat", "rb") as file:  # noqa: PTH123
            if int(file.read().rpartition(b")")[2].split()[1]) == os.getpid():
                children.append(int(pid))
    return children


if __name__ == "__main__":
    try:
        report = str(supervise(*sys.argv[1:]))
    except OSError as error:
        report = str(error.strerror)
    with suppress(BrokenPipeError):
        os.write(1, report.encode())

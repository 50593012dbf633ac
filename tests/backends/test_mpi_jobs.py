"""Real MPI jobs. None may hang, whatever goes wrong and wherever."""

import signal

import pytest
from backend_support import FOREVER, passes, run_script

PRELUDE = """
        from parmin.backends.mpi.launcher import find_launch

        rank = find_launch().rank

        def solve(fun=lambda x: (x[0] - 3) ** 2, **keywords):
            return parmin.minimize(fun, [1.0], progress=False, **keywords)

        def fail(*arguments):
            raise ValueError("the mesh is tangled")

        def say(*words):
            sys.stdout.write(" ".join(map(str, words)) + "\\n")
            sys.stdout.flush()
"""


def test_solves_follow_each_other_and_errors_are_caught_on_every_rank(tmp_path):
    source = f"""
        import threading
        from mpi4py import MPI

        class ModelError(Exception):
            pass

        def raise_own(x):
            if x[0] == 1:
                raise ModelError
            return 0.0

        def caught(kind, fun, **keywords):
            try:
                solve(fun, **keywords)
            except kind:
                return True

        mine = MPI.COMM_WORLD.isend("mine", (rank + 1) % 3)
        first = solve()
        assert caught(ModelError, raise_own)
        assert caught(parmin.InputError, max, args=threading.Lock())
        stuck = solve(lambda x: time.sleep(0 if x[0] == 1 else {FOREVER}) or 5.0, max_time=0.5)
        second = solve(lambda x: (x[0] + 2) ** 2, workers="mpi")
        alone = solve(lambda x: (x[0] - rank) ** 2, workers=1)
        assert abs(alone.x[0] - rank) < 1e-3
        assert MPI.COMM_WORLD.recv() == "mine"
        mine.wait()
        say(first.x.round(3), stuck.status.name, second.x.round(3))
    """
    assert passes(tmp_path, PRELUDE + source, ranks=3) == "[3.] BUDGET [-2.]\n" * 3


def test_ranks_load_once_limit_threads_and_wait_without_spinning(tmp_path):
    source = """
        from pathlib import Path
        import threadpoolctl
        from backend_support import Counted, on_each_worker, run

        def threads(shared=None):
            return max([1] + [pool["num_threads"] for pool in threadpoolctl.threadpool_info()])

        def work():
            counted = Counted(Path("log"), 100_000_000)
            backend.share("key", counted)
            assert on_each_worker(backend, "key", threads, Path()) == [1, 1]
            nested = lambda shared: parmin.backends.open_backend("auto").description
            assert on_each_worker(backend, "key", nested, Path()) == ["this process"] * 2
            assert len(counted.loaders()) == len(set(counted.loaders())) == 2

        def idle():
            backend.share("key", None)
            run(backend, "key", lambda shared, seconds: time.sleep(seconds), [2])

        before = threads()
        backend = parmin.backends.open_backend("auto")
        backend.lead(work)
        backend, started = parmin.backends.open_backend("auto"), time.process_time()
        backend.lead(idle)
        assert time.process_time() - started < 0.5, "a spinning rank would take over a second"
        assert threads() == before
        say(parmin.backends.is_head())
    """
    said = passes(tmp_path, PRELUDE + source, ranks=3)
    assert sorted(said.split()) == ["False", "False", "True"]


ERRORS = {
    "at the start point": "solve(fail)",
    "in a callback": "solve(callback=fail)",
    "on the head, before": "rank or fail(); solve()",
    "on a serving rank, before": "rank and fail(); solve()",
    "while the others are far from a solve": f"""
        parmin.backends.mpi.launcher.GATHERING = 1
        rank or fail()
        time.sleep({FOREVER})
    """,
    "on the head, between": "solve(); rank or fail(); solve()",
    "on a serving rank, between": "solve(); rank and fail(); solve()",
    "on a serving rank, after": "solve(); rank and fail()",
    "with a rank stuck in compiled code": f"""
        import ctypes, signal
        import parmin.backends.mpi.ranks
        from backend_support import tasks, wait_until

        def freeze(shared, argument):
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            open("frozen", "w").close()
            ctypes.PyDLL(None).sleep({FOREVER})

        def work():
            backend.share("key", None)
            backend.submit(tasks("key", freeze, [0]))
            wait_until(lambda: os.path.exists("frozen"))
            fail()

        parmin.backends.mpi.ranks.PATIENCE = 0.2
        backend = parmin.backends.open_backend("mpi")
        backend.lead(work)
    """,
}


@pytest.mark.parametrize("where", ERRORS)
def test_an_error_ends_the_job_with_its_traceback(tmp_path, where):
    ended = run_script(tmp_path, f"{PRELUDE}\n        {ERRORS[where]}", ranks=2)
    assert ended.returncode != 0
    assert "in fail" in ended.stderr
    assert "ValueError: the mesh is tangled" in ended.stderr


@pytest.mark.parametrize("leaver", [0, 1])
def test_a_rank_that_exits_early_ends_the_job(tmp_path, leaver):
    source = f"        solve(); rank == {leaver} and sys.exit(); solve()"
    ended = run_script(tmp_path, PRELUDE + source, ranks=2)
    assert ended.returncode != 0
    assert f"rank {leaver} has exited" in ended.stderr


def test_a_crash_ends_the_job(tmp_path):
    source = f"        solve(lambda x: os.kill(os.getpid(), {signal.SIGKILL:d}))"
    assert run_script(tmp_path, PRELUDE + source, ranks=2).returncode != 0


@pytest.mark.parametrize("ranks", [0, 1])
def test_one_rank_evaluates_in_process(tmp_path, ranks):
    source = """
        pids = set()
        fun = lambda x: pids.add(os.getpid()) or x @ x
        parmin.minimize(fun, [1.0], workers="mpi", progress=False)
        print(pids == {os.getpid()})
    """
    assert passes(tmp_path, source, ranks) == "True\n"


def test_a_count_under_a_launcher_gives_each_rank_its_own_workers(tmp_path):
    source = """
        def fun(x):
            from mpi4py import MPI
            return MPI.COMM_WORLD.size

        say(solve(fun, workers=2, max_evaluations=1).fun)
    """
    ended = run_script(tmp_path, PRELUDE + source, ranks=2)
    assert (ended.returncode, ended.stdout) == (0, "1.0\n1.0\n")
    assert ended.stderr.count("solves by itself") == 1


@pytest.mark.parametrize(
    ("variables", "remedy"),
    [
        ({"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "3"}, "started 3 processes"),
        ({"MPI4PY_LIBMPI": "no-such-library.so"}, "pip install mpich"),
    ],
)
def test_a_broken_installation_is_explained(tmp_path, variables, remedy):
    source = """
        try:
            parmin.minimize(sum, [1.0], workers="mpi")
        except parmin.InputError as error:
            print(error)
    """
    assert remedy in passes(tmp_path, source, **variables)

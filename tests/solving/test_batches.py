"""Many solves at once: several starts, ladders, `minimize_many` and `Coordinator`."""

import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed

import numpy as np
import pytest
from known_problems import HOCK_SCHITTKOWSKI, LOOPS, PLAIN, A, Watched, rosenbrock, solve
from numpy.testing import assert_allclose

import parmin
from parmin import InputError, Status


def two_wells(x):
    return (x[0] ** 2 - 1) ** 2 + 0.2 * x[0] + (x[1] - 0.5) ** 2


def shifted(x, centre=1.0):
    return np.sum((x - centre) ** 2 + (x - centre) ** 4)


@pytest.mark.parametrize("grain", ["auto", "subproblem"])
@pytest.mark.parametrize("bounds", [None, [(-2, 2)] * 2])
def test_several_starts_find_the_distinct_minima(grain, bounds):
    fun = Watched(two_wells, workers=8)
    result = solve(fun, [1.2, 1], bounds=bounds, starts=8, grain=grain, workers=fun.map)

    assert result.success
    assert_allclose([each.x[0] for each in result.minima], [-1.024120, 0.973994], atol=1e-5)
    assert sum(each.count for each in result.minima) == 8
    assert result.fun == result.minima[0].fun
    assert result.history[0].x.tolist() == [1.2, 1]
    assert (max(fun.tasks) > 1) == (grain == "subproblem")
    assert fun.repeats == 0
    assert result.nfev > (3 if grain == "subproblem" else 5) * result.nrounds


def test_the_seed_alone_decides_the_starts():
    runs = [solve(two_wells, [1.2, 1], starts=3, seed=seed) for seed in (1, 1, 2)]
    assert runs[0].x.tobytes() == runs[1].x.tobytes() != runs[2].x.tobytes()


def test_starts_that_fail_do_not_cost_the_others():
    result = solve(
        lambda x: two_wells(x) if x[0] > 0.5 else np.nan, [1.2, 1], bounds=[(-9, 2)] * 2, starts=6
    )
    assert result.success
    assert len(result.minima) == 1


@pytest.mark.parametrize("method", LOOPS)
def test_a_ladder_takes_fewer_iterations_of_the_plain_loop(method):
    options = {**PLAIN, "beta": 0.05} if method == "centers" else PLAIN
    options = {**options, "weights": 10} if method == "morrison" else options
    plain, ladder = (
        A.solve(method=method, options={**options, "ladder": k}, n_workers=24) for k in (1, 3)
    )
    assert ladder.success
    assert ladder.nit < plain.nit


def test_the_rungs_of_a_ladder_can_be_tasks():
    fun = Watched(HOCK_SCHITTKOWSKI["14"].fun, workers=3)
    result = solve(
        fun,
        [2, 2],
        method="multipliers",
        options={"ladder": 3},
        grain="subproblem",
        workers=fun.map,
        n_workers=3,
    )
    assert result.success
    assert max(fun.tasks) > 2
    assert fun.repeats == 0


def test_many_problems_share_rounds_and_come_back_in_order():
    calls = []

    def counting_map(task, items):
        calls.append(len(items))
        return [task(item) for item in items]

    problems = [{"x0": [0, 3], "args": (centre,)} for centre in range(1, 5)]
    results = parmin.minimize_many(problems, fun=shifted, workers=counting_map, n_workers=16)
    alone = [solve(shifted, **problem, n_workers=4) for problem in problems]

    assert [result.x.tobytes() for result in results] == [each.x.tobytes() for each in alone]
    assert len(calls) < sum(each.nrounds for each in alone) / 2


def test_one_problem_that_raises_does_not_cost_the_others():
    problems = [{"fun": shifted}, {"fun": lambda x: 1 / 0}, {"fun": rosenbrock}]
    first, broken, last = parmin.minimize_many(problems, x0=[0.5, 0.5], workers=2)
    assert first.success
    assert last.success
    assert (broken.success, broken.status) == (False, Status.FAILED)
    assert isinstance(broken.error, ZeroDivisionError)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"x0": 1, "bound": []}, "did you mean 'bounds'"),
        ({}, "x0"),
        ({"x0": 1, "workers": 2}, "shared"),
        (3, "dict"),
    ],
)
def test_a_mistake_in_one_problem_is_raised_before_any_runs(problem, message):
    fun = Watched(shifted)
    with pytest.raises(InputError, match=rf"problems\[1\].*{message}"):
        parmin.minimize_many([{"x0": 1}, problem], fun=fun, workers=1)
    assert not fun.points


def test_a_coordinator_serves_many_solves_as_if_each_were_alone():
    with parmin.Coordinator(workers=2) as coordinator:
        futures = {coordinator.submit(shifted, [0, 3], (centre,)): centre for centre in (1, 2, 4)}
        broken = coordinator.submit(lambda x: 1 / 0, [1])
        assert coordinator.minimize(A.fun, A.x0, method="sumt").success
        for future in as_completed(futures):
            alone = solve(shifted, [0, 3], args=(futures[future],), n_workers=2)
            assert future.result().x.tobytes() == alone.x.tobytes()
        last = coordinator.submit(shifted, [5])
    assert isinstance(broken.exception(), ZeroDivisionError)
    assert last.done()
    with pytest.raises(RuntimeError, match="closed"):
        coordinator.submit(shifted, [5])


def test_submitted_solves_run_at_the_same_time():
    meeting = threading.Barrier(2, timeout=60)

    def waits_for_the_other(x):
        if x[0] == 3:
            meeting.wait()
        return shifted(x)

    with ThreadPoolExecutor(2) as threads, parmin.Coordinator(threads) as coordinator:
        futures = [coordinator.submit(waits_for_the_other, [3], n_workers=1) for _ in range(2)]
    assert all(future.result().success for future in futures)


def test_an_exception_in_the_block_gives_up_the_solves():
    released = threading.Event()
    with ThreadPoolExecutor(1) as threads:
        with pytest.raises(KeyError), parmin.Coordinator(threads) as coordinator:
            future = coordinator.submit(lambda x: released.wait(60), [1])
            raise KeyError
        released.set()
    assert isinstance(future.exception(), CancelledError)

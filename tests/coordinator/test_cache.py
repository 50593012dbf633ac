"""The cache gives back the same, whether an evaluation is in memory or in its file."""

import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import rosen

import parmin
from parmin.coordinator.cache import Cache
from parmin.problem.evaluation import Block, Evaluation, Failure, Layout
from parmin.problem.requests import Point

LAYOUT = Layout((Block("stress", 2),))


def numbered(number, residuals=3):
    random = np.random.default_rng(number)
    x, values, gradient = random.normal(size=(3, 3))
    return Evaluation(
        x, values, LAYOUT, gradients={0: gradient}, residuals=random.normal(size=residuals)
    )


def filled(count, most_bytes=5000, residuals=3):
    cache = Cache(most_bytes)
    for number in range(count):
        cache.add(numbered(number, residuals))
    return cache


def test_evaluations_come_back_bit_for_bit_and_in_order():
    cache = filled(50)
    cache.add(replace(numbered(0), values=np.zeros(3)))  # The first answer stands.
    for number, found in zip(range(50), cache, strict=True):
        given = numbered(number)
        assert found is cache.get(given.x) and found.layout is LAYOUT
        for name in ("x", "values", "residuals"):
            assert_array_equal(getattr(found, name), getattr(given, name))
        assert_array_equal(found.gradients[0], given.gradients[0])
    assert cache.get(numbered(50).x) is None
    with pytest.raises(KeyError):
        cache[Point(numbered(0).x, False, repeat=1)]


def test_one_that_is_still_held_keeps_its_identity():
    cache, held = Cache(0), numbered(0)
    for evaluation in (held, numbered(1), numbered(2)):
        cache.add(evaluation)
    assert cache.get(held.x) is held


def test_a_failure_keeps_an_exception_of_a_local_class():
    class MeshError(Exception):
        pass

    cache = Cache(0)
    cache.add(Evaluation.failed(np.zeros(3), Failure.from_exception(MeshError("folded"))))
    cache.add(numbered(1))
    assert isinstance(cache.get(np.zeros(3)).failure.error, MeshError)


def test_memory_is_bounded_by_bytes():
    filled(20)  # So that imports are not counted.
    tracemalloc.start()
    try:
        cache = filled(100, most_bytes=1e6, residuals=20_000)  # 16 MB in all.
        assert sum(each.ok for each in cache) == 100
        assert tracemalloc.get_traced_memory()[1] < 3e6
    finally:
        tracemalloc.stop()


def test_without_a_file_all_stays_in_memory(monkeypatch):
    monkeypatch.setitem(sys.modules, "sqlite3", None)
    with pytest.warns(RuntimeWarning, match="TMPDIR") as caught:
        cache = filled(50)
    assert len(caught) == 1 and len(list(cache)) == 50


@pytest.mark.parametrize(
    "keywords", [{}, {"max_rounds": 12}, {"method": "chazan-miranker", "grain": "line-search"}]
)
def test_a_run_is_the_same_with_nothing_kept_in_memory(monkeypatch, keywords):
    def solve():
        result = parmin.minimize(rosen, [-1.2, 1], workers=map, n_workers=4, **keywords)
        return result.x.tolist(), result.nfev, result.nrounds, result.message

    usual = solve()
    monkeypatch.setattr(Cache.__init__, "__defaults__", (0,))
    assert solve() == usual

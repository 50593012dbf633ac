"""Further evaluations of one point are really run, counted, journalled and replayed."""

from functools import partial

import numpy as np
import pytest

import parmin
from parmin import InputError, Status
from parmin.coordinator.journal.reader import read_journal
from parmin.problem.method import Method
from parmin.problem.requests import evaluate, evaluate_again, filtered, merge
from parmin.problem.results import Verdict

pytestmark = pytest.mark.filterwarnings("ignore:this result comes")


class Dice:
    def __init__(self, seed, draw=np.random.Generator.normal, offset=0.0):
        self.calls, self.random, self.draw = 0, np.random.default_rng(seed), draw
        self.offset = [offset]

    def __call__(self, x):
        self.calls += 1
        return self.offset[0] + self.draw(self.random)


def samples(x, numbers):
    first = yield from evaluate([x])
    again = yield from filtered(evaluate_again(x, numbers), list)
    return [each.fun for each in first + again]


@pytest.fixture
def sample(monkeypatch):
    """Solves with a method that samples two points, and returns the result and the samples."""
    seen = []

    def steps(plan):
        searches = [partial(samples, plan.start + k, [0, 1, 2, 1]) for k in (0, 1)]
        seen[:] = yield from plan.run_all(searches, "line-search")
        seen.extend((yield from merge([samples(plan.start, range(1, 60))])))
        return Verdict(Status.STALLED, "Sampled.")

    monkeypatch.setattr("parmin.api.choose_method", lambda *_, **__: Method("sampling", steps))

    def solve(fun, **keywords):
        return parmin.minimize(fun, [1.0], workers=1, n_workers=4, **keywords), list(seen)

    return solve


@pytest.mark.parametrize("keywords", [{}, {"grain": "line-search"}, {"scale": [5.0]}], ids=str)
def test_each_repeat_is_run_once_and_replayed(sample, tmp_path, keywords):
    result, seen = sample(dice := Dice(0), run_dir=tmp_path, **keywords)
    here, there, many = seen
    assert result.nfev == dice.calls == len({*here, *there, *many}) == 63
    assert here == [many[0], many[0], many[1], many[2], many[1]]
    repeats = sorted(entry.repeat for entry in read_journal(tmp_path).entries)
    assert repeats == sorted([0, 1, 2, *range(60)])
    assert sample(other := Dice(1), run_dir=tmp_path, **keywords)[1] == seen
    assert other.calls == 0


def rare_win(random):
    return -float(random.random() < 0.1)


@pytest.mark.parametrize("draw", [np.random.Generator.standard_cauchy, rare_win])
def test_a_random_function_resumes_although_its_best_value_was_luck(sample, tmp_path, draw):
    for seed in range(5):
        sample(Dice(seed, draw), run_dir=tmp_path / str(seed), max_evaluations=50)
        assert sample(Dice(seed + 5, draw), run_dir=tmp_path / str(seed))[0].nfev == 63


def test_another_random_function_is_still_refused(sample, tmp_path):
    sample(Dice(0), run_dir=tmp_path, max_evaluations=50)
    with pytest.raises(InputError, match="another problem"):
        sample(Dice(0, offset=1000.0), run_dir=tmp_path)

"""Small trade-offs whose fronts are known."""

import numpy as np

import parmin

BOX = [(-2, 3), (-2, 3)]


def traced(fun, x0=(2.0, -1.0), bounds=BOX, points=6, n_workers=8, **keywords):
    keywords = {"workers": map, "max_rounds": 150} | keywords
    return parmin.pareto(fun, x0, bounds=bounds, points=points, n_workers=n_workers, **keywords)


def wells(x):
    """Along the diagonal from 0 to 1, where the roots of the two objectives sum to sqrt(n)."""
    return {"fun": [x @ x, (x - 1) @ (x - 1)]}


def off_wells(front):
    """How far the designs lie beyond that front, in its range."""
    n = front.x.shape[1]
    first, second = front.fun.T / n
    t = (first - second + 1) / 2
    return np.max(first - t**2)


def assert_is_a_front(front, fun):
    """What holds of any result, however its run has ended."""
    for x, objectives in zip(front.x, front.fun, strict=True):
        given = fun(x)
        assert np.array_equal(given["fun"], objectives)
        assert np.all(np.array(given.get("ineq", 0)) >= -1e-6)
        assert np.all(np.abs(given.get("eq", 0)) <= 1e-6)
    assert np.all(np.diff(front.fun[:, 0]) >= 0)
    assert np.all(front.fun[:, None] <= front.fun, axis=2).sum() == len(front.fun)
    assert front.checked.all() or not front.success


class Counted:
    def __init__(self, fun):
        self.fun, self.points = fun, []

    def __call__(self, x, *args):
        self.points.append(x.copy())
        return self.fun(x, *args)

"""The back end decides where points are evaluated, and nothing else."""

import pytest
from backend_support import passes

SOURCE = """
    def make_model(target):
        def model(x):
            open(f"{{grain}}-{{os.getpid()}}.pid", "w").close()
            return (x - target) @ (x - target) + x[0] * x[1]

        return model

    for grain in ("evaluation", "line-search"):
        result = parmin.minimize(
            make_model(np.array([2.0, 1.0, -1.0])),
            [0.5, 0.5, 0.5],
            bounds=[(-3, 3)] * 3,
            constraints=[
                {{"type": "ineq", "fun": lambda x: 2 - x @ x}},
                {{"type": "eq", "fun": lambda x: x.sum() - 1}},
            ],
            method="multipliers",
            inner="chazan-miranker",
            workers={workers!r},
            n_workers=3,
            grain=grain,
            tol=1e-3,
            progress=False,
        )
        if parmin.backends.is_head():
            print(result.success, result.x.tobytes().hex(), result.nfev, result.nrounds)

    model, box = make_model(np.array([2.0, 1.0])), [(-3, 3)] * 2
    keywords = dict(workers={workers!r}, n_workers=6, max_rounds=20, progress=False)
    result = parmin.minimize(model, [0.5, 0.5], bounds=box, starts="auto", **keywords)
    if parmin.backends.is_head():
        print(result.success, result.x.tobytes().hex(), result.nfev, result.nrounds)

    front = parmin.pareto(lambda x: [model(x), x @ x], [0, 0], bounds=box, points=3, **keywords)
    if parmin.backends.is_head():
        print(front.success, front.x.tobytes().hex(), front.nfev, front.nrounds)
"""


@pytest.fixture(scope="module")
def in_process(tmp_path_factory):
    return passes(tmp_path_factory.mktemp("serial"), SOURCE.format(workers=1))


@pytest.mark.parametrize(("workers", "ranks"), [(3, 0), ("dask", 0), ("auto", 3)])
def test_the_same_x_bit_for_bit(in_process, tmp_path, workers, ranks):
    assert in_process.count("True") == 4
    assert passes(tmp_path, SOURCE.format(workers=workers), ranks) == in_process
    for grain in ("evaluation", "line-search"):
        assert len(list(tmp_path.glob(f"{grain}-*.pid"))) >= 2

"""Residuals on their way from the user's function through the journal."""

import numpy as np
import pytest

import parmin
from parmin.coordinator.journal.reader import read_journal
from parmin.problem.loss import Loss
from parmin.problem.problem import build_problem

R = np.array([0.5, -3.0, 2.0])


@pytest.mark.parametrize(
    ("loss", "value"), [("squares", 13.25), ("absolute", 5.5), ("max", 3.0), ("huber", 8.25)]
)
def test_the_objective_is_the_loss_plus_fun_and_its_gradient_follows_the_chain_rule(loss, value):
    matrix = np.arange(6.0).reshape(3, 2)
    simulation = build_problem(
        lambda x: {"residuals": R + matrix @ x, "fun": 1 + 4 * x[0]},
        [0.0, 0.0],
        jac=lambda x: {"residuals": matrix, "fun": [4, 0]},
        loss=loss,
    ).simulation
    evaluation = simulation(np.zeros(2), derivatives=True)
    assert (evaluation.fun, evaluation.addend) == (value + 1, 1)
    differences = [(simulation(h).fun - simulation(-h).fun) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert evaluation.gradients[0] == pytest.approx(differences)
    assert Loss(loss).of(evaluation.residuals) == value


def test_jac_may_name_its_blocks_as_fun_does():
    evaluation = build_problem(
        lambda x: {"residuals": {"a": R * x, "b": 5 * x}},
        [1.0],
        jac=lambda x: {"residuals": {"b": 5, "a": R}},
    ).simulation(np.ones(1), derivatives=True)
    assert evaluation.residual_jacobian.ravel().tolist() == [*R, 5]


def test_a_residual_that_is_nan_is_named():
    simulation = build_problem(lambda x: {"residuals": {"a": R, "b": [1, np.nan]}}, [0]).simulation
    assert simulation(np.zeros(1)).failure.reason == "b[1] is NaN"


@pytest.mark.parametrize(
    ("returned", "loss", "complaint"),
    [
        (1.0, "max", "needs residuals"),
        ({"residuals": []}, "squares", "there are 0 residuals"),
        ({"residual": R}, "squares", "did you mean 'residuals'"),
        ({"residuals": R}, "square", "did you mean 'squares'"),
    ],
)
def test_bad_input_is_named(returned, loss, complaint):
    with pytest.raises(parmin.InputError, match=complaint):
        parmin.minimize(lambda x: returned, [0.0], loss=loss, workers=1)


def test_a_fit_resumes_from_its_journal_and_serves_another_loss(tmp_path):
    calls = []

    def fun(x):
        calls.append(x.tobytes())
        return {"residuals": {"near": R - x[0], "far": np.arange(200.0) / 100 - x[0]}, "fun": 2.0}

    keywords = {"workers": 1, "run_dir": tmp_path}
    parmin.minimize(fun, [0.0], max_evaluations=3, **keywords)
    resumed = parmin.minimize(fun, [0.0], **keywords)
    assert len(calls) == len(set(calls)) + 1  # The spot check.
    whole = parmin.minimize(fun, [0.0], workers=1)
    assert (resumed.x, resumed.nfev) == (whole.x, whole.nfev)
    first = read_journal(tmp_path).entries[0].evaluation
    assert (first.residuals[:3].tolist(), first.addend) == (R.tolist(), 2.0)

    with pytest.raises(parmin.InputError, match=r"its loss is 'squares', not 'huber'.*--reuse"):
        parmin.minimize(fun, [0.0], loss="huber", **keywords)
    robust = parmin.minimize(fun, [0.0], loss="huber", workers=1, reuse=tmp_path)
    assert robust.success
    assert robust.fun == Loss.HUBER.of(robust.residuals) + 2

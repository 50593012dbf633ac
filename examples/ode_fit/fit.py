"""Fit the four rates of a predator-prey model to counts of both species.

Each evaluation integrates the model with an adaptive step, whose error is noise to the optimizer.
The counts are made here from known rates, with 2% of scatter, so that the fit can be checked.
"""

import numpy as np
from scipy.integrate import solve_ivp

import parmin

TIMES = np.linspace(0, 12, 25)
FIRST_COUNTS = (30.0, 4.0)
TRUE_RATES = np.array([0.55, 0.028, 0.80, 0.024])


def populations(rates):
    growth, predation, death, feeding = rates

    def change(time, counts):
        prey, predators = counts
        return (growth - predation * predators) * prey, (feeding * prey - death) * predators

    return solve_ivp(change, TIMES[[0, -1]], FIRST_COUNTS, t_eval=TIMES, rtol=1e-7, atol=1e-9).y


def misfit(rates, counts):
    return np.mean(np.log(populations(rates) / counts) ** 2)


def observed_counts():
    exact = populations(TRUE_RATES)
    return exact * np.random.default_rng(0).lognormal(0, 0.02, exact.shape)


def fit(**keywords):
    bounds = [(0.1, 2), (0.005, 0.1), (0.1, 2), (0.005, 0.1)]
    return parmin.minimize(
        misfit, [0.7, 0.04, 0.6, 0.02], args=(observed_counts(),), bounds=bounds, **keywords
    )


if __name__ == "__main__":
    result = fit()
    print(result.message)
    for name, found, true in zip(
        ("growth", "predation", "death", "feeding"), result.x, TRUE_RATES, strict=True
    ):
        print(f"{name:10} {found:.4f}  (made with {true})")

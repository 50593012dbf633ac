"""A predator-prey model. Its integrator takes adaptive steps, whose error is noise to parmin."""

import numpy as np
from scipy.integrate import solve_ivp

YEARS = np.linspace(0, 12, 25)
"""Those of the rows of counts.csv."""

FIRST_COUNTS = 30.0, 4.0


def simulate(growth, predation, death, feeding):
    def change(year, counts):
        prey, predators = counts
        return (growth - predation * predators) * prey, (feeding * prey - death) * predators

    solution = solve_ivp(change, YEARS[[0, -1]], FIRST_COUNTS, t_eval=YEARS, rtol=1e-7, atol=1e-9)
    return {"prey": solution.y[0], "predators": solution.y[1]}

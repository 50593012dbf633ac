"""What the stress limit costs: the lightest truss for each of several, solved side by side."""

import numpy as np
from truss import analyze

import parmin

STRESS_LIMITS = (15e3, 20e3, 25e3, 30e3)
DISPLACEMENT_LIMIT = 2.0


def design(areas, stress_limit):
    outputs = analyze(areas)
    limits = {"stress": stress_limit, "displacement": DISPLACEMENT_LIMIT}
    margins = {name: limit + np.outer([-1, 1], outputs[name]) for name, limit in limits.items()}
    return {"fun": outputs["weight"], "ineq": margins}


def sweep(**keywords):
    problems = [{"args": (limit,)} for limit in STRESS_LIMITS]
    common = {"fun": design, "x0": np.full(10, 10.0), "bounds": [(0.1, 40)] * 10}
    # The truss has two local minima, and a single start may end in the heavier.
    return parmin.minimize_many(problems, starts=4, **common, **keywords)


if __name__ == "__main__":
    for limit, result in zip(STRESS_LIMITS, sweep(), strict=True):
        print(f"{limit:8,.0f} psi  {result.fun:8.2f} lb  {result.status.name.lower()}")

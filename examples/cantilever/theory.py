"""The lightest stepped cantilever by Euler-Bernoulli beam theory, in closed form."""

import numpy as np

LENGTH, WIDTH, LOAD, MODULUS, DENSITY, SAG = 1000, 20, 1000, 210e3, 7.85e-6, 5

FROM_TIP = np.linspace(LENGTH, 0, 5)
COMPLIANCE = 4 * LOAD * -np.diff(FROM_TIP**3) / (MODULUS * WIDTH)
"""Each quarter adds this to the sag, divided by the cube of its depth."""


def sag(depths: np.ndarray) -> float:
    return float(np.sum(COMPLIANCE / depths**3))


def mass(depths: np.ndarray) -> float:
    return float(DENSITY * WIDTH * LENGTH * depths.mean())


def lightest() -> np.ndarray:
    """At the optimum, more depth buys as much stiffness in one quarter as in any other."""
    shape = COMPLIANCE**0.25
    return shape * (sag(shape) / SAG) ** (1 / 3)


if __name__ == "__main__":
    print(f"depths {lightest().round(2)} mm, mass {mass(lightest()):.3f} kg")

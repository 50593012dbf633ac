"""The shape of a hanging chain, as the minimum of a functional under an operator equation.

The chain is a curve (x(s), y(s)) over its arc length s. It minimizes the integral of y, subject to
x'(s)^2 + y'(s)^2 = 1 for all s. Morrison's method takes that equation with its own norm, here the
discrete L2 norm, so that the weights need not change with the number of links.
"""

import numpy as np
from scipy.optimize import brentq

import parmin

SPAN, LENGTH, LINKS = 2.0, 3.0, 12
LINK = LENGTH / LINKS


def joints(inner):
    """Rows of (x, y), with the two fixed ends."""
    return np.vstack([(-SPAN / 2, 0), np.reshape(inner, (-1, 2)), (SPAN / 2, 0)])


def chain(inner):
    points = joints(inner)
    tangents = np.diff(points, axis=0) / LINK
    return {"fun": LINK * points[:, 1].sum(), "eq": np.sum(tangents**2, axis=1) - 1}


def l2_norm(residual):
    return np.sqrt(LINK * residual @ residual)


def catenary(x):
    a = brentq(lambda a: 2 * a * np.sinh(SPAN / 2 / a) - LENGTH, 0.1, 10)
    return a * (np.cosh(x / a) - np.cosh(SPAN / 2 / a))


def hang(**keywords):
    x = np.linspace(-SPAN / 2, SPAN / 2, LINKS + 1)[1:-1]
    parabola = np.column_stack([x, x**2 - SPAN**2 / 4])
    # No part of the chain can hang lower than half its length.
    options = {"norm": l2_norm, "lower_bound": -(LENGTH**2) / 2}
    return parmin.minimize(chain, parabola.ravel(), method="morrison", options=options, **keywords)


if __name__ == "__main__":
    result = hang()
    x, y = joints(result.x).T
    print(result.message)
    print(f"The joints lie within {np.abs(y - catenary(x)).max():.4f} of the catenary.")

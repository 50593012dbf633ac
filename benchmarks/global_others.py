"""More problems with many minima, which had a lesser part in tuning the search."""

import numpy as np
from global_problems import bbob, fit, turned
from numpy import cos, exp, pi, sin, sqrt


def eggholder(x):
    a, b = x[0], x[1] + 47
    return -b * sin(sqrt(abs(a / 2 + b))) - a * sin(sqrt(abs(a - b)))


def michalewicz(x):
    return -sin(x) @ sin(np.arange(1, len(x) + 1) * x * x / pi) ** 20


def levy(z):
    w = z / 4
    inner = w[:-1] ** 2 @ (1 + 10 * sin(pi * w[:-1] + 1) ** 2)
    return sin(pi * w[0]) ** 2 + inner + w[-1] ** 2 * (1 + sin(2 * pi * w[-1]) ** 2)


def g24(x):
    a, b = x
    first = 2 * a**4 - 8 * a**3 + 8 * a * a + 2
    second = 4 * a**4 - 32 * a**3 + 88 * a * a - 96 * a + 36
    return {"fun": -a - b, "ineq": [first - b, second - b]}


def packing(x):
    """The least distance between six points in a square, which is the last variable."""
    points, (first, second) = x[:-1].reshape(6, 2), np.triu_indices(6, 1)
    squares = np.sum((points[first] - points[second]) ** 2, axis=1)
    return {"fun": -x[-1], "ineq": squares - x[-1] ** 2}


def chirp(x):
    t = np.linspace(0, 1, 70)
    return x[0] * exp(-x[1] * t) * cos(2 * pi * (x[2] + x[3] * t) * t + x[4])


def sensors(x):
    """Four beacons in a plane, from their distances to each other and to two of three posts."""
    places = np.vstack([x.reshape(4, 2), [[0, 0], [10, 0], [3, 9]]])
    first, second = [0, 0, 1, 1, 2, 2, 3, 3, 0, 1, 2], [4, 5, 5, 6, 6, 4, 4, 5, 1, 2, 3]
    return np.linalg.norm(places[first] - places[second], axis=1)


PROBLEMS = {
    "eggholder": ("classic", eggholder, [(-512, 512)] * 2),
    "michalewicz": ("classic", michalewicz, [(0, pi)] * 5),
    "levy": ("rugged", turned(levy, 6, 5, 3), [(-10, 10)] * 6),
    "gallagher-21": ("rugged", bbob(22, 4), [(-5, 5)] * 4),
    "g24": ("constrained", g24, [(0, 3), (0, 4)]),
    "packing": ("constrained", packing, [(0, 1)] * 13),
    "chirp": (
        "applied",
        fit(chirp, [1.2, 1.5, 7.3, 4.1, 0.6], 0.05, 6),
        [(0.2, 3), (0, 5), (1, 15), (-8, 8), (-pi, pi)],
    ),
    "sensors": ("applied", fit(sensors, [4, -3, 9, 8, -2, 6, 6, 3], 0.02, 7), [(-10, 15)] * 8),
}

# name -> (the lowest minimum, the second lowest that local solves found, a point of the lowest)
MINIMA = {
    "eggholder": (-959.6406627, -956.918, [512.0, 404.2]),
    "michalewicz": (-4.687658179, -4.6459, [2.203, 1.571, 1.285, 1.923, 1.72]),
    "levy": (0, 0.0895283, [2.418, 2.222, -2.813, 3.299, 1.577, 1.828]),
    "gallagher-21": (0, 1.955, [1.35, 0.7186, 2.635, -0.1435]),
    "g24": (-5.508013272, -4.41998, [2.33, 3.178]),
    "packing": (
        -0.600925213,
        -0.597717,
        [0.0, 0.0, 1.0, 0.0, 0.5, 0.3333, 0.0, 0.6667, 1.0, 0.6667, 0.5, 1.0, 0.6009],
    ),
    "chirp": (0.155787344, 15.3656, [1.238, 1.533, 7.306, 4.095, 0.6126]),
    "sensors": (0.0009841, 32.3671, [3.996, -3.004, 8.982, 7.992, -2.003, 5.993, 5.998, 3.019]),
}

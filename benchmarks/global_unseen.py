"""Problems with many minima that were first run after the search's last change."""

import numpy as np
from global_problems import bbob, fit, turned
from numpy import cos, exp, pi, sin, sqrt


def styblinski_tang(x):
    return np.sum(x**4 - 16 * x * x + 5 * x) / 2


def holder_table(x):
    return -abs(sin(x[0]) * cos(x[1]) * exp(abs(1 - np.hypot(*x) / pi)))


def griewank(z):
    return 1 + z @ z / 200 - np.prod(cos(z / sqrt(np.arange(1, len(z) + 1))))


def keane(x):
    """The bump, or CEC 2006's g02."""
    squares = cos(x) ** 2
    height = abs(squares @ squares - 2 * np.prod(squares)) / sqrt(np.arange(1, len(x) + 1) @ x**2)
    return {"fun": -height, "ineq": [np.prod(x) - 0.75, 7.5 * len(x) - x.sum()]}


def pooling(x):
    """Haverly's: three feeds, of which two share a pool, make two blends with limits on sulphur."""
    share, pooled, direct = x[0], x[1:3], x[3:]
    sulphur, cost = 3 * share + (1 - share), 6 * share + 16 * (1 - share)
    blends = pooled + direct
    purity = np.array([2.5, 1.5]) * blends - sulphur * pooled - 2 * direct
    return {
        "fun": cost * pooled.sum() + 10 * direct.sum() - blends @ [9, 15],
        "ineq": np.r_[[100, 200] - blends, purity],
    }


def echoes(x):
    """Two copies of a pulse, each with a height and a delay."""
    lags = np.linspace(0, 10, 120)[:, None] - x[2:]
    return (exp(-(lags**2)) * cos(7 * lags)) @ x[:2]


PROBLEMS = {
    "styblinski-tang": ("classic", styblinski_tang, [(-5, 5)] * 6),
    "holder-table": ("classic", holder_table, [(0, 10)] * 2),
    "griewank": ("rugged", turned(griewank, 3, 10, 8), [(-30, 30)] * 3),
    "gallagher-7": ("rugged", bbob(22, 7), [(-5, 5)] * 7),
    "keane": ("constrained", keane, [(0.01, 10)] * 3),
    "pooling": ("constrained", pooling, [(0, 1)] + [(0, 100), (0, 200)] * 2),
    "echoes": ("applied", fit(echoes, [1, 0.6, 3.1, 6.7], 0.03, 9), [(0.1, 2)] * 2 + [(0, 10)] * 2),
}

# name -> (the lowest minimum, the second lowest, a point of the lowest)
MINIMA = {
    "styblinski-tang": (-234.9969942, -220.860, [-2.904] * 6),
    "holder-table": (-19.20850257, -16.2678, [8.055, 9.665]),
    "griewank": (0, 0.145619, [-0.421, -5.173, -4.857]),
    "gallagher-7": (0, 0.691857, [1.35, 0.715, 2.632, -0.144, -1.691, -2.07, -1.538]),
    "keane": (-0.515785503, -0.479885, [3.043, 1.483, 0.166]),
    "pooling": (-400, -100, [0, 0, 100, 0, 100]),
    "echoes": (0.1125674622, 1.61590, [1.015, 0.609, 3.101, 6.701]),
}

"""The classic ten-bar cantilever truss, by the finite-element method. Units: inches, pounds.

    5 ----1---- 3 ----2---- 1       Nodes 5 and 6 are pinned to a wall.
                |           |       Bars 7 (5 to 4) and 8 (6 to 3) cross in the first bay,
                5           6       bars 9 (3 to 2) and 10 (4 to 1) in the second.
                |           |
    6 ----3---- 4 ----4---- 2
                v           v       The loads hang from nodes 4 and 2.

With stresses within 25,000 psi, displacements within 2 in and areas of at least 0.1 in^2, the
lightest truss weighs 5060.85 lb. There is a second local minimum at 5076.67 lb.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

MODULUS = 1e7  # psi
DENSITY = 0.1  # lb/in^3
NODES = {1: (720, 360), 2: (720, 0), 3: (360, 360), 4: (360, 0), 5: (0, 360), 6: (0, 0)}
FREE_NODES = (1, 2, 3, 4)
BARS = ((5, 3), (3, 1), (6, 4), (4, 2), (3, 4), (1, 2), (5, 4), (6, 3), (3, 2), (4, 1))
LOADS = {2: (0, -1e5), 4: (0, -1e5)}

Outputs = dict[str, float | NDArray[np.float64]]


def simulate(**areas: float) -> Outputs:
    """The model of job.toml, whose variables are the areas a1 to a10."""
    return analyze([areas[f"a{bar}"] for bar in range(1, len(BARS) + 1)])


def analyze(areas: ArrayLike) -> Outputs:
    """The weight, the stress in each bar (positive in tension), and the displacements of the
    free nodes in the order x1, y1, x2, y2, and so on.
    """
    areas = np.asarray(areas, float)
    lengths, elongation = geometry()
    stiffness = elongation.T @ np.diag(MODULUS * areas / lengths) @ elongation
    forces = np.ravel([LOADS.get(node, (0, 0)) for node in FREE_NODES])
    displacement = np.linalg.solve(stiffness, forces)
    return {
        "weight": DENSITY * float(areas @ lengths),
        "stress": MODULUS * (elongation @ displacement) / lengths,
        "displacement": displacement,
    }


def geometry() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The bars' lengths, and the matrix that takes displacements to the bars' elongations."""
    lengths = np.zeros(len(BARS))
    elongation = np.zeros((len(BARS), len(FREE_NODES), 2))
    for bar, (tail, head) in enumerate(BARS):
        span = np.subtract(NODES[head], NODES[tail])
        lengths[bar] = np.hypot(*span)
        for node, sign in ((tail, -1), (head, 1)):
            if node in FREE_NODES:
                elongation[bar, FREE_NODES.index(node)] = sign * span / lengths[bar]
    return lengths, elongation.reshape(len(BARS), -1)

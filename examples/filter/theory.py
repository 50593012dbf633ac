"""The answer to job.toml, from circuit theory and without parmin or ngspice.

Of all third-order all-pole filters that lose at most `RIPPLE` throughout the pass band,
Chebyshev's rejects most at every frequency above it. Its loss peaks at half the band's edge and
at the edge itself. The netlist samples both, so sampling does not change the answer.
"""

from math import asinh, log10, pi, sinh, sqrt

RIPPLE = 0.5  # dB
EDGE, STOP = 1e6, 2e6  # Hz
RESISTANCE = 50.0  # ohm


def chebyshev() -> dict[str, float]:
    epsilon = sqrt(10 ** (RIPPLE / 10) - 1)
    gamma = sinh(asinh(1 / epsilon) / 3)
    shunt, series = 1 / gamma, 2 * gamma / (gamma**2 + 3 / 4)  # For 1 ohm and 1 rad/s.
    omega, ratio = 2 * pi * EDGE, STOP / EDGE
    return {
        "c1": 1e9 * shunt / (RESISTANCE * omega),
        "l2": 1e6 * series * RESISTANCE / omega,
        "c3": 1e9 * shunt / (RESISTANCE * omega),
        "rejection": 10 * log10(1 + (epsilon * (4 * ratio**3 - 3 * ratio)) ** 2),
    }


if __name__ == "__main__":
    for name, value in chebyshev().items():
        print(f"{name} = {value:.7g}")

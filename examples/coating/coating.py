"""Thin films on glass at normal incidence, by their optical admittance."""

import numpy as np

GLASS = 1.52
INDICES = 1.38, 2.3, 1.38, 2.3, 1.38
"""Magnesium fluoride and titania, in turn."""
WAVELENGTHS = np.linspace(420, 780, 25)


def simulate(thickness):
    admittance = GLASS
    for index, layer in zip(INDICES, thickness, strict=True):
        turn = 1j * np.tan(2 * np.pi * index * layer / WAVELENGTHS)
        admittance = index * (admittance + index * turn) / (index + admittance * turn)
    reflected = np.abs((1 - admittance) / (1 + admittance)) ** 2
    return {"reflectance": 100 * reflected.mean()}

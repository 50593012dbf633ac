"""Minimizers of a merit function within the bounds."""

from parmin.inner.chazan_miranker import ChazanMiranker
from parmin.inner.minimizer import Minimizer
from parmin.inner.quasi_newton import QuasiNewton

MINIMIZERS: dict[str, type[Minimizer]] = {
    "chazan-miranker": ChazanMiranker,
    "quasi-newton": QuasiNewton,
}

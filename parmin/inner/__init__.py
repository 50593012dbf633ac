"""Minimizers of a merit function within the bounds."""

from parmin.inner.chazan_miranker import ChazanMiranker
from parmin.inner.minimizer import Minimizer
from parmin.inner.newton import Newton
from parmin.inner.quasi_newton import QuasiNewton
from parmin.inner.steepest import Steepest

MINIMIZERS: dict[str, type[Minimizer]] = {
    "quasi-newton": QuasiNewton,
    "newton": Newton,
    "chazan-miranker": ChazanMiranker,
    "steepest": Steepest,
}

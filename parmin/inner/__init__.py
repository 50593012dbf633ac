"""Minimizers of a merit function within the bounds."""

from parmin.inner.chazan_miranker import ChazanMiranker
from parmin.inner.minimizer import Minimizer
from parmin.inner.newton import Newton
from parmin.inner.steepest import Steepest
from parmin.inner.trust_region import TrustRegionMinimizer

MINIMIZERS: dict[str, type[Minimizer]] = {
    "quasi-newton": TrustRegionMinimizer,
    "newton": Newton,
    "chazan-miranker": ChazanMiranker,
    "steepest": Steepest,
}

"""Minimize an expensive function under bounds and constraints, on every worker you have."""

from importlib import import_module
from types import ModuleType

from parmin.api import Coordinator, minimize, minimize_many, scipy_method
from parmin.monitor.plot import plot_convergence
from parmin.optimizer import Optimizer
from parmin.problem.errors import InputError
from parmin.problem.results import Status
from parmin.programs.program import Program
from parmin.trade_offs import pareto

__all__ = [
    "Coordinator",
    "InputError",
    "Optimizer",
    "Program",
    "Status",
    "minimize",
    "minimize_many",
    "pareto",
    "plot_convergence",
    "scipy_method",
]


def __getattr__(name: str) -> ModuleType:
    """OpenMDAO is an extra, and slow to import."""
    if name != "openmdao":
        raise AttributeError(f"module 'parmin' has no attribute {name!r}")
    return import_module("parmin.openmdao")

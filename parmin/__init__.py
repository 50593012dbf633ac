"""Minimize an expensive function under bounds and constraints, on every worker you have."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from parmin import backends  # noqa: F401  Under an MPI launcher, it must hear of any exception.
from parmin.problem.errors import InputError

if TYPE_CHECKING:
    from parmin.api import Coordinator, minimize, minimize_many, scipy_method
    from parmin.monitor.plot import plot_convergence
    from parmin.optimizer import Optimizer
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

_HOMES = {
    **dict.fromkeys(("Coordinator", "minimize", "minimize_many", "scipy_method"), "api"),
    "Optimizer": "optimizer",
    "Program": "programs.program",
    "Status": "problem.results",
    "pareto": "trade_offs",
    "plot_convergence": "monitor.plot",
}


def __getattr__(name: str) -> Any:
    """Every worker imports this package, and has no use for the solver. OpenMDAO is an extra."""
    if name == "openmdao":
        return import_module("parmin.openmdao")
    if name not in _HOMES:
        raise AttributeError(f"module 'parmin' has no attribute {name!r}")
    return getattr(import_module(f"parmin.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

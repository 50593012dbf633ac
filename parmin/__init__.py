"""Minimize an expensive function under bounds and constraints, on every worker you have."""

from parmin.api import minimize, scipy_method
from parmin.problem.errors import InputError
from parmin.problem.results import Status

__all__ = ["InputError", "Status", "minimize", "scipy_method"]

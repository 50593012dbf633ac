"""The augmented Lagrangian, where a method of the user's own imports it from."""

from parmin.steps.merit.lagrangian import AugmentedLagrangian

__all__ = ["AugmentedLagrangian"]

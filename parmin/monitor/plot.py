"""A result's convergence, drawn by Matplotlib."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import OptimizeResult

from parmin.monitor.drawing.axis import Axis
from parmin.monitor.drawing.chart import Curve
from parmin.monitor.findings.convergence import objective_curve, shortfall_curve, violation_curve
from parmin.problem.errors import InputError
from parmin.problem.problem import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_convergence(result: OptimizeResult) -> "Figure":
    """Plot a result's objective against rounds and, if there ever was any, its violation.

    For a front, it plots the gap to the last front instead.
    Returns a Matplotlib figure, to be saved with `savefig` or shown with `pyplot.show`.
    """
    if not hasattr(result, "history"):
        raise InputError("plot_convergence takes one result of parmin.minimize, with its history")
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plot_convergence needs Matplotlib: pip install matplotlib") from error

    curves = _curves(result)
    figure, grid = pyplot.subplots(len(curves), sharex=True, squeeze=False, layout="constrained")
    for axes, curve in zip(grid.flat, curves, strict=True):
        axes.plot(*np.reshape(curve.points, (-1, 2)).T, marker=".")
        if curve.points:
            _stretch(axes, curve.axis)
        axes.set_ylabel(curve.title)
        axes.grid(alpha=0.3)
    grid[-1, 0].set_xlabel("rounds")
    return figure


def _curves(result: OptimizeResult) -> list[Curve]:
    if "objectives" in result:
        return [shortfall_curve(result.history)]
    violation = violation_curve(result.history)
    return [objective_curve(result.history, Labels((), "objective"))] + [
        violation
    ] * violation.is_logarithmic


def _stretch(axes: "Axes", axis: Axis) -> None:
    """As the report does."""
    if math.isinf(axis.unit):
        return
    centre, unit = axis.centre, axis.unit
    functions = lambda y: np.arcsinh((y - centre) / unit), lambda z: centre + unit * np.sinh(z)
    axes.set_yscale("function", functions=functions)
    axes.set_yticks(list(axis.ticks), list(axis.ticks.values()))

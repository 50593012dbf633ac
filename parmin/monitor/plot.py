"""A result's convergence, drawn by Matplotlib."""

from typing import TYPE_CHECKING

from scipy.optimize import OptimizeResult

from parmin.monitor.convergence import objective_curve, violation_curve
from parmin.problem.errors import InputError
from parmin.problem.problem import Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_convergence(result: OptimizeResult) -> "Figure":
    """Plot a result's objective against rounds and, if there ever was any, its violation.

    Returns a Matplotlib figure, to be saved with `savefig` or shown with `pyplot.show`.
    """
    if not hasattr(result, "history"):
        raise InputError("plot_convergence takes one result of parmin.minimize, with its history")
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plot_convergence needs Matplotlib: pip install matplotlib") from error

    curves = [objective_curve(result.history, Labels((), "objective"))]
    if (violation := violation_curve(result.history)).is_logarithmic:
        curves.append(violation)
    figure, grid = pyplot.subplots(len(curves), sharex=True, squeeze=False, layout="constrained")
    for axes, curve in zip(grid.flat, curves, strict=True):
        values = [value for _, value in curve.points]
        axes.plot([rounds for rounds, _ in curve.points], values, marker=".")
        if curve.is_logarithmic:
            # Linear below the least violation, so that a feasible point has a place.
            axes.set_yscale("symlog", linthresh=min(value for value in values if value > 0))
            axes.set_ylim(bottom=0)
        axes.set_ylabel(curve.title)
        axes.grid(alpha=0.3)
    grid[-1, 0].set_xlabel("rounds")
    return figure

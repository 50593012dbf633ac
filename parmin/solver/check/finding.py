"""What the check of a point has found."""

from dataclasses import dataclass

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.results import Assessment
from parmin.solver.parts.quadratic.model import Model


@dataclass(frozen=True, eq=False)
class Finding:
    model: Model
    """With what was measured."""
    is_confirmed: bool = False
    better: Evaluation | None = None
    """A point that refutes the minimum."""
    is_rough: bool = False
    """The outputs are not smooth here: they have a kink, or more noise than is known."""
    gain_left: float = 0.0
    gain_at_most: float | None = None
    """If a regression has seen through the noise. Otherwise the noise may hide as much again."""
    polish: Array | None = None
    """The point that takes the gain that is left, if that is close and noise would not hide it."""
    checked: int = 0
    """The directions along which the curvature was measured in full."""
    dimension: int = 0
    """The directions that called for it."""
    idle: tuple[int, ...] = ()
    """The variables that changed nothing, however far they went."""
    noise: Array | None = None
    """Of each output, if it has proved to be other than was assumed."""
    is_at_kink: bool = False
    edge_precision: float | None = None
    """If the point rests on an edge beyond which the model fails: how closely, in scales."""
    assessment: Assessment | None = None
    """If the evidence has improved on the method's own."""
    gradient: Array | None = None
    """Of the objective, if it has one."""
    sides: tuple[Array, ...] = ()
    """At a kink, the Jacobian on each of its sides."""
    kinked: tuple[int, ...] = ()
    """The outputs that have it, as far as that is known."""
    residual_jacobian: Array | None = None
    lower_bound: float | None = None

    @property
    def is_complete(self) -> bool:
        return self.checked == self.dimension

"""What a method is to the control: it steps, reports, and offers the check its evidence."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import ClassVar

from parmin.problem.arrays import Array
from parmin.problem.evaluation import Evaluation
from parmin.problem.plan import Plan
from parmin.problem.requests import Steps
from parmin.problem.results import Assessment, Iterate
from parmin.solver.check.finding import Finding
from parmin.solver.check.kkt import with_multipliers
from parmin.solver.check.noise_dominance import dominates
from parmin.solver.check.probes import Probes
from parmin.solver.parts.neighbours import Neighbours
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.replicates import Replicates


class Trouble(Enum):
    STALLED = auto()
    """It can get no further."""
    INFEASIBLE = auto()
    """It can reduce the violation no further."""
    KINK = auto()
    """It needs smooth outputs, and has met a kink."""
    EDGE = auto()
    """Its steps fail at an edge beyond which the model does. The control sees this one."""
    BARRIER = auto()
    """The objective turns up before that edge, so no minimum lies on it."""
    NOISY_SLOPES = auto()
    """It needs differences over short steps, and noise hides them."""
    NOISY_END = auto()
    """It has ended where noise could hide much more to gain."""


@dataclass(frozen=True, eq=False)
class Setup:
    plan: Plan
    first: Model
    """At the start, whichever method ran from there."""
    handled: Collection[Trouble] = ()
    """The troubles for which another method stands ready. Only these are worth looking for."""
    replicates: Replicates = field(default_factory=Replicates)
    neighbours: Neighbours = field(default_factory=Neighbours)
    blocked_step: Array | None = None
    """The short step that showed an edge."""
    trail: Sequence[tuple[Evaluation, Array]] = ()
    """The latest points at which smooth methods measured the Jacobian, with that."""


@dataclass(frozen=True, eq=False)
class Report:
    model: Model
    """Where the method stands. Whatever it steps by, it sums that up as a quadratic model."""
    assessment: Assessment
    promised: float
    """The reduction that it predicts for its next step."""
    iterate: Iterate | None = None
    """If it has completed an iteration."""
    is_due: bool = False
    """It has evidence of a minimum."""
    trouble: Trouble | None = None


class LocalMethod(ABC):
    needs_smoothness: ClassVar[bool] = True

    def __init__(self, setup: Setup, model: Model) -> None:
        self.setup, self.plan, self.model = setup, setup.plan, model

    @abstractmethod
    def begin(self) -> Steps[Report]:
        """Take over at the model's centre."""

    @abstractmethod
    def step(self) -> Steps[Report]:
        """Go on, by one iteration at most."""

    @abstractmethod
    def evidence(self, probes: Probes) -> Steps[Finding]:
        """Test what its own model takes for granted, and try whatever that still promises."""

    @abstractmethod
    def resume(self, finding: Finding) -> Steps[None]:
        """After a check that has not ended the run."""

    def at_rest(self, report: Report) -> Steps[Report]:
        """After its latest report, when it may take no more steps: due, if it has any evidence."""
        yield from ()
        return replace(report, iterate=None, is_due=False, trouble=Trouble.STALLED)

    def is_drowned(self, report: Report) -> bool:
        """Whether it has come to rest only because its differences see nothing but noise."""
        if report.is_due and report.model.centre.has_gradients:
            return False
        model = with_multipliers(report.model, report.assessment)
        return dominates(model, stalled=report.trouble is not None)

    def handed_over(self) -> Steps[Model]:
        """The model for another method to begin with."""
        yield from ()
        return self.model

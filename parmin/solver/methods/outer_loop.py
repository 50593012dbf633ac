"""What the outer loops share. They run on the head, and their subproblems wherever that pays."""

from typing import Generic, TypeVar

from parmin.problem.requests import Steps
from parmin.solver.check.jumps import JumpWatch
from parmin.solver.methods.inner.minimizer import Minimizer
from parmin.solver.methods.method import Setup, Trouble
from parmin.solver.methods.smooth import SmoothMethod
from parmin.solver.methods.subproblems import LoopOptions, Subproblems
from parmin.solver.parts.merit.function import Merit
from parmin.solver.parts.quadratic.model import Model

OptionsT = TypeVar("OptionsT", bound=LoopOptions)


class OuterLoop(SmoothMethod, Generic[OptionsT]):
    def __init__(
        self, setup: Setup, model: Model, inner: type[Minimizer], options: OptionsT
    ) -> None:
        super().__init__(setup, model)
        self.options, self.subproblems = options, Subproblems(self.plan, inner, options)
        if Trouble.KINK in setup.handled:
            self.subproblems.jumps = JumpWatch()
        self.prepare()

    def prepare(self) -> None:
        """Set the method's parameters to their first values."""

    def _has_crossed_kink(self, before: Model) -> Steps[bool]:
        """The minimizer has watched each of its own steps."""
        yield from ()
        return bool(self.subproblems.jumps and self.subproblems.jumps.has_found_kink)

    def _suspects_kink(self) -> bool:
        return self.subproblems.has_failed or super()._suspects_kink()

    def _persists(self) -> bool:
        """It was asked for by name, so it runs for as long as it converges."""
        return not self._progress.has_slowed()

    def better_start(self, merit: Merit) -> Model:
        """The last point or else the first, so that a feasible start is never lost."""
        return min(self.model, self.setup.first, key=lambda model: merit.at(model.values))

"""Steps to the minimum of the merit of a model whose Hessians are learned along the way.

It is the outputs' Hessians that are estimated, not the merit function's. So what is learned serves
the next subproblem too, and the steep part of a barrier or a penalty is never estimated at all.
"""

from parmin.inner.minimizer import Minimizer
from parmin.inner.trial import Trial
from parmin.models.model import Model
from parmin.problem.requests import Steps


class QuasiNewton(Minimizer):
    def step(self, model: Model) -> Steps[Model]:
        step, _ = self.propose(model)
        trial = Trial(self.plan, self.merit, model, step, thrifty=self.accelerate)
        return (yield from trial.conclude((yield from self.try_lengths(trial))))

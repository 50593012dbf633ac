"""Steps to the minimum of the merit of a model whose Hessians are learned from secants."""

from parmin.inner.minimizer import Minimizer
from parmin.inner.model_step import model_step
from parmin.inner.trial import Trial
from parmin.models.model import Model
from parmin.problem.requests import Steps


class QuasiNewton(Minimizer):
    def step(self, model: Model) -> Steps[Model]:
        radius = min(model.radius, self.goal.step)
        step, _ = model_step(self.merit, model, self.plan.box, radius)
        trial = Trial(self.plan, self.merit, model, step, longest=self.goal.step)
        return (yield from trial.conclude((yield from trial.points())))

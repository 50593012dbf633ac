"""The one check of a minimum, whichever method has found it.

1. The method offers its evidence: it tests its own model, and tries what that still promises.
2. In the same rounds, probes leave the point in ways that no model foresees.
3. Any probe that is lower by more than the tolerance refutes the point.
4. What the tolerance excuses is measured there: a violation by the step that mends it, a level
   objective by how far it stays level, and random error by fresh samples.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from parmin.problem.arrays import Array
from parmin.problem.requests import Steps, both
from parmin.solver.check.corner import leave_corner
from parmin.solver.check.decades import probe_decades
from parmin.solver.check.finding import Finding
from parmin.solver.check.probes import Probes
from parmin.solver.check.tolerance import MARGIN, NEGLIGIBLE, NOISE_ALLOWED, Tolerance
from parmin.solver.parts.noise import NOISY
from parmin.solver.parts.quadratic.model import Model
from parmin.solver.parts.quadratic.noise_estimation import recheck_noise, renew_noise, with_noise
from parmin.solver.parts.replicates import FEWEST, Replicates

BY_CHANCE = 3
"""Two estimates of the noise, from a few samples each, may differ by this factor."""

Evidence: TypeAlias = Callable[[Probes], Steps[Finding]]


def examine(probes: Probes, evidence: Evidence, replicates: Replicates) -> Steps[Finding]:
    probing = both(leave_corner(probes), both(probe_decades(probes), _repeat(probes, replicates)))
    (finding, measured), (corner, _) = yield from both(
        both(evidence(probes), _with_noise_here(probes)), probing
    )
    if measured:
        finding = replace(
            finding, model=replace(finding.model, noise_estimate=measured.noise_estimate)
        )
        if _has_excused_too_much(probes, Tolerance.at(probes.plan.tol, measured), finding):
            finding = replace(finding, is_confirmed=False, noise=measured.noise)
    if better := finding.better or probes.refutation or corner.refutation:
        return replace(finding, is_confirmed=False, better=better)
    if not finding.is_confirmed:
        return finding

    there = Probes.around(probes.plan, finding.model, finding.assessment or probes.assessment)
    is_mendable, rounded = yield from both(_is_mendable(there, finding), _rounded(probes, finding))
    if rounded:
        return Finding(rounded, is_rough=True)
    if is_mendable and (noise := (yield from _misjudged_noise(there, replicates))) is not None:
        return Finding(with_noise(finding.model, finding.model, noise), noise=noise)
    return replace(finding, is_confirmed=is_mendable)


def _with_noise_here(probes: Probes) -> Steps[Model | None]:
    """Noise from elsewhere excuses nothing. If it is too faint to, it is not measured again."""
    model, tolerance = probes.model, probes.tolerance
    excuses = tolerance.noise > NEGLIGIBLE * tolerance.distant
    if not (model.is_noisy and (excuses or model.relative_noise > MARGIN * probes.plan.tol)):
        return None
    return (yield from recheck_noise(probes.plan, model))


def _repeat(probes: Probes, replicates: Replicates) -> Steps[None]:
    """Samples that a verdict would need go along, if they cost a round at most."""
    plan, centre = probes.plan, probes.model.centre
    if not probes.tolerance.noticeable(probes.model):
        return
    if replicates.is_random and plan.n_workers >= FEWEST:
        yield from replicates.final_samples(plan, centre)
    else:
        yield from replicates.test(centre)


def _has_excused_too_much(probes: Probes, measured: Tolerance, finding: Finding) -> bool:
    """Noise that was overrated has also lengthened the probes, which then see less."""
    assumed, negligible = probes.tolerance.noise, NEGLIGIBLE * measured.distant
    if assumed > BY_CHANCE**2 * measured.noise + negligible:
        return True
    is_overrated = assumed > BY_CHANCE * measured.noise + negligible
    return (
        is_overrated
        and max(finding.gain_left, probes.gain) > measured.close + measured.noise / NOISE_ALLOWED
    )


def _misjudged_noise(probes: Probes, replicates: Replicates) -> Steps[Array | None]:
    """The random error of fresh samples here, if that is not what was assumed."""
    model = probes.model
    if not probes.tolerance.noticeable(model):
        return None
    samples = yield from replicates.final_samples(probes.plan, model.centre)
    if len(samples) < 2:
        return None
    noise, weights = (
        np.std([each.values for each in samples], axis=0, ddof=1),
        np.abs(model.weights),
    )
    rounding = NOISY * weights @ np.abs(model.values)
    measured, assumed = weights @ noise + rounding, weights @ model.certain_noise + rounding
    return noise if max(measured, assumed) > BY_CHANCE * min(measured, assumed) else None


def _is_mendable(probes: Probes, finding: Finding) -> Steps[bool]:
    """A jump or a kink fakes a steep slope, by which any violation would seem to be small."""
    centre, tolerance = probes.model.centre, probes.tolerance
    if not tolerance.is_feasible(centre):
        return False
    is_doubtful = centre.violations > tolerance.slight
    # At a kink no one step mends all the sides, and the evidence has tested each of their slopes.
    if finding.is_at_kink or not is_doubtful.any():
        return True
    (mended,) = yield from probes.take([0 * centre.x])
    return mended.ok and bool(np.all((mended.violations <= centre.violations / 2)[is_doubtful]))


def _rounded(probes: Probes, finding: Finding) -> Steps[Model | None]:
    """The model with the objective's rounding, if that is why it has seemed level."""
    model, inert = probes.model, probes.model.history.inert
    is_level = model.is_level and (probes.has_tie or not probes.spread)
    # A variable that acts in steps is rounded itself only if the others act smoothly.
    has_steps = len(finding.idle) < inert.sum() < len(inert)
    if not (is_level or has_steps) or probes.tolerance.noticeable(model):
        return None
    measured = yield from renew_noise(probes.plan, model, held=inert & (not is_level))
    return measured if Tolerance.at(probes.plan.tol, measured).noticeable(measured) else None

"""The words of each verdict. Nothing else says that a problem is solved."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parmin.problem.evaluation import Evaluation
from parmin.problem.objective import CONSTRAINTS, OBJECTIVE, objective_weights
from parmin.problem.plan import Plan
from parmin.problem.results import Assessment, Iterate, Status, Verdict
from parmin.problem.words import listed
from parmin.solver.check.finding import Finding
from parmin.solver.check.sensitivity import sensitivity_of
from parmin.solver.check.tolerance import Tolerance

NAMED = 8
"""The most variables or constraints in a message."""

RUNS_OFF = Verdict(
    Status.UNBOUNDED,
    "The objective keeps improving as x grows without limit: the problem seems unbounded. Add "
    "bounds or constraints.",
)
POLE = Verdict(
    Status.UNBOUNDED,
    "The objective improves ever more steeply towards a singularity: the problem seems unbounded. "
    "Keep x away from it with a bound or a constraint.",
)
STALLED = Verdict(
    Status.STALLED,
    "No further progress could be made, but the point is not shown to be a minimum. The outputs "
    "may be kinked, noisy or undefined near it; x is the best point seen.",
)
STALLED_IN_NOISE = Verdict(
    Status.STALLED,
    "No further progress could be made, but the point is not shown to be a minimum, even to within "
    "the noise. The outputs may be kinked or undefined near it.",
)
ON_EDGE = Verdict(
    Status.STALLED,
    "Stopped at the edge of a region where evaluations fail. A better point may lie along that "
    "edge; state it as a bound or a constraint. x is the best point seen.",
)
NO_FEASIBLE_DESIGN = Verdict(
    Status.STALLED,
    "No feasible design was found, though the constraints are not shown to conflict. The outputs "
    "may be kinked, noisy or undefined where they would hold; try a feasible start.",
)
ONLY_NOISE = Verdict(
    Status.STALLED,
    "The objective changes by no more than its noise around x, near and far, so nothing shows this "
    "to be a minimum. Check that the variables reach the model, or give their `scale`.",
)


def concluded(plan: Plan, iterate: Iterate, finding: Finding) -> Verdict:
    """For a point that has passed the check."""
    model, n = finding.model, len(finding.model.x)
    tolerance = Tolerance.at(plan.tol, model)
    if len(finding.idle) == n > 0 and len(model.values) == 1:
        if iterate.noise:
            return replace(ONLY_NOISE, iterate=iterate)
        return STALLED if model.gradient.any() else constant(iterate)
    if finding.is_at_kink and finding.gain_left > tolerance.close:
        return _not_shown(iterate, finding)

    if finding.is_at_kink:
        message = (
            "Found a local minimum at a kink: no direction leads down from the slopes on its "
            "sides, and feasibility holds to the tolerance." + _kink_remark(finding)
        )
    elif iterate.noise or tolerance.noticeable(model):
        message = _within_noise(iterate.noise, finding, tolerance)
    else:
        message = "Found a local minimum: feasibility and optimality hold to the tolerance."
    is_whole = finding.checked == n and not finding.idle and model.frame_quadratic
    hessian = model.hessians.combined(objective_weights(len(model.values))) if is_whole else None
    message += _caveats(plan, finding)
    sensitivity = sensitivity_of(finding, tolerance)
    return Verdict(Status.SOLVED, message, iterate, finding.gradient, hessian, sensitivity)


def _within_noise(noise: float, finding: Finding, tolerance: Tolerance) -> str:
    """The noise of a constraint counts by what the objective would gain from as much room."""
    model = finding.model
    noise = max(noise, float(np.abs(model.weights)[CONSTRAINTS] @ model.certain_noise[CONSTRAINTS]))
    gain = finding.gain_at_most or finding.gain_left + tolerance.noise
    return (
        f"Found a local minimum to within the noise in the outputs, which is about {noise:.2g} in "
        f"the objective. Up to about {gain:.2g} could still be gained."
    )


def _caveats(plan: Plan, finding: Finding) -> str:
    """What the check left out, and the variables that it could not judge."""
    words = ""
    if 0 < finding.checked < finding.dimension:
        words += (
            f" The curvature was checked along the {finding.checked} most doubtful of "
            f"{finding.dimension} directions; more workers would check more."
        )
    elif not finding.is_complete:
        words += (
            f" The curvature of {finding.dimension} variables was measured only in part, so a "
            "narrow valley may hide more."
        )
    if finding.edge_precision:
        words += on_edge_remark(finding.edge_precision)
    if finding.idle:
        words += (
            f" Changing {listed([plan.name(each) for each in finding.idle])} has no effect here."
        )
    return words


def _kink_remark(finding: Finding) -> str:
    if not finding.kinked:
        return ""
    names = [finding.model.centre.layout.names[output] for output in finding.kinked]
    parts = "residuals with a `loss`, or constraints" if OBJECTIVE in finding.kinked else "a list"
    return (
        f" The kink is in {listed(names)}. If it comes from a max, an abs or a clipped value, "
        f"return the parts as {parts}: that is several times quicker."
    )


def _not_shown(iterate: Iterate, finding: Finding) -> Verdict:
    message = (
        f"x is feasible, and the slopes around it leave about {finding.gain_left:.0e} to gain "
        "close by. Noise or rounding in the outputs keeps them from showing a minimum, so more "
        "may lie further off; give more digits, or raise tol." + _kink_remark(finding)
    )
    return Verdict(Status.STALLED, message, iterate)


def exhausted(gain: float, rounds: int, promised: float) -> Verdict:
    expected = f", though its model expects {promised:.2g}" if gain < promised < np.inf else ""
    message = (
        f"No further progress could be made, but the point is not shown to be a minimum. The last "
        f"{rounds} rounds gained less than {gain:.2g} together{expected}. The outputs may be "
        "kinked, noisy or undefined near it; x is the best point seen."
    )
    return Verdict(Status.STALLED, message)


def out_of_iterations(maxiter: int) -> Verdict:
    return Verdict(Status.BUDGET, f"Stopped at maxiter = {maxiter}; raise it to go on.")


def constant(iterate: Iterate) -> Verdict:
    message = (
        f"The objective is {iterate.evaluation.fun:g} at x and at every point tried around it, "
        "near and far, so nothing shows this to be a minimum. Check that the variables reach the "
        "model, start where they have an effect, or give their `scale`."
    )
    return Verdict(Status.STALLED, message, iterate)


def infeasible(centre: Evaluation, assessment: Assessment) -> Verdict:
    violated = np.flatnonzero(centre.violations > assessment.allowance)
    names = [centre.layout.names[index] for index in violated]
    message = (
        f"The problem seems infeasible: no point near x satisfies {listed(names)} within the "
        "bounds. Relax the constraints, or try another start."
    )
    return Verdict(Status.INFEASIBLE, message, Iterate(centre, assessment))


def on_edge_remark(precision: float, sides: Sequence[str] = ()) -> str:
    where = f", just {' and '.join(sides[:NAMED])}" if sides else ""
    return (
        f" x rests on the edge of a region where evaluations fail{where}. That was located to "
        f"within {precision:.0e} of the variables' scales, and taken for a constraint."
    )


def failed(tried: Sequence[Evaluation]) -> Verdict:
    reasons = [each.failure.reason for each in tried if each.failure]
    return Verdict(
        Status.FAILED,
        f"The start and every point tried around it failed: {max(reasons, key=reasons.count)}. "
        "Check the function at x0, or start elsewhere.",
    )


def on_front(checked: Sequence[bool], precision: float, gaps: int) -> Verdict:
    """For the designs of a front, once no more can be done for them."""
    if not all(checked):
        message = (
            f"No further progress could be made, but {checked.count(False)} of the {len(checked)} "
            "designs are not shown to be on a front; `checked` tells which. The outputs may be "
            "kinked, noisy or undefined near them."
        )
        return Verdict(Status.STALLED, message)
    message = (
        f"Found a local front: each of the {len(checked)} designs is feasible, and no design near "
        f"it is better by {100 * precision:.2g}% of every objective's range."
    )
    if len(checked) == 1:
        message = "Found one design that is locally best in every objective, and no trade-off."
    if gaps:
        places = "one place" if gaps == 1 else f"{gaps} places"
        message += f" The front breaks off in {places}, where no design was found from either side."
    return Verdict(Status.SOLVED, message)

"""The words of a search's verdict: exactly what was shown of each neighbour."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from parmin.problem.results import Status, Verdict
from parmin.solver.check.verdicts import constant
from parmin.solver.search.discrete.assignment import Outcome
from parmin.solver.search.discrete.ledger import Evidence, Ledger
from parmin.solver.statistics.leeway import with_differences

NAMED = 6
FINDINGS = {
    Evidence.VALUE: "evaluated",
    Evidence.SOLVE: "solved for the continuous variables",
    Evidence.BOUND: "ruled out by the slopes in the continuous variables",
    Evidence.REGRESSION: "no better by a regression through the noise",
    Evidence.BARRED: "barred by a keep_feasible constraint",
    Evidence.ATTEMPT: "not solved to the end",
    Evidence.FAILURE: "failed",
}


def concluded(ledger: Ledger, best: Outcome) -> Verdict:
    """For an assignment whose neighbours are all closed."""
    verdict, neighbours = best.verdict, _neighbours(ledger, best)
    worked = [each for each in ledger.evaluations.values() if each.ok]
    if verdict.status is Status.SOLVED and set(neighbours) == {Evidence.FAILURE}:
        message = (
            "The simulation failed at every neighbouring value of the discrete variables, so "
            "nothing shows these to be the best. Check the result's `failures`."
        )
        return replace(verdict, status=Status.STALLED, message=message)
    is_level = all(np.array_equal(each.values, [worked[0].fun]) for each in worked)
    if is_level and len(worked) > 1:
        return constant(best.iterate)

    if ledger.regressed:
        held = f"{verdict.message} Steps that random error drowns were taken as continuous."
    elif ledger.lattice.is_continuous.any():
        held = f"With the discrete variables held: {verdict.message}"
    elif verdict.status is Status.SOLVED:
        held = "Found a feasible point that is a local minimum among the allowed values."
        if ledger.plan.is_random:
            held += " The outputs have random error, and that holds only to within it."
    else:
        held = verdict.message
    count = sum(map(len, neighbours.values()))
    findings = "; ".join(_told(kind, neighbours[kind]) for kind in FINDINGS if kind in neighbours)
    others = max(len(ledger.closed) - count - 1, 0)
    message = (
        f"{held} No neighbour, with one discrete variable at its next value, was found better. Of "
        f"{count}: {findings}. Other assignments tried: {others}; one further off may be better."
    )
    if known := verdict.sensitivity:
        stepped = np.flatnonzero(np.isnan(known.jacobian).all(axis=0))
        known = with_differences(known, best.iterate.evaluation, stepped, worked)
    return replace(verdict, message=message, sensitivity=known)


def _neighbours(ledger: Ledger, best: Outcome) -> dict[Evidence, list[str]]:
    by_evidence = defaultdict(list)
    for x in ledger.lattice.neighbours(best.x):
        index = int(np.argmax(x != best.x))
        evidence = ledger.evidence(x)
        assert evidence
        by_evidence[evidence].append(f"{ledger.plan.name(index)} = {x[index]:.15g}")
    return by_evidence


def _told(evidence: Evidence, names: list[str]) -> str:
    """Those that were not shown to be worse are named, however many."""
    is_doubtful = evidence in (Evidence.ATTEMPT, Evidence.FAILURE)
    if len(names) > NAMED and not is_doubtful:
        return f"{len(names)} {FINDINGS[evidence]}"
    return f"{len(names)} {FINDINGS[evidence]} ({', '.join(names)})"

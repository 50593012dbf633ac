"""What a search can say of the minima that it has not seen. It is never a proof."""

import numpy as np

from parmin.problem.words import listed
from parmin.solver.parts.domain import Domain
from parmin.solver.search.minima import Minima

TOO_LATE = "A lower point, the last in the history, was found too late to be checked."


def findings(
    minima: Minima, solves: int, domain: Domain, is_appearing: bool, is_content: bool
) -> str:
    if is_appearing and is_content:
        outlook = "New ones were still appearing, but for long no lower one; one may still exist."
    elif is_appearing:
        outlook = "New ones were still appearing, so a larger budget may find a lower one."
    elif is_content:
        outlook = "No new one had appeared for long, so a lower one is unlikely, but not ruled out."
    else:
        outlook = "The budget ended the search too soon to tell whether there is a lower one."
    if not minima.converged:
        outlook = ""
    said = minima.tally(solves, "local solve"), _dropped(minima), outlook, _region(domain)
    return " ".join(filter(None, said))


def _dropped(minima: Minima) -> str:
    if not (minima.converged and (count := minima.dropped)):
        return ""
    return f"{count} that could not win {'was' if count == 1 else 'were'} left unfinished."


def _region(domain: Domain) -> str:
    names = [domain.plan.name(index) for index in np.flatnonzero(domain.is_open).tolist()]
    if not names:
        return ""
    return f"For lack of bounds, the search looked only around the start in {listed(names)}."

"""Which methods a run went through, and when each took over."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from parmin.problem.results import Record

MOST_NAMED = 4
"""Several starts that overtake each other can change the method many times."""


@dataclass(frozen=True)
class Stage:
    method: str
    iteration: int
    """The first that this method made."""
    nrounds: int
    """The rounds that were spent at the end of that iteration."""


def stages(history: Iterable[Record]) -> list[Stage]:
    found: list[Stage] = []
    for iteration, record in enumerate(history):
        if record.method and not (found and found[-1].method == record.method):
            found.append(Stage(record.method, iteration, record.nrounds))
    return found


def course(history: Sequence[Record], last: str) -> str:
    """In words. The `last` method may have made no iteration, or none yet."""
    found = stages(history)
    names = [each.method for each in found[:1]]
    names += [f"{each.method} from iteration {each.iteration}" for each in found[1:]]
    if not found or found[-1].method != last:
        names.append(last)
    if len(names) > MOST_NAMED:
        names[1 : 2 - MOST_NAMED] = ["others"]
    return ", then ".join(names)

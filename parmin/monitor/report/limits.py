"""Constraints in the user's terms: from the margins that the solver sees, back to outputs."""

from dataclasses import dataclass

from parmin.coordinator.journal.reader import Subject
from parmin.problem.evaluation import Layout


@dataclass(frozen=True)
class Requirement:
    """One limit on one entry of an output."""

    output: str
    side: str
    """One of "lower", "upper" and "equal"."""
    limit: float

    def value(self, margin: float) -> float:
        return self.limit - margin if self.side == "upper" else self.limit + margin


def requirements(problem: Subject, layout: Layout) -> list[Requirement]:
    """One for each constraint of the layout. A Python function's are margins already."""
    limits = {limit["name"]: limit for limit in problem.limits}
    found = []
    for side, blocks in ("lower", layout.ineq_blocks), ("equal", layout.eq_blocks):
        for name, size in blocks:
            limit = limits.get(name, {"output": name, "side": side, "value": 0.0})
            for index in range(size):
                output = limit["output"] if size == 1 else f"{limit['output']}[{index}]"
                found.append(Requirement(output, limit["side"], limit["value"]))
    return found

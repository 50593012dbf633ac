"""Constraints in the user's terms: from the margins that the solver sees, back to outputs."""

from dataclasses import dataclass

from parmin.coordinator.journal.subject import Subject
from parmin.problem.arrays import Array
from parmin.problem.cases import in_case, split_case
from parmin.problem.evaluation import Layout
from parmin.problem.outputs import entry_names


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
        for block, size in blocks:
            name, case = split_case(block, problem.cases)
            limit = limits.get(name, {"output": name, "side": side, "value": 0.0})
            for output in entry_names(in_case(limit["output"], case), size):
                found.append(Requirement(output, limit["side"], limit["value"]))
    return found


class Recovery:
    """The objective and the constrained outputs, entry by entry, from an evaluation's values."""

    def __init__(self, problem: Subject, layout: Layout) -> None:
        self._labels = problem.labels
        self._sources: dict[str, tuple[int, Requirement]] = {}
        for index, each in enumerate(requirements(problem, layout), start=1):
            # The margin to the smallest limit has lost the least to rounding.
            known = self._sources.get(each.output)
            if not known or abs(each.limit) < abs(known[1].limit):
                self._sources[each.output] = index, each
        self._sources.pop(self._labels.objective, None)
        self.names = [self._labels.objective, *self._sources]

    def __call__(self, values: Array) -> dict[str, float]:
        margins = values.tolist()
        found = {name: each.value(margins[index]) for name, (index, each) in self._sources.items()}
        return {self._labels.objective: self._labels.shown(margins[0]) + 0.0} | found

"""The cases of an earlier run, as far as today's problem has them too."""

from collections.abc import Iterable
from dataclasses import replace

from parmin.coordinator.evaluator import Timed
from parmin.coordinator.journal.reader import Journal
from parmin.coordinator.journal.subject import Subject
from parmin.problem.arrays import Indices
from parmin.problem.errors import InputError
from parmin.problem.evaluation import Evaluation
from parmin.problem.nesting import put_together, taken_apart
from parmin.problem.problem import Problem


def matching_cases(journal: Journal, now: Subject, order: Indices) -> list[Timed]:
    """One for each point and case, without derivatives. `order` puts the variables in today's."""
    if not now.cases:
        return []
    if not (places := _places(journal.sittings[-1].problem, now)):
        raise InputError("none of its cases is one of this run's; run without reuse")
    standing = (each.evaluation for each in journal.entries if not each.retracted)
    failed = {each.x.tobytes() for each in (*journal.reused, *standing) if each.failure}
    found: dict[tuple[bytes, int], Timed] = {}
    # A success beats a failure, and a point's first sample beats its repeats.
    for entry in sorted(journal.cases, key=lambda each: (not each.evaluation.ok, each.repeat)):
        old = entry.evaluation
        if entry.case in places and (old.ok or old.x.tobytes() in failed):
            outputs = taken_apart(put_together(old.outputs)[0]) if old.ok else old.outputs
            new, case = replace(old, x=old.x[order], outputs=outputs), places[entry.case]
            timed = Timed(new, entry.started, entry.duration, case=case)
            found.setdefault((new.x.tobytes(), case), timed)
    return list(found.values())


def joined_again(cases: Iterable[Timed], problem: Problem) -> list[Evaluation]:
    """The points that have all of today's cases, or one that failed, with all the variables."""
    by_point: dict[bytes, dict[int, Evaluation]] = {}
    for timed in cases:
        assert timed.case is not None
        by_point.setdefault(timed.evaluation.x.tobytes(), {})[timed.case] = timed.evaluation
    found = []
    for parts in by_point.values():
        if len(parts) == len(problem.simulation.cases) or any(p.failure for p in parts.values()):
            x = next(iter(parts.values())).x
            simulation = replace(problem.simulation, start=x)  # Its fixed variables may differ.
            joined = simulation.joined(x[simulation.free], parts, derivatives=False)
            # What today's join cannot make of them is left to the run, which reports the cause.
            if joined.ok or any(each.failure for each in parts.values()):
                found.append(replace(joined, x=x))
    return found


def _places(then: Subject, now: Subject) -> dict[str, int]:
    """Today's place for each earlier case that gave the model the same, by any name."""
    places = {
        name: place
        for place, (name, digest) in enumerate(now.cases.items())
        if then.cases.get(name) == digest
    }
    spare: dict[str, list[str]] = {}
    for name, digest in then.cases.items():
        if name not in places:
            spare.setdefault(digest, []).append(name)
    for place, (name, digest) in enumerate(now.cases.items()):
        if then.cases.get(name) != digest and spare.get(digest):
            places[spare[digest].pop(0)] = place
    return places

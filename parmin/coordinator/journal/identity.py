"""Tells whether a journal belongs to a problem."""

import dis
import hashlib
import io
import pickle
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from numbers import Number
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from parmin.coordinator.journal.lines import plain
from parmin.coordinator.journal.measurements import describe_measurements
from parmin.coordinator.journal.subject import Subject
from parmin.problem.box import Box
from parmin.problem.cases import Cases
from parmin.problem.constraints import Constraint
from parmin.problem.problem import Problem, job_identity

DEPTH = 12
"""How far a digest follows functions and containers."""


def describe_problem(problem: Problem) -> dict[str, Any]:
    """As `Subject.parse` reads it."""
    simulation, labels = problem.simulation, problem.labels
    discrete = [allowed and allowed.given for allowed in problem.discrete]
    return {
        "variables": labels.variables,
        "lists": labels.lists,
        "objective": labels.objective,
        "maximize": labels.maximize,
        "start": simulation.start,
        "lower": simulation.expand(problem.box.lower),
        "upper": simulation.expand(problem.box.upper),
        "scales": problem.scales if any(problem.scales) else (),
        "discrete": discrete if any(discrete) else (),
        "loss": simulation.loss,
        "measurements": describe_measurements(problem),
        **({"cases": _case_digests(simulation.cases)} if simulation.cases else {}),
        **(_describe_front(problem) if problem.points else {}),
        "limits": problem.limits,
        "formulas": formulas_of(problem),
        "identity": problem.identity,
        "digest": None if problem.identity else _digest(problem),
        "model": problem.model if problem.identity else _digest(problem, with_limits=False),
    }


def _describe_front(problem: Problem) -> dict[str, Any]:
    labels = problem.labels
    return {
        "points": problem.points,
        "objectives": labels.objectives,
        "maximized": labels.maximized,
    }


def subject_of(problem: Problem) -> Subject:
    return Subject.parse(plain(describe_problem(problem)))


def difference(then: Subject, now: Subject) -> str | None:
    """What proves them to be two problems, if anything does."""
    if len(then.start) != len(now.start):
        return f"it has {len(then.start)} variables, not {len(now.start)}"
    if then.labels.named_like(now.labels) != now.labels:
        return "its variables or its objective differ"
    if bool(then.points) != bool(now.points):
        return "it has several objectives" if then.points else "it has only one objective"
    # The first release wrote down bounds such as 1e20 as it was given them.
    box = Box(then.lower, then.upper).without_stand_ins(then.start)
    if not (np.array_equal(box.lower, now.lower) and np.array_equal(box.upper, now.upper)):
        return "its bounds differ"
    if then.discrete != now.discrete:
        return "the values that its variables may take differ"
    if list(then.cases) != list(now.cases) or (now.identity and then.cases != now.cases):
        return "its cases differ"
    if then.loss != now.loss:
        return f"its loss is {then.loss!r}, not {now.loss!r}"
    if [each.digest for each in then.measurements] != [each.digest for each in now.measurements]:
        return "its data differ"
    if then.limits != now.limits:
        return "its constraints differ"
    return None if then.identity == now.identity else "the model has been edited"


def is_same_model(then: Subject, problem: Problem) -> bool:
    """As far as digests can disprove it, which they cannot for a Python function."""
    if {*then.labels.named_like(problem.labels).variables} != {*problem.labels.variables}:
        return False
    if bool(then.cases) != bool(problem.simulation.cases):
        return False
    if not then.identity and bool(then.points) != bool(problem.points):
        return False
    if then.model and then.identity:
        return then.model == problem.model
    if not (then.identity and problem.model):
        return then.identity == problem.model
    # Version 1 has one digest of model, limits and formulas. Today's model must give it again.
    limits = [(each["name"], each["value"]) for each in then.limits]
    return then.identity in (
        job_identity(problem.model, then.labels, limits, formulas)
        for formulas in ([], sorted(formulas_of(problem).items()))
    )


def formulas_of(problem: Problem) -> dict[str, str]:
    return dict(getattr(problem.simulation.fun, "parmin_formulas", ()))


def _digest(problem: Problem, with_limits: bool = True) -> str:
    """Of code and data. It leaves out what a function is likely to change as it runs."""
    given, digest = problem.simulation, hashlib.sha256(repr(sys.version_info[:2]).encode())
    hess = given.hess or given.hessp
    whole = given.fun, given.args, given.jac, hess, given.constraints
    model = given.fun, given.args, [(each.fun, each.args) for each in given.constraints]
    cases = (_case_digests(given.cases), given.cases.combine) if given.cases else ()
    for part in _parts((*whole, *cases) if with_limits else model, {}, 0):
        digest.update(part)
    return digest.hexdigest()


def _case_digests(cases: Cases) -> list[tuple[str, str]]:
    """Equal digests let one case stand for another, so nothing of a case may be left out."""
    digests = cases.digests or map(_case_digest, cases.names, cases.values)
    return list(zip(cases.names, digests, strict=True))


def _case_digest(name: str, case: Any) -> str:
    pickler = pickle.Pickler(stream := io.BytesIO(), protocol=4)
    pickler.fast = True  # Otherwise the bytes depend on which equal parts are one object.
    try:
        pickler.dump(case)
    except Exception:  # Such as a lambda. Its name must then vouch for what its parts do not show.
        stream = io.BytesIO(b"".join(_parts((name, case), {}, 0)))
    return hashlib.sha256(stream.getvalue()).hexdigest()


def _parts(value: Any, seen: dict[int, object], depth: int) -> Iterator[bytes]:
    if value is None or isinstance(value, Number | str | bytes):
        yield repr(value).encode(errors="replace") + b","
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield repr(value.shape).encode()
        yield value.tobytes()
    elif depth < DEPTH:
        yield type(value).__name__.encode()
        if isinstance(value, FunctionType):
            if id(value) in seen:
                return
            seen[id(value)] = value
        for inner in _contents(value):
            yield from _parts(inner, seen, depth + 1)


def _contents(value: Any) -> Sequence[Any]:
    match value:
        case list() | tuple():
            return value
        case Mapping():
            return list(value.items())
        case Constraint():
            return list(vars(value).values())
        case partial():
            return value.func, value.args, value.keywords
        case MethodType():
            return value.__func__, value.__self__
        case CodeType():
            return value.co_code, value.co_names, value.co_consts
        case FunctionType():
            outside = [*(value.__defaults__ or ()), *_surroundings(value)]
            return value.__code__, *filter(_is_settled, outside)
    # Of any other object, whole numbers are left out as well: they tend to count calls.
    state = [each for each in getattr(value, "__dict__", {}).values() if _is_settled(each)]
    call = [type(value).__call__] if callable(value) else []
    return *call, *(each for each in state if not isinstance(each, int))


def _is_settled(value: Any) -> bool:
    return isinstance(value, Number | str | tuple | np.ndarray | FunctionType | partial)


def _surroundings(function: FunctionType) -> Iterator[Any]:
    """The closure variables and globals that a function reads and does not assign."""
    code = function.__code__
    assigned = {each.argval for each in dis.get_instructions(code) if "STORE" in each.opname}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # It has no value yet.
            if name not in assigned:
                yield cell.cell_contents
    for name in code.co_names:
        found = function.__globals__.get(name)
        imported = isinstance(found, FunctionType) and found.__module__ != function.__module__
        if name not in assigned and not imported:
            yield found

"""What a few evaluations near the start tell: whether outputs repeat, and which variables count."""

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from parmin.backends.environment import usable_cores
from parmin.jobs.job import Job, Variable
from parmin.jobs.model import ModelError
from parmin.jobs.sampling import Sampler
from parmin.monitor.findings.effects import STEP
from parmin.monitor.text import number, shortened
from parmin.problem.arrays import Array
from parmin.problem.errors import InputError
from parmin.problem.evaluation import EvaluationError
from parmin.problem.scales import LOG
from parmin.problem.words import listed
from parmin.solver.parts.change_of_variables import LOG_SCALE

STEPS = 0.0137, 0.317, -0.317
"""In a variable's size, each tried only if those before changed nothing. They are not round, so
that the outputs show all their digits.
"""

NOISE_MARGIN = 3.0
"""A change counts if it is this many times the difference between two runs of the start."""

MOST_SIZES = 6
"""Of outputs, in one variable's line."""

SINGLE_PRECISION_DIGITS = 7
COMPARED_VALUES = 1000
"""Of one output, whose digits are counted."""


@dataclass
class Probe:
    values: dict[str, list[Array]]
    """Of each output that the job needs, at the start and at every other point that worked."""
    spread: dict[str, float] = field(default_factory=dict)
    """The largest difference between two runs of the start."""
    effects: dict[str, str] = field(default_factory=dict)
    """By variable, in words, beginning with the one that changes the objective most."""
    evaluations: int = 0


class Effect(NamedTuple):
    words: str
    evaluations: int
    strength: float = -1.0
    """The size of the change that the words give for the first output that the job uses."""


def probe(job: Job, sampler: Sampler, outputs: Mapping[str, Any]) -> Probe:
    """Given the outputs at the start. It evaluates on as many local processes as the job may."""
    names = *job.used_outputs, *job.measured_outputs
    first = {name: job.counted_values(name, outputs[name]) for name in names}
    found = Probe({name: [values] for name, values in first.items()})
    start = np.array([variable.start for variable in job.variables])

    def evaluate(x: Array) -> dict[str, Array] | str:
        try:
            sample = sampler.isolated(x).outputs
        except (EvaluationError, InputError, ModelError) as error:
            return shortened(str(error).partition("\n")[0])
        values = {name: job.counted_values(name, sample[name]) for name in first}
        for name in job.used_outputs:
            if values[name].shape != first[name].shape or not np.isfinite(values[name]).all():
                return f"the output {name!r} is not finite, or has another length"
        for name, each in values.items():
            found.values[name].append(each)
        return values

    def changes(values: dict[str, Array]) -> dict[str, float]:
        return {name: _distance(values[name], first[name]) for name in first}

    def effect(index: int) -> Effect:
        variable, tried = job.variables[index], []
        for count, value in enumerate(_trial_values(variable), start=1):
            values = evaluate(np.where(np.arange(len(start)) == index, value, start))
            if isinstance(values, str):
                return Effect(f"fails at {number(value)}: {values}", count, math.inf)
            tried.append(number(value))
            change, spread = changes(values), repeat.result()
            if moved := [n for n in job.used_outputs if change[n] > NOISE_MARGIN * spread[n]]:
                factor, remark = _reckoning(variable, value, is_late=count > 1)
                sizes = [_size(n, first[n], factor * (values[n] - first[n])) for n in moved]
                strength = abs(factor) * change[job.used_outputs[0]]
                return Effect(f"changes {listed(sizes, MOST_SIZES)}{remark}", count, strength)
        return Effect(f"has no effect: tried {', '.join(tried)}" if tried else "fixed", len(tried))

    def repeated() -> dict[str, float]:
        if isinstance(values := evaluate(start), str):
            raise InputError(f"the start worked once, and failed the second time: {values}")
        return changes(values)

    workers = job.workers if isinstance(job.workers, int) and job.workers > 0 else usable_cores()
    with ThreadPoolExecutor(workers) as threads:
        try:
            repeat = threads.submit(repeated)
            effects = list(threads.map(effect, range(len(start))))
        finally:
            sampler.close()  # Or Ctrl-C would wait for the evaluations under way.
    found.spread = repeat.result()
    ranked = sorted(zip(job.variables, effects, strict=True), key=lambda each: -each[1].strength)
    found.effects = {variable.name: each.words for variable, each in ranked}
    found.evaluations = 1 + sum(each.evaluations for each in effects)
    return found


def _reckoning(variable: Variable, value: float, is_late: bool) -> tuple[float, str]:
    """What brings the changes at this value to those of a small rise, and any words on that.

    Where small steps do not exist or show nothing, the changes are given as they were seen.
    """
    if is_late:
        return 1.0, f", but not before a step to {number(value)}"
    if variable.allowed:
        return 1.0, f", at {number(value)}"
    if variable.scale == LOG:
        return math.log1p(STEP) / math.log(value / variable.start), ""
    if not variable.start:
        return 1.0, f", at {number(value)}"
    return STEP * abs(variable.start) / (value - variable.start), ""


def _size(name: str, values: Array, changes: Array) -> str:
    """Of the entry that changes most, as a share of the largest."""
    entry, largest = int(np.argmax(np.abs(changes))), np.abs(values).max()
    if not largest:
        return f"{name} by {changes[entry]:+.2g}"
    percent = float(f"{100 * changes[entry] / largest:.2g}")
    return f"{name} by {percent:+g}%" if len(values) == 1 else f"{name} by up to {abs(percent):g}%"


def significant_digits(samples: list[Array]) -> int:
    """The most that any of the values needs."""
    values = np.concatenate([each[:COMPARED_VALUES] for each in samples])
    mantissas = (np.format_float_scientific(abs(value)).partition("e")[0] for value in values)
    digits = max((len(mantissa.replace(".", "")) for mantissa in mantissas), default=0)
    with np.errstate(over="ignore"):
        is_single = bool(np.all(values.astype(np.float32) == values))
    return min(digits, SINGLE_PRECISION_DIGITS if is_single else 16)


def _distance(one: Array, other: Array) -> float:
    """A list that a formula reduces may change its length."""
    return float(np.abs(one - other).max(initial=0)) if len(one) == len(other) else math.inf


def _trial_values(variable: Variable) -> Iterator[float]:
    start, width = variable.start, variable.upper - variable.lower
    size = width if math.isfinite(width) and width < 1e20 else abs(start) or 1.0
    direction = 1 if variable.upper - start >= start - variable.lower else -1
    if variable.scale == LOG:
        direction = 1 if variable.upper / start >= start / variable.lower else -1
        steps = [start * math.exp(direction * step * LOG_SCALE) for step in STEPS]
    else:
        steps = [start + direction * step * (variable.scale or size) for step in STEPS]
        if start and not variable.scale:  # Its effect is given for a share of its own value.
            steps[0] = start + direction * STEPS[0] * min(abs(start), size)
    if allowed := variable.allowed:
        steps = [allowed.beside(start, direction), *map(allowed.nearest, steps[1:])]
    values = (min(max(value, variable.lower), variable.upper) for value in steps)
    return (value for value in dict.fromkeys(values) if value != start)

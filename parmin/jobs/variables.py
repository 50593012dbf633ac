"""A job's [variables]."""

import math
from typing import Any

from parmin.jobs.job import Variable
from parmin.jobs.keys import as_numbers, as_table, interval, spread
from parmin.problem.errors import InputError, require_count
from parmin.problem.scales import parse_scale
from parmin.problem.simulation import VARIABLE_LIMIT

VARIABLE_KEYS = "start", "lower", "upper", "scale", "size"


def parse_variables(declared: dict[str, Any]) -> tuple[tuple[Variable, ...], dict[str, list[str]]]:
    """Each entry of a list is a variable. With them come the names of each list's entries."""
    variables: list[Variable] = []
    lists = {}
    for name, entry in declared.items():
        table = dict(as_table(entry, key := f"variables.{name}", VARIABLE_KEYS))
        require_count(f"{key}.size", size := table.pop("size", 1))
        if len(variables) + size > VARIABLE_LIMIT:
            raise InputError(f"variables: a job may have at most {VARIABLE_LIMIT:,}")
        if "size" in entry:
            lists[name] = [f"{name}[{index}]" for index in range(size)]
            variables += map(_variable, lists[name], spread(table, key, size))
        elif isinstance(start := table.get("start"), list):
            raise InputError(f"{key}.start must be a number; for a list, add size = {len(start)}")
        else:
            variables.append(_variable(name, table))
    for name in declared:
        if "[" in name and (whole := name.rpartition("[")[0]) in lists:
            raise InputError(f"variables.{name} is named like an entry of {whole}; rename it")
    return tuple(variables), lists


def _variable(name: str, table: dict[str, Any]) -> Variable:
    key, scale = f"variables.{name}", table.pop("scale", None)
    numbers = as_numbers(table, key, VARIABLE_KEYS)
    lower, upper = interval(numbers, key)
    if not math.isfinite(start := numbers.get("start", math.nan)):
        raise InputError(f"{key} needs a finite start, such as {{ start = 1.0 }}")
    if not lower <= start <= upper:
        raise InputError(f"{key}: start = {start} is outside its bounds, {lower} to {upper}")
    return Variable(
        name, start, lower, upper, parse_scale(f"{key}.scale", scale, start, lower, upper)
    )

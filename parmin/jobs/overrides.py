"""Keys of a job file that the command line gives another value, with `--set` or `--sweep`."""

import re
import reprlib
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from parmin.jobs.document import parse_document
from parmin.jobs.keys import must_be
from parmin.problem.errors import InputError, unknown
from parmin.problem.words import listed

MOST_VALUES = 200
"""Of a sweep. Each has a job in memory, and a journal."""

ASSIGNMENT = re.compile(
    r"""(?P<key>(?:"[^"]*"|'[^']*'|[^"'=\[\n#])+?) (?:\[(?P<entry>\d{1,9})\])? \s*=(?P<value>.*)""",
    re.DOTALL | re.VERBOSE,
)


@dataclass(frozen=True)
class Override:
    key: str
    """As it was typed."""
    path: tuple[str, ...]
    entry: int | None
    """Of the list that the path leads to, as in `constants.loads[2]`."""
    value: Any
    is_swept: bool = False

    @classmethod
    def parse(cls, text: str) -> Self:
        """From the argument of `--set`."""
        key, path, entry, value = _split(text, "--set", "constraints.sag.upper=8")
        return cls(key, path, entry, _value(value, key))

    @classmethod
    def parse_series(cls, text: str) -> list[Self]:
        """From the argument of `--sweep`."""
        key, path, entry, given = _split(text, "--sweep", "constraints.sag.upper=6,8,10")
        values = _toml(f"[{given}]") or [_value(each, key) for each in given.split(",")]
        if len(values) > MOST_VALUES:
            raise InputError(f"--sweep: there may be {MOST_VALUES:,} values; list fewer")
        for place, value in enumerate(values):
            if value in values[:place]:
                raise InputError(f"--sweep: {key} has the value {value!r} twice; remove one")
        return [cls(key, path, entry, value, is_swept=True) for value in values]

    def __str__(self) -> str:
        return f"{self.key} = {reprlib.repr(self.value)}"

    def applied_to(self, document: dict[str, Any]) -> dict[str, Any]:
        """A copy. Whether the key and the value are valid is for the job file's reader to say."""
        table = changed = deepcopy(document)
        *tables, name = self.path
        meant = [key for key in _keys(document) if key[1:][: len(self.path)] == self.path]
        if meant and self.path[0] not in document and not isinstance(self.value, dict):
            keys = listed([".".join(key) for key in meant])
            raise InputError(f"a key begins with its table; this job has {keys}")
        for depth, part in enumerate(tables, start=1):
            if tables[:depth] == ["variables", part] and part not in table and name != "start":
                raise unknown("variable", part, table)
            if not isinstance(table := table.setdefault(part, {}), dict):
                whole = ".".join(tables[:depth])
                raise InputError(f"{whole} is no table; give a value to {whole} itself")
        if self.entry is None:
            table[name] = self._in_place_of(table.get(name))
        elif isinstance(entries := table.get(name), list) and self.entry < len(entries):
            entries[self.entry] = self._in_place_of(entries[self.entry])
        else:
            raise InputError("the job has no such entry; give the whole list")
        if self.is_swept and self.path[0] == "variables" and self.side:
            _move_start_within(table, self.side)
        return changed

    @property
    def side(self) -> str | None:
        """If it is a bound or a limit."""
        match self.path:
            case ("variables" | "constraints", _, "lower" | "upper" as side):
                return side
        return None

    def _in_place_of(self, old: object) -> Any:
        """A constant may be a text, so nothing else would notice a mistyped number."""
        is_constant = self.path[0] in ("constants", "cases")
        if is_constant and isinstance(old, int | float) and isinstance(self.value, str):
            raise must_be(self.key, "a number", self.value)
        return self.value


def _keys(table: dict[str, Any]) -> Iterator[tuple[str, ...]]:
    for name, value in table.items():
        inner = _keys(value) if isinstance(value, dict) else [()]
        yield from ((name, *rest) for rest in inner)


def _move_start_within(variable: dict[str, Any], side: str) -> None:
    """One start cannot suit every value of a bound. What is no number is left to be reported."""
    with suppress(LookupError, TypeError, ValueError):
        start, bound = np.array(variable["start"]), np.array(variable[side])
        if {start.dtype.kind, bound.dtype.kind} <= {"i", "f"}:
            moved = np.maximum(start, bound) if side == "lower" else np.minimum(start, bound)
            variable["start"] = np.where(np.isfinite(moved), moved, start).tolist()


def _split(text: str, flag: str, example: str) -> tuple[str, tuple[str, ...], int | None, str]:
    found = ASSIGNMENT.fullmatch(text)
    if not (found and (table := _toml(f"{{ {found['key']} = 0 }}"))):
        raise InputError(f"{flag} takes a key and its value, as in {example}, and not {text!r}")
    path = []
    while isinstance(table, dict):
        ((name, table),) = table.items()
        path.append(name)
    key = text[: found.start("value") - 1].strip()
    return key, tuple(path), int(found["entry"]) if found["entry"] else None, found["value"]


def _value(text: str, key: str) -> Any:
    """As in a job file. A shell removes quotes, so what is no other value is a text."""
    if not (text := text.strip()):
        raise InputError(f"{key} is given an empty value; write one, or remove a comma")
    if (value := _toml(text)) is not None:
        return value
    with suppress(ValueError):  # TOML wants a digit on each side of the point.
        return float(text)
    return text


def _toml(text: str) -> Any:
    """None unless it is one value."""
    with suppress(InputError):
        if (document := parse_document(f"value = {text}")).keys() == {"value"}:
            return document["value"]
    return None

"""Finds named outputs in what a program wrote: JSON or `name = value` lines, among chatter."""

import difflib
import json
import math
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from parmin.problem.evaluation import Cause, EvaluationError
from parmin.problem.simulation import OUTPUT_LIMIT
from parmin.tables.numerals import NUMBERS, read_numbers
from parmin.tables.text import decode

Outputs: TypeAlias = dict[str, float | list[float]]

SIZE_LIMIT = 64_000_000
VALUE_LIMIT = 40 * OUTPUT_LIMIT
"""Characters in the value of one output."""

ENTRIES_COMPARED = 5000
"""How far to look for a name like one that is missing, and for outputs that are not used."""

LONGEST_NAME = 100

COLOUR = re.compile(r"\x1b\[[\d;]*+[A-Za-z]")
OBJECT = re.compile(r'^[ \t]*+(?=\{\s*+")', re.MULTILINE)
ASSIGNMENT = re.compile(r"=|:(?!\d)|(?<!\d):|(?<=[^\W\d]\d):|(?<=[^\W\d]\d\d):")
"""A colon within a time of day is none."""
GAP = re.compile(r"[,;]\s|[;\t|]|\s\s")
"""Parts one value's unit from the next name on the line."""
ARROW = re.compile(r"[=-]{1,3}>(?=\s*+[^\W\d][^=:]{0,100}+[=:])")
"""Leads from one assignment to the next, as in `CD = 0.007 => CDf = 0.004`."""


class Found(NamedTuple):
    value: float | list[float]
    lines: Sequence[int]
    """The indices of those that it was read from."""


class _Entry(NamedTuple):
    name: str
    value: str
    start: int
    stop: int
    """Like `start`, a position in the text."""


def read_text(path: Path, tail: int | None = None) -> str:
    """The file, or its last `tail` bytes, with plain line ends and no colours."""
    size = path.stat().st_size
    if tail is None and size > SIZE_LIMIT:
        raise failure(
            f"the output has more than {SIZE_LIMIT:,} bytes; have the program write the results "
            "to a small file, and name it as the output"
        )
    with path.open("rb") as file:
        start = file.read(4)  # It tells the encoding.
        file.seek(max(4, (size - (tail or size)) // 4 * 4))
        skipped = file.tell() > 4
        text = decode(start + file.read(tail and tail + 4))
    if skipped:
        text = text.partition("\n")[2] or text[4:]
    return COLOUR.sub("", text)


def locate_outputs(text: str, names: Collection[str], take_last: bool) -> dict[str, Found]:
    """Those that the text has. Each must have one finite value, or one list of them."""
    entries: dict[str, list[_Entry]] = {name: [] for name in names}
    # Most of a long log is about other things, and is not worth taking apart.
    sieve = re.compile("|".join(re.escape(name.partition(" ")[0]) for name in entries))
    for entry in _entries(text, sieve):
        # With nothing after it, a name is a title, unless it has had a value and is cut off.
        if (earlier := entries.get(entry.name)) is None or not (entry.value or earlier):
            continue
        if take_last:
            earlier[:] = [entry]
        elif entry.value and not (earlier and earlier[-1].value == entry.value):
            earlier.append(entry)
    found, line, position = {}, 0, 0
    for same in sorted(filter(None, entries.values()), key=lambda same: same[0].start):
        name, _, start, stop = same[0]
        line, position = line + text.count("\n", position, start), start
        lines = range(line, line + text.count("\n", start, stop) + 1)
        found[name] = Found(_output(name, [each.value for each in same]), lines)
    return {name: found[name] for name in entries if name in found}


def other_outputs(text: str, used: Collection[str], take_last: bool) -> Outputs:
    """What else could be read as an output. Nothing in it is an error, since nothing needs it."""
    found: dict[str, list[str]] = {}
    with suppress(EvaluationError):
        entries = list(islice(_entries(text, re.compile("")), ENTRIES_COMPARED + 1))
        # Of a longer log, the first entries would pass for the last.
        for name, value, _, _ in entries if len(entries) <= ENTRIES_COMPARED else ():
            if value and name not in used and 0 < len(name) < LONGEST_NAME:
                found.setdefault(name, []).append(value)
    outputs: Outputs = {}
    for name, values in found.items():
        with suppress(EvaluationError):
            outputs[name] = _output(name, values[-1:] if take_last else values)
    return outputs


def names_in(text: str) -> list[str]:
    """Those of the first entries that have numbers."""
    entries = islice(_entries(text, re.compile("")), ENTRIES_COMPARED)
    names = (each.name for each in entries if NUMBERS.match(each.value.lstrip("[( ")))
    return [name for name in dict.fromkeys(names) if len(name) < LONGEST_NAME]


def require_finite(name: str, numbers: list[float]) -> list[float]:
    for number in numbers:
        if not math.isfinite(number):
            reason = f"the output {name!r} is {'NaN' if math.isnan(number) else number}"
            raise EvaluationError(Cause.NOT_FINITE, reason)
    return numbers


def _output(name: str, values: list[str]) -> float | list[float]:
    numbers = _numbers(name, values[0])
    for other in values[1:]:
        if _numbers(name, other) != numbers:
            raise failure(
                f"the output {name!r} appears with different values, {values[0][:60]!r} and "
                f'{other[:60]!r}; print it once, or set repeated = "last"'
            )
    return numbers if len(numbers) > 1 or values[0].startswith("[") else numbers[0]


def _numbers(name: str, value: str) -> list[float]:
    if len(value) > VALUE_LIMIT:
        raise failure(f"the output {name!r} has more than {VALUE_LIMIT:,} characters")
    try:
        return require_finite(name, read_numbers(value))
    except ValueError as error:
        raise failure(f"the output {name!r} = {value[:60]!r} {error}") from None


def _entries(text: str, sieve: re.Pattern[str]) -> Iterator[_Entry]:
    """In order. Lines without the `sieve` are skipped."""
    decoder, position = json.JSONDecoder(object_pairs_hook=tuple), 0
    while start := OBJECT.search(text, position):
        yield from _assignments(text[position : start.start()], position, sieve)
        try:
            members, position = decoder.raw_decode(text, start.end())
            yield from (_Entry(*each, start.end(), position) for each in _members(members))
        except (ValueError, RecursionError) as error:
            raise failure(f"the output is not valid JSON: {error}") from None
    yield from _assignments(text[position:], position, sieve)


def _members(members: tuple[tuple[str, Any], ...], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in members:
        if isinstance(value, tuple):
            yield from _members(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value if isinstance(value, str) else json.dumps(value)


def _assignments(text: str, offset: int, sieve: re.Pattern[str]) -> Iterator[_Entry]:
    for line in re.finditer(r"^[^=:\n]*+[=:].*", text, re.MULTILINE):
        if not (sieve.search(line[0]) and ASSIGNMENT.search(line[0])):
            continue
        name, *middles, last = ASSIGNMENT.split(ARROW.sub(r"\t", line[0]))
        for middle in middles:
            value, next_name = _divide(middle.strip())
            if value:
                yield _Entry(_tidy(name), value, offset + line.start(), offset + line.end())
            name = next_name
        value, end = _continued(last.strip(), text, line.end())
        yield _Entry(_tidy(name), value, offset + line.start(), offset + end)


def _divide(middle: str) -> tuple[str, str]:
    """The text between two assignments on a line, as a value and the next name."""
    if middle.startswith("["):
        end = middle.rfind("]") + 1
    else:
        numbers = NUMBERS.match(middle)
        end = numbers.end() if numbers else 0
    if gaps := list(GAP.finditer(middle, end)):
        return middle[: gaps[-1].start()], middle[gaps[-1].end() :]
    if end and (space := re.compile(r"[\s,]").search(middle, end)):
        return middle[: space.start()], middle[space.end() :]
    return "", middle


def _continued(value: str, text: str, end: int) -> tuple[str, int]:
    """With the lines of numbers after it, if it is empty or a list that may wrap, and its end."""
    depth = _depth(value)
    is_list = NUMBERS.fullmatch(value.rstrip(",")) and re.search(r"[\s,]", value)
    if value and not (depth > 0 or is_list):
        return value, end
    parts = [value]
    for line in re.compile(r"\n(.*)").finditer(text, end):
        part = line[1].strip()
        if not (NUMBERS.fullmatch(part.strip(" \t,;[])")) or part in ("]", ")")):
            break
        parts.append(part)
        depth += _depth(part)
        end = line.end()
        if depth <= 0 and part.endswith(("]", ")")):
            break
    return "  ".join(parts).strip(), end


def _depth(text: str) -> int:
    return sum(map(text.count, "[(")) - sum(map(text.count, "])"))


def _tidy(name: str) -> str:
    """Without the padding and the leading dots of a table, as in `mass ....... = 3`."""
    return " ".join(name.rstrip(". \t").split())


def missing(name: str, text: str) -> EvaluationError:
    spellings = {other.casefold(): other for other in names_in(text)}
    others = list(spellings.values())
    nearest = difflib.get_close_matches(name.casefold(), spellings, n=1)
    nearest += [other for other in spellings if other.endswith(f" {name.casefold()}")]
    hint = f"; did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    details = f"Numbers were found for: {', '.join(others[:20])}" if others else ""
    return EvaluationError(Cause.PROGRAM, f"the output {name!r} is missing{hint}", details)


def failure(reason: str) -> EvaluationError:
    return EvaluationError(Cause.PROGRAM, reason)

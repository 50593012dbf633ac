"""Reads a TOML file, however an editor saved it."""

import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from parmin.problem.errors import InputError
from parmin.tables.text import decode

SIZE_LIMIT = 4_000_000
"""Bytes. A job with a thousand variables has about 60,000."""

MOST_PARTS = 8
"""Of one dotted key. A job's longest has four, and `tomllib` needs memory by their square."""

MOST_TABLES = 300_000
"""As dots, brackets and braces open them. `tomllib` needs a kilobyte for each."""

MOST_ENTRIES = 1_200_000
"""The most values that a job may have, with room for its limits. They take a few seconds."""

MOST_TEXTS = 20_000
"""In one list, of arguments, files or names."""

TEXT_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?|'''
    r"""'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
LONG_KEY = re.compile(rf"(?:\.[ \t]*+[-\w]++[ \t]*+){{{MOST_PARTS}}}")
OPENING = re.compile(r"[\[{]|\.(?![-+\deE_]++\s*+(?:[,}\n]|\](?!\s*+\n)|$))")

UNDECODED = "\N{REPLACEMENT CHARACTER}"

HINTS = {
    r"[\u2018\u2019\u201c\u201d]": 'use straight quotes (")',
    r"[\u00a0\u2013\u2212]": "retype its spaces and minus signs, which only look like plain ones",
    r'"[^"]*\\': "write paths with / in place of \\",
    r"=\s*[-+]?\d+,\d": "write numbers with a decimal point and no commas",
    r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "a decimal point needs a digit on each side",
    r"=\s*(True|False)\b": "write true and false in lower case",
    r"=\s*(?!true|false|inf)[A-Za-z]": "put text in quotes",
}
"""Likely causes of a syntax error, by a pattern in its line."""


def read_document(path: Path) -> dict[str, Any]:
    return parse_document(_read_text(path))


def parse_document(text: str) -> dict[str, Any]:
    _require_modest_keys(text)
    try:
        document = tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}{_excerpt(text, str(error))}") from None
    except RecursionError:
        raise InputError("not valid TOML: it is nested too deeply") from None
    # A legacy code page does no harm in comments. Elsewhere its meaning would be a guess.
    if UNDECODED in text and UNDECODED in repr(document):
        line = text.count("\n", 0, text.index(UNDECODED)) + 1
        raise InputError(f"line {line} is not in UTF-8; save the file as UTF-8")
    _require_modest_values(document)
    return document


def _require_modest_keys(text: str) -> None:
    """Before `tomllib` has spent gigabytes on it."""
    bare = TEXT_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), text)
    if key := LONG_KEY.search(bare):
        line = bare.count("\n", 0, key.start()) + 1
        raise InputError(
            f"line {line} has a key of more than {MOST_PARTS} parts; put a name that has dots "
            "in quotes"
        )
    if len(OPENING.findall(bare)) > MOST_TABLES or bare.count(",") > MOST_ENTRIES:
        raise InputError(
            f"it has more than {MOST_TABLES:,} tables and lists, or {MOST_ENTRIES:,} entries in "
            "them; give variables a size, and constrain whole lists"
        )


def _require_modest_values(document: dict[str, Any]) -> None:
    """TOML's whole numbers have no limit, and would overflow wherever they meet a float."""
    pending: list[tuple[tuple[str, ...], Any]] = [((), document)]
    while pending:
        key, value = pending.pop()
        if isinstance(value, dict):
            pending += (((*key, name), each) for name, each in value.items())
        elif isinstance(value, list):
            if sum(isinstance(each, str) for each in value) > MOST_TEXTS:
                raise InputError(f"{'.'.join(key)} has more than {MOST_TEXTS:,} texts; list fewer")
            pending += ((key, each) for each in value if not _is_float(each))
        elif isinstance(value, int) and not _is_float(value):
            raise InputError(f"{'.'.join(key)} must be a number below 1.8e308; write a smaller one")


def _is_float(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) <= sys.float_info.max


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(SIZE_LIMIT + 1)
    except OSError as error:
        raise InputError(f"cannot read the job file: {error.strerror}") from None
    if len(data) > SIZE_LIMIT:
        raise InputError(f"a job file may have at most {SIZE_LIMIT:,} bytes; is this one?")
    return decode(data)


def _excerpt(text: str, message: str) -> str:
    """The line that a message of tomllib is about, and what may be wrong with it."""
    if not (place := re.search(r"at line (\d+)", message)):
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()[:200]
    code = line.partition("#")[0]
    hints = [f"Hint: {hint}." for pattern, hint in HINTS.items() if re.search(pattern, code)]
    return "\n".join(["", f"    {line}", *hints[:1]])

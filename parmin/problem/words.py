"""Phrases that the solver's messages and the monitor share."""

from collections.abc import Sequence
from itertools import accumulate

LONGEST_LIST = 120
"""In characters."""


def listed(words: Sequence[str], count: int = 8) -> str:
    """At most so many, and fewer if they are long."""
    fitting = sum(length <= LONGEST_LIST for length in accumulate(map(len, words[:count])))
    shown = words[: max(fitting, 1)]
    return ", ".join(shown) + f", and {len(words) - len(shown):,} more" * (len(words) > len(shown))

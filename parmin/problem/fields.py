"""The entries of a result's history, which can be read in both ways that the result can."""

from collections.abc import KeysView
from typing import Any


class Fields:
    """As `record.x` or `record["x"]`, and as `dict(record)`."""

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def keys(self) -> KeysView[str]:
        return vars(self).keys()

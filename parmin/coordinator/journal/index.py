"""What a replay must know of every evaluation in a journal, in about 60 bytes for each."""

from array import array
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")

WORKED, FAILED, RETRACTED = range(3)


class Row(NamedTuple):
    offset: int
    """Of its line in the file."""
    fingerprint: int
    """Of the variables that are not fixed, and of its repeat, as a signed number."""
    number: int
    request: int
    nrounds: int
    context: int
    """Which sitting and layout it belongs to."""
    state: int
    repeat: int = 0


class Index:
    def __init__(self) -> None:
        self._cells = array("q")

    def __len__(self) -> int:
        return len(self._cells) // len(Row._fields)

    def __getitem__(self, position: int) -> Row:
        first = position * len(Row._fields)
        return Row(*self._cells[first : first + len(Row._fields)])

    def append(self, row: Row) -> None:
        self._cells.extend(row)

    def column(self, name: str) -> NDArray[np.int64]:
        return np.array(self._cells[Row._fields.index(name) :: len(Row._fields)], np.int64)

    def retract(self) -> range:
        """Mark the failures since the last success, and return their positions."""
        first = len(self)
        while first and self[first - 1].state != WORKED:
            first -= 1
            self._cells[first * len(Row._fields) + Row._fields.index("state")] = RETRACTED
        return range(first, len(self))


class OnDemand(Sequence[T], Generic[T]):
    """One item for each row of an index, which is loaded whenever it is wanted."""

    def __init__(self, index: Index, load: Callable[[Row], T]) -> None:
        self._index, self._load = index, load

    def __len__(self) -> int:
        return len(self._index)

    def __iter__(self) -> Iterator[T]:
        return (self[position] for position in range(len(self)))

    @overload
    def __getitem__(self, position: int) -> T: ...

    @overload
    def __getitem__(self, position: slice) -> list[T]: ...

    def __getitem__(self, position: int | slice) -> T | list[T]:
        chosen = range(len(self))[position]
        if isinstance(chosen, range):
            return [self[each] for each in chosen]
        return self._load(self._index[chosen])

"""Evaluations that have left memory for a temporary file, with their index."""

import pickle
import weakref
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import cloudpickle

from parmin.problem.evaluation import Evaluation, Layout

if TYPE_CHECKING:
    from sqlite3 import Connection


class Spill:
    """The file is opened when it is first needed. It has no name, so even a killed run leaves
    nothing behind, and nothing but this object reads or writes it.
    """

    def __init__(self) -> None:
        self._database: Connection | None = None
        self._layouts: dict[Layout, int] = {}
        """Numbered, since one may be larger than all the rest of an evaluation."""
        self._alive = weakref.WeakValueDictionary[bytes, Evaluation]()
        """Methods compare evaluations by identity, so one that is still held is never copied."""

    def __iter__(self) -> Iterator[Evaluation]:
        if self._database:
            for row in self._database.execute("SELECT * FROM evaluations ORDER BY rowid"):
                yield self._loaded(*row)

    def __contains__(self, key: bytes) -> bool:
        query = "SELECT 1 FROM evaluations WHERE key = ?"
        return bool(self._database and self._database.execute(query, [key]).fetchone())

    def __getitem__(self, key: bytes) -> Evaluation:
        if evaluation := self._alive.get(key):
            return evaluation
        query = "SELECT * FROM evaluations WHERE key = ?"
        if self._database and (row := self._database.execute(query, [key]).fetchone()):
            return self._loaded(*row)
        raise KeyError(key)

    def update(self, evaluations: Mapping[bytes, Evaluation]) -> None:
        """Add all, or else raise `OSError` and add none."""
        try:
            import sqlite3  # A cluster's own build of Python may lack it.
        except ImportError as error:
            raise OSError(error) from error
        rows = ((key, *self._dumped(each)) for key, each in evaluations.items())
        try:
            if not self._database:
                # A run may begin on one thread and end on another, but is never on two at once.
                database = sqlite3.connect("", check_same_thread=False)
                weakref.finalize(self, database.close)
                database.execute("CREATE TABLE evaluations (key BLOB UNIQUE, layout, fields)")
                self._database = database
            with self._database:
                self._database.executemany("INSERT INTO evaluations VALUES (?, ?, ?)", rows)
        except (sqlite3.Error, OverflowError) as error:
            raise OSError(error) from error
        self._alive.update(evaluations)

    def _dumped(self, evaluation: Evaluation) -> tuple[int, bytes]:
        fields = dict(vars(evaluation))
        layout = self._layouts.setdefault(fields.pop("layout"), len(self._layouts))
        # Only a failure can hold an object of the user's, and plain pickling is faster.
        return layout, (pickle if evaluation.ok else cloudpickle).dumps(fields, protocol=5)

    def _loaded(self, key: bytes, layout: int, fields: bytes) -> Evaluation:
        if not (evaluation := self._alive.get(key)):
            evaluation = Evaluation(layout=list(self._layouts)[layout], **pickle.loads(fields))
            self._alive[key] = evaluation
        return evaluation

"""A job's [objective]: one output, several whose front is wanted, or a fit."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from parmin.jobs.constants import Constants
from parmin.jobs.fit import Fit
from parmin.jobs.keys import as_table, must_be
from parmin.problem.errors import InputError

SENSES = "minimize", "maximize"
FIT_KEYS = "fit", "data", "loss"

MOST_OBJECTIVES = 3


@dataclass(frozen=True)
class Objective:
    minimized: tuple[str, ...] = ()
    """That of a fit is only the name of its loss."""
    maximized: tuple[str, ...] = ()
    fit: Fit | None = None

    @classmethod
    def parse(
        cls, entry: object, directory: Path, responses: set[str], constants: Constants
    ) -> Self:
        table = as_table(entry, "objective", (*SENSES, *FIT_KEYS))
        if "fit" in table:
            for sense in (each for each in SENSES if each in table):
                raise InputError(f"objective: give either {sense} or fit, not both")
            fit = Fit.parse(table, directory, responses, constants)
            return cls((fit.objective,), fit=fit)
        for key in (each for each in table if each not in SENSES):
            raise InputError(f'objective.{key} goes with fit, as in fit = "signal"')
        minimized, maximized = (_names(table, sense) for sense in SENSES)
        if len(names := minimized + maximized) > MOST_OBJECTIVES:
            raise InputError(
                f"objective: a front has two or three objectives, not {len(names):,}; put limits "
                "on the others under [constraints]"
            )
        for name in (each for each in names if names.count(each) > 1):
            raise InputError(f"objective: {name!r} is named twice; remove one")
        return cls(minimized, maximized)

    @property
    def names(self) -> tuple[str, ...]:
        return self.minimized + self.maximized

    @property
    def is_front(self) -> bool:
        return len(self.names) > 1


def _names(table: dict[str, Any], sense: str) -> tuple[str, ...]:
    if sense not in table:
        return ()
    names = given if isinstance(given := table[sense], list) else [given]
    if not (names and all(isinstance(name, str) for name in names)):
        wanted = 'text in quotes, or a list such as ["mass", "drift"]'
        raise must_be(f"objective.{sense}", wanted, given)
    return tuple(names)

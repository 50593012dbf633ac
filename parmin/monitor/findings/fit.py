"""How well a fit meets its data, and its part of a summary."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from parmin.monitor.findings.fit_estimates import Estimates
from parmin.monitor.text import counted, number, section
from parmin.problem.arrays import Array
from parmin.problem.cases import AT
from parmin.problem.evaluation import Block
from parmin.problem.measurements import Measurements

MOST_OUTPUTS = 12
MOST_CURVES = 64
"""With cases, each of which has its own for every output."""


@dataclass(frozen=True, eq=False)
class FittedOutput:
    name: str
    residuals: Array
    data: Measurements | None = None

    @property
    def axis(self) -> str:
        return self.data.axis if self.data else "index"

    @property
    def positions(self) -> Array:
        data = self.data
        return data.positions[data.present] if data else np.arange(float(len(self.residuals)))

    @property
    def deviations(self) -> Array:
        """The model less the readings, in the output's own unit."""
        return self.residuals * self.data.units if self.data else self.residuals

    @property
    def has_sigma(self) -> bool:
        return self.data is not None and self.data.sigma is not None

    def figures(self) -> dict[str, Any]:
        deviations = self.deviations
        worst = int(np.argmax(np.abs(deviations)))
        return {
            "output": self.name,
            "count": len(deviations),
            "missing": int(np.sum(~self.data.present)) if self.data else 0,
            "rms": float(np.hypot.reduce(deviations, initial=0.0) / np.sqrt(len(deviations))),
            "largest": float(deviations[worst]),
            "largest_at": float(self.positions[worst]),
        }

    def row(self) -> tuple[str, str, str, str]:
        found = self.figures()
        count = counted(found["count"], "reading" if self.data else "value")
        return (
            self.name,
            count + f", {found['missing']:,} missing" * (found["missing"] > 0),
            f"rms {found['rms']:.3g}",
            f"largest {found['largest']:+.3g}, at {self.axis} {number(found['largest_at'])}",
        )


@dataclass(frozen=True, eq=False)
class Misfit:
    outputs: list[FittedOutput]
    variables: int
    """Those that are not fixed."""

    @classmethod
    def of(
        cls,
        residuals: Array,
        variables: int,
        data: Sequence[Measurements] = (),
        blocks: Sequence[Block] = (),
    ) -> Self:
        """The `data` or else the `blocks` say which output each residual belongs to."""
        measured = [Block(each.name, len(each.units)) for each in data]
        if all(block.size == 1 for block in blocks):  # Single numbers say more in one chart.
            blocks = [Block("residuals", len(residuals))]
        blocks = measured or blocks
        parts = np.split(residuals, np.cumsum([block.size for block in blocks])[:-1])
        by_output = {each.name: each for each in data}
        outputs = [
            FittedOutput(name, part, by_output.get(name))
            for (name, size), part in zip(blocks, parts, strict=True)
            if size  # One case may have no reading of an output.
        ]
        return cls(outputs, variables)

    @property
    def degrees_of_freedom(self) -> int:
        return sum(len(each.residuals) for each in self.outputs) - self.variables

    @property
    def reduced_chi_square(self) -> float | None:
        """It means something only if every reading has a standard deviation."""
        if self.degrees_of_freedom < 1 or not all(each.has_sigma for each in self.outputs):
            return None
        total = sum(float(each.residuals @ each.residuals) for each in self.outputs)
        return total / self.degrees_of_freedom

    def figures(self) -> dict[str, Any]:
        return {
            "outputs": [each.figures() for each in self.outputs],
            "degrees_of_freedom": self.degrees_of_freedom,
            "reduced_chi_square": self.reduced_chi_square,
        }

    @property
    def shown(self) -> list[FittedOutput]:
        has_cases = any(AT in each.name for each in self.outputs)
        return self.outputs[: MOST_CURVES if has_cases else MOST_OUTPUTS]

    def rows(self) -> list[tuple[str, str, str, str]]:
        rows, rest = [each.row() for each in self.shown], len(self.outputs) - len(self.shown)
        return rows + [(f"and {rest:,} more", "", "", "")] * (rest > 0)

    @property
    def goodness(self) -> str:
        if (value := self.reduced_chi_square) is None:
            return ""
        freedom = f"{counted(self.degrees_of_freedom, 'degree')} of freedom"
        return (
            f"Reduced chi-square {value:.3g}, with {freedom}. It is near 1 if the model and sigma "
            "are right."
        )


def fit_sections(misfit: Misfit, estimates: Estimates | None) -> list[str]:
    """For a terminal."""
    residuals = "\n  ".join(filter(None, [section("Residuals", misfit.rows()), misfit.goodness]))
    if not estimates:
        return [residuals]
    return [
        section(estimates.intervals_title, estimates.interval_rows()),
        "\n  ".join(filter(None, [residuals, estimates.warning])),
        section("Strong correlations", estimates.correlation_rows()),
    ]


def fit_fields(misfit: Misfit, estimates: Estimates | None) -> dict[str, Any]:
    """For JSON."""
    correlations = [each._asdict() for each in estimates.correlations] if estimates else []
    return misfit.figures() | {"correlations": correlations}

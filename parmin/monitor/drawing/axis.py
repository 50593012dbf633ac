"""An axis of a chart: where each value lies on it, and which values are labelled."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from parmin.monitor.text import number

STEPS = 4
"""Between the labels of an axis. No more fit a small chart."""

MARGIN = 0.04
"""Of the span, at each end of a linear axis, so that no dot is cut."""

LARGEST = 1e300
"""Values are drawn no further out, so that the span between two is finite."""

WIDE = 100
"""Of values that span this factor, a linear axis shows the larger ones only."""

VISIBLE = 0.03
"""Two values that are a smaller share of the axis apart look alike."""

NEGLIGIBLE = 1e-6
"""A smaller change, relative to the value, is the last polish and not part of the course."""

MOST_DECADES = 16
"""Below the largest distance from a goal. What is smaller still is rounding."""


@dataclass(frozen=True)
class Axis:
    """Linear within about a `unit` of the `centre`, and logarithmic in the distance beyond."""

    ticks: Mapping[float, str]
    low: float
    high: float
    centre: float = 0.0
    unit: float = math.inf

    @classmethod
    def linear(cls, values: Iterable[float]) -> Self:
        low, high = _range(values)
        size = max(abs(low), abs(high))
        if (span := high - low) <= max(1e-12 * size, 1 / LARGEST):
            return cls({low: _label(low, 7)}, low - (size or 1), low + (size or 1))
        low, high, step = low - MARGIN * span, high + MARGIN * span, round_step(span, STEPS + 1)
        ticks = [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
        digits = max(6, math.ceil(math.log10(max(size / step, 1))) + 1)
        return cls({tick: _label(tick, digits) for tick in ticks}, low, high)

    @classmethod
    def counting(cls, last: int) -> Self:
        """Whole numbers from zero."""
        last = max(last, 1)
        ticks = range(0, last + 1, math.ceil(round_step(last, STEPS + 2)))
        return cls({tick: str(tick) for tick in ticks}, 0, last)

    @classmethod
    def logarithmic(cls, values: Iterable[float]) -> Self:
        """Zero gets a line of its own, below the others. Within a decade, the axis is linear."""
        values = list(values)
        if not (positive := [max(value, 1 / LARGEST) for value in values if value > 0]):
            return cls.linear(values)
        least, greatest = _range(positive)
        has_zero = len(positive) < len(values)
        if greatest < 10 * least and not has_zero:
            return cls.linear(values)
        first, last = math.floor(math.log10(least)), math.ceil(math.log10(greatest))
        step = max(math.ceil((last - first) / STEPS), 1)
        ticks = {10.0**k: _label(10.0**k) for k in range(last, first - 1, -step)}
        if has_zero:
            return cls(ticks | {0.0: "0"}, 0.0, 10.0**last, unit=10.0 ** max(first - step, -306))
        return cls(ticks, 10.0**first, 10.0**last, unit=10.0 ** (first - 6))

    @classmethod
    def spanning(cls, values: Iterable[float]) -> Self:
        """Logarithmic if they are positive and far apart."""
        low, high = _range(values)
        return (cls.logarithmic if 0 < WIDE * low <= high else cls.linear)([low, high])

    @classmethod
    def around(cls, values: Iterable[float], goal: float) -> Self:
        """Logarithmic in the distance from the goal, to either side. Labels give that distance."""
        gaps = [gap for value in values if (gap := _drawable(value) - _drawable(goal))]
        if not (sizes := [abs(gap) for gap in gaps if _matters(gap, goal)]):
            return cls.linear([goal, *(goal + gap for gap in gaps)])
        largest = math.ceil(math.log10(max(sizes)))
        finest = max(math.floor(math.log10(min(sizes))), largest - MOST_DECADES) - 1
        reaches = {
            sign: math.ceil(math.log10(reach))
            for sign in (-1, 1)
            if (reach := max(sign * gap for gap in gaps)) > 10.0**finest
        }
        step = math.ceil(sum(reach - finest for reach in reaches.values()) / (STEPS + 1))
        ticks = {goal: _label(goal, 7)} | {
            goal + sign * 10.0**k: "+" * (sign > 0) + _label(sign * 10.0**k)
            for sign, reach in reaches.items()
            for k in range(reach, finest + step - 1, -step)
        }
        ends = [goal, *(goal + sign * 10.0**reach for sign, reach in reaches.items())]
        return cls(ticks, min(ends), max(ends), goal, 10.0**finest)

    @classmethod
    def of_course(cls, values: Iterable[float], goal: float) -> Self:
        """The plainest axis on which three quarters of the way to the goal can be seen."""
        values = list(values)
        underway = [value for value in values if _matters(value - goal, goal)]
        plain = [cls.linear(values), *([cls.logarithmic(values)] if min(values) >= 0 else [])]
        for axis in plain:
            hidden = sum(abs(axis.share(value) - axis.share(goal)) < VISIBLE for value in underway)
            if 4 * hidden <= len(underway):
                return axis
        return cls.around(values, goal)

    @classmethod
    def between(cls, low: float, high: float, is_logarithmic: bool = False) -> Self:
        """From exactly one bound to the other, without labels."""
        unit = max(NEGLIGIBLE * low, 1 / LARGEST) if is_logarithmic else math.inf
        return cls({}, low, high, unit=unit)

    def share(self, value: float) -> float:
        """From 0 at the low end to 1 at the high end. What lies beyond is put at the end."""
        low, high = self._ends
        return (
            min(max((self._stretched(value) - low) / (high - low), 0.0), 1.0) if low < high else 0.5
        )

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return self._stretched(self.low), self._stretched(self.high)

    def _stretched(self, value: float) -> float:
        gap = _drawable(value) - _drawable(self.centre)
        if math.isinf(self.unit):
            return gap
        return math.copysign(math.log10(abs(gap) + self.unit) - math.log10(self.unit), gap)


def round_step(span: float, count: int) -> float:
    """1, 2 or 5 times a power of ten, that covers the span in at most `count` steps."""
    power = 10.0 ** math.floor(math.log10(span / count))
    return next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power * count >= span)


def _matters(gap: float, goal: float) -> bool:
    return abs(gap) > max(NEGLIGIBLE * abs(goal), 1 / LARGEST)


def _range(values: Iterable[float]) -> tuple[float, float]:
    drawable = list(map(_drawable, values))
    return min(drawable), max(drawable)


def _drawable(value: float) -> float:
    return min(max(float(value), -LARGEST), LARGEST)


def _label(value: float, digits: int = 5) -> str:
    """With a short exponent: 1e-5 and 1e6."""
    mantissa, _, exponent = number(value, digits).partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa

"""Charts as SVG, which need neither a script nor a plotting library."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias
from xml.etree.ElementTree import Element

from parmin.monitor.drawing.axis import Axis
from parmin.monitor.drawing.markup import legend, note, tag
from parmin.monitor.text import evenly, shortened

Point: TypeAlias = tuple[float, float]

SMALL = 320, 190
LARGE = 560, 300
TOP, RIGHT_MARGIN, BOTTOM_MARGIN = 10, 18, 36
DIGIT_WIDTH = 6.5

MOST_POINTS = 300
"""Of a line: about one for each unit of width."""

MOST_DOTS = 50
"""On a line. More would merge."""

LONGEST_CAPTION = 40


@dataclass(frozen=True)
class Axes:
    """Its methods make marks from values, and `figure` puts those in a frame."""

    x: Axis
    y: Axis
    size: tuple[int, int] = SMALL

    def across(self, x: float) -> float:
        return round(self._left + (self._right - self._left) * self.x.share(x), 1)

    def down(self, y: float) -> float:
        return round(self._bottom - (self._bottom - TOP) * self.y.share(y), 1)

    def line(self, points: Iterable[Point], style: str = "curve") -> Element:
        return tag("polyline", points=self._places(points), class_=style)

    def dots(self, points: Iterable[Point], style: str = "dot", radius: float = 2.3) -> Element:
        circles = (tag("circle", cx=self.across(x), cy=self.down(y), r=radius) for x, y in points)
        return tag("g", *circles, class_=style)

    def shades(
        self, points: Iterable[Point], shares: Iterable[float], radius: float = 4.5
    ) -> Element:
        """Dots, from hollow for a share of 0 to solid for 1."""
        dots = self.dots(points, "shade", radius)
        for dot, share in zip(dots, shares, strict=True):
            dot.set("fill-opacity", f"{share:.2f}")
        return dots

    def cloud(self, points: Iterable[Point], style: str = "cloud") -> Element:
        """Any number of faint dots. Those outside are left out, and those that overlap are one."""
        inside = ((x, y) for x, y in points if self.x.holds(x) and self.y.holds(y))
        cells = {(round(self.across(x) / 3), round(self.down(y) / 3)) for x, y in inside}
        return tag("path", d="".join(f"M{3 * x} {3 * y}h0" for x, y in sorted(cells)), class_=style)

    def band(self, x: Sequence[float], low: Sequence[float], high: Sequence[float]) -> Element:
        outline = [*zip(x, low, strict=True), *zip(x[::-1], high[::-1], strict=True)]
        return tag("polygon", points=self._places(outline), class_="area")

    def level(self, y: float) -> Element:
        return self.line([(self.x.low, y), (self.x.high, y)], "level")

    def barrier(self, x: float) -> Element:
        return self.line([(x, self.y.low), (x, self.y.high)], "barrier")

    def ring(self, point: Point, label: str = "") -> Element:
        """The label is on the side that has more room."""
        x, y = self.across(point[0]), self.down(point[1])
        anchor, shift = ("start", 9) if self.x.share(point[0]) < 0.7 else ("end", -9)
        words = tag("text", label, x=x + shift, y=max(y - 7, TOP), text_anchor=anchor)
        return tag("g", tag("circle", cx=x, cy=y, r=6), words if label else None, class_="ring")

    def figure(self, title: str, caption: str, lines: Mapping[str, list[Element]]) -> Element:
        """Each of the `lines` gets a colour and, if it has a name, a place in the legend."""
        marks = (tag("g", *each, class_=f"line{k}") for k, each in enumerate(lines.values()))
        box, style = (
            f"0 0 {self.size[0]} {self.size[1]}",
            "large" if self.size == LARGE else "small",
        )
        drawing = tag("svg", *self._frame(caption), *marks, viewBox=box, role="img", class_=style)
        names = {k: shortened(name, LONGEST_CAPTION) for k, name in enumerate(lines) if name}
        return tag("figure", tag("figcaption", title), drawing, legend(names) if names else None)

    def _frame(self, caption: str) -> Iterator[Element]:
        left, right, bottom = self._left, self._right, self._bottom
        caption = shortened(caption, LONGEST_CAPTION)
        yield tag("text", caption, x=(left + right) / 2, y=bottom + 32, text_anchor="middle")
        for tick, label in self.y.ticks.items():
            yield tag("path", d=f"M{left} {self.down(tick)}H{right}", class_="rule")
            style = "goal" if self.y.centre and tick == self.y.centre else "tick"
            y = self.down(tick) + 4
            yield tag("text", label, x=left - 6, y=y, text_anchor="end", class_=style)
        free = 0.0
        for tick, label in sorted(self.x.ticks.items()):
            half = DIGIT_WIDTH * len(label) / 2
            yield tag("path", d=f"M{self.across(tick)} {TOP}V{bottom}", class_="rule light")
            # A long label must neither run into the one before it, nor out of the picture.
            if (x := min(self.across(tick), self.size[0] - half)) - half >= free:
                yield tag("text", label, x=x, y=bottom + 16, text_anchor="middle")
                free = x + half + DIGIT_WIDTH

    def _places(self, points: Iterable[Point]) -> str:
        return " ".join(f"{self.across(x)},{self.down(y)}" for x, y in points)

    @cached_property
    def _left(self) -> float:
        # On a narrow page, a large chart shrinks and its text does not.
        width = DIGIT_WIDTH * (1.4 if self.size == LARGE else 1)
        return round(10 + width * max(4, *map(len, self.y.ticks.values())))

    @property
    def _right(self) -> float:
        return self.size[0] - RIGHT_MARGIN

    @property
    def _bottom(self) -> float:
        return self.size[1] - BOTTOM_MARGIN


@dataclass(frozen=True)
class Curve:
    title: str
    points: list[tuple[int, float]]
    """Rounds, and the value after them."""
    is_logarithmic: bool = False
    others: tuple["Curve", ...] = ()
    """Drawn on the same axes, each with its title in a legend."""
    goal: float | None = None
    """The value on which the lines close in, unless that is the last."""
    is_scattered: bool = False
    """Its points are not joined."""

    @property
    def lines(self) -> list["Curve"]:
        return [each for each in (self, *self.others) if each.points]

    @cached_property
    def axis(self) -> Axis:
        values = [value for each in self.lines for _, value in each.points]
        if self.is_logarithmic:
            return Axis.logarithmic(values)
        return Axis.of_course(values, values[-1] if self.goal is None else self.goal)


def grid(figures: Iterable[Element], style: str = "") -> Element:
    return tag("div", *figures, class_=f"charts {style}".strip())


def charts(curves: Iterable[Curve], nrounds: int = 0) -> Element:
    """Each reaches to its last point, or to `nrounds` if that is further."""
    drawn = [each for each in curves if each.lines]
    is_relative = any(each.axis.centre for each in drawn)
    key = note("On an axis with a bold label, the other labels are distances from that value.")
    # A search has a single chart, with much in it.
    size = LARGE if len(drawn) == 1 and drawn[0].others else SMALL
    figures = grid((_chart(each, nrounds, size) for each in drawn), "wide" * (size == LARGE))
    return tag("div", figures, key if is_relative else None)


def _chart(curve: Curve, nrounds: int, size: tuple[int, int]) -> Element:
    last = max(nrounds, *(rounds for each in curve.lines for rounds, _ in each.points))
    axes = Axes(Axis.counting(last), curve.axis, size)
    drawn = {each.title if curve.others else "": _marks(axes, each) for each in curve.lines}
    return axes.figure(curve.title, "rounds", drawn)


def _marks(axes: Axes, line: Curve) -> list[Element]:
    points = evenly(line.points, MOST_POINTS)
    if line.is_scattered:
        return [axes.dots(points, radius=3)]
    return [axes.line(points), axes.dots(points if len(points) <= MOST_DOTS else ())]

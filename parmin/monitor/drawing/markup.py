"""HTML as a tree of elements, so that no text can ever become markup."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import TypeAlias
from xml.etree.ElementTree import Element, tostring

from parmin.monitor.text import printable_lines

Content: TypeAlias = Element | str | None

STYLE = """
:root { color-scheme: light dark; --ink: #1c2430; --faint: #5f6b7a; --rule: #dfe3e8;
  --paper: #fff; --accent: #2563b8; --good: #1a7f4b; --bad: #c6362c; --warn: #a86500 }
@media (prefers-color-scheme: dark) { :root { --ink: #e4e8ee; --faint: #9aa5b3; --rule: #333b46;
  --paper: #151a21; --accent: #6ea8f5; --good: #4cc38a; --bad: #f2766c; --warn: #e5a84b } }
body { font: 15px/1.45 system-ui, sans-serif; color: var(--ink); background: var(--paper);
  max-width: 960px; margin: 0 auto; padding: 20px 24px; overflow-wrap: break-word }
h1 { font-size: 22px; margin: 0 0 4px } h2 { font-size: 17px; margin: 28px 0 8px }
h3 { font-size: 15px; margin: 20px 0 0 } figure table { font-size: 13px }
p { margin: 4px 0 } dt, th, .note { color: var(--faint); font-size: 13px; font-weight: 400 }
.good { color: var(--good) } .bad { color: var(--bad) } .warn { color: var(--warn) }
dl { display: flex; flex-wrap: wrap; gap: 8px 26px; margin: 16px 0 }
dl div { max-width: 100% } dd { margin: 0; white-space: nowrap; font-size: 20px; font-weight: 600 }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: baseline; padding: 3px 16px 3px 0;
  border-bottom: 1px solid var(--rule); max-width: 32em }
.number { white-space: nowrap; max-width: none } .scrolling { overflow: auto }
@media screen { .scrolling:has(table) { max-height: 50em } }
.scrolling th { position: sticky; top: 0; background: var(--paper) }
.scrolling > svg { min-width: 640px } figure svg text { font-size: 10px }
td:has(svg) { width: 26%; min-width: 90px } figure td:has(svg) { width: 45% }
td svg { width: 100%; height: 12px; overflow: visible }
pre { white-space: pre-wrap; font-size: 12px } summary { cursor: pointer }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(270px, 100%), 1fr));
  gap: 12px; margin-top: 12px }
figure { margin: 0; max-width: 480px; min-width: 0 }
figcaption { font-size: 13px; font-weight: 600 }
svg text { font-size: 11px; fill: var(--faint) } svg .rule { stroke: var(--rule) }
svg .curve { stroke: var(--accent); stroke-width: 1.8; fill: none; stroke-linejoin: round }
svg .dot { fill: var(--accent) } svg .busy { stroke: var(--accent) }
svg .bar { stroke: var(--accent) } svg .zero { stroke: var(--faint) }
svg .band { stroke: var(--accent); stroke-width: 2; stroke-linecap: round; opacity: .6 }
.pairs { grid-template-columns: repeat(auto-fit, minmax(min(340px, 100%), 1fr)) }
.wide { grid-template-columns: repeat(auto-fit, minmax(min(290px, 100%), 1fr)) }
.wide figure { max-width: 620px } .scrolling + .scrolling { margin-top: 16px }
svg .barrier { stroke: var(--bad); stroke-width: 1.5; stroke-dasharray: 2 3 }
.beside { grid-template-columns: minmax(0, 3fr) minmax(0, 2fr); gap: 12px 24px }
.beside .charts { margin: 0 }
@media (max-width: 700px) { .beside { display: block } }
@media (max-width: 500px) { table { font-size: 13px } th, td { padding-right: 10px }
  figure .large text { font-size: 14px } }
.line1 { --accent: #d9730d } .line2 { --accent: #2f9e6b } .line3 { --accent: #c2489b }
.line4 { --accent: #8a63d2 } .line5 { --accent: #8a8f98 }
.legend span { color: var(--accent); font-size: 12px; margin-right: 12px; white-space: nowrap }
.legend { display: flex; flex-wrap: wrap } th .legend { margin: 0; font-weight: 700 }
svg .failed { stroke: var(--bad) } svg .edge { fill: var(--warn) }
svg .goal { fill: var(--ink); font-weight: 600 }
svg .light { opacity: .5 }
svg .level { stroke: var(--faint); stroke-dasharray: 4 3; fill: none }
svg .shade { fill: var(--accent); stroke: var(--accent); stroke-width: .8 }
svg .area { fill: var(--accent); opacity: .2 }
svg .cloud { stroke: var(--faint); stroke-width: 4; stroke-linecap: round; opacity: .4 }
svg .cloud.failed { stroke: var(--bad); opacity: .25 }
svg .ring circle { stroke: var(--ink); stroke-width: 1.2; fill: none }
svg .ring text { fill: var(--ink); stroke: var(--paper); stroke-width: 3; paint-order: stroke }
"""

_TONES = {
    **dict.fromkeys(("solved", "target"), "good"),
    **dict.fromkeys(("running", "waiting", "not begun"), ""),
    **dict.fromkeys(("budget", "interrupted"), "warn"),
}

_FIGURE = re.compile(r"[-+/≥≤=.,(\de ]*\d[%)]*")
"""A cell with nothing but a number, its relation or its error."""

_HYPHENATED = re.compile(r"(-?\d[\d.]*e?(?:-\d+)+)")
"""Such as 1e-09, or a date. A browser would end a line after the minus."""


def tag(name: str, /, *content: Content, **attributes: object) -> Element:
    """An attribute's name has `_` for `-`, and may end in one, as `class_` must."""
    named = {key.rstrip("_").replace("_", "-"): str(value) for key, value in attributes.items()}
    element = Element(name, named)
    for part in content:
        if isinstance(part, Element):
            element.append(part)
        elif part and len(element):
            element[-1].tail = (element[-1].tail or "") + printable_lines(part)
        elif part:
            element.text = (element.text or "") + printable_lines(part)
    return element


def html(element: Element) -> str:
    return tostring(element, encoding="unicode", method="html")


def embedded(element: Element) -> str:
    """For another's page, such as a notebook, which must keep its own style."""
    rules = STYLE.replace(":root", "&").replace("body {", "& {")
    compact = "margin: 0; padding: 8px 12px; h2 { margin-top: 8px }"
    style = tag("style", f".parmin {{{rules} & {{ {compact} }} }}")
    return html(tag("div", style, element, class_="parmin"))


def figures(values: Mapping[str, str]) -> Element:
    pairs = (tag("div", tag("dt", caption), tag("dd", text)) for caption, text in values.items())
    return tag("dl", *pairs)


def table(captions: Sequence[Content], rows: Iterable[Sequence[Content]]) -> Element:
    """A column in which there is nothing to show is left out."""
    rows = list(rows)
    is_used = [any(each not in (None, "") for each in column) for column in zip(*rows, strict=True)]
    head = [tag("th", caption) for caption in compress(captions, is_used)]
    body = (tag("tr", *map(cell, compress(row, is_used))) for row in rows)
    return scrolling(tag("table", tag("tr", *head) if head else None, *body))


def cell(content: Content) -> Element:
    if not isinstance(content, str):
        return tag("td", content)
    if _FIGURE.fullmatch(content):
        return tag("td", content, class_="number")
    return tag("td", *prose(content))


def prose(text: str) -> list[Content]:
    """Text whose lines do not end within a number."""
    parts = enumerate(_HYPHENATED.split(text))
    return [tag("span", part, class_="number") if k % 2 else part for k, part in parts]


def bar(share: float, is_signed: bool = False) -> Element:
    """For a table. A signed one goes to either side from the middle."""
    ends = (0.5, 0.5 + share / 2) if is_signed else (0.0, share)
    x1, x2 = (f"{end:.1%}" for end in ends)
    line = tag("line", x1=x1, x2=x2, y1=7, y2=7, stroke_width=10, class_="bar")
    return tag("svg", line, class_="line1" if share < 0 else "line0")


def scrolling(element: Element) -> Element:
    """For what may be wider than the page."""
    return tag("div", element, class_="scrolling")


def note(text: str) -> Element:
    return tag("p", *prose(text), class_="note")


def legend(names: Mapping[int, str]) -> Element:
    """Each name in the colour that has its number."""
    words = (tag("span", name, class_=f"line{colour}") for colour, name in names.items())
    return tag("p", *words, class_="legend")


def state_word(state: str, text: str = "") -> Element:
    """The `text` or the state itself, in the colour of the state."""
    return tag("b", text or state, class_=_TONES.get(state, "bad"))


def verdict(state: str, message: str) -> Element:
    return tag("p", state_word(state, f"{state.capitalize()}. "), *prose(message))

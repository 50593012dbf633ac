"""What every report is set in: one HTML page, which has no script and loads nothing."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element

from parmin.monitor.drawing.markup import STYLE, html, tag

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def page(title: str, body: Iterable[Element]) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"parmin: {title}"),
        tag("style", STYLE),
    )
    return f"<!doctype html>\n{html(tag('html', head, tag('body', *body), lang='en'))}\n"

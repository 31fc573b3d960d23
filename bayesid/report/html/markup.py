"""Building HTML so that a text is escaped unless it was made here."""

import html
from collections.abc import Iterable, Sequence

from bayesid.report.cells import printable

_VOID = {"img", "meta"}


class Markup(str):
    """HTML that is safe as it stands."""


type Content = str | Iterable[Content]


def tag(name: str, /, *content: Content, **attributes: str) -> Markup:
    """An element. In an attribute's name, a last `_` is dropped and any other is a hyphen."""
    settings = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(printable(value))}"'
        for key, value in attributes.items()
        if value
    )
    if name in _VOID:
        return Markup(f"<{name}{settings}>")
    return Markup(f"<{name}{settings}>{_joined(content)}</{name}>")


def table(headings: Sequence[str], rows: Iterable[Sequence[Content]], kind: str = "") -> Markup:
    """Each row's first cell heads it. On a narrow screen the table scrolls, not the page."""
    head = (
        tag("thead", tag("tr", (tag("th", x, scope="col") for x in headings))) if headings else ""
    )
    body = (
        tag("tr", tag("th", first, scope="row"), (tag("td", cell) for cell in rest))
        for first, *rest in rows
    )
    return tag("div", tag("table", head, tag("tbody", body), class_=kind), class_="scroll")


def _joined(content: Content) -> str:
    if isinstance(content, str):
        return content if isinstance(content, Markup) else html.escape(printable(content))
    return "".join(map(_joined, content))

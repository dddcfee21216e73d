"""Elements of a page. All text goes through ElementTree, which escapes it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias
from xml.etree.ElementTree import Element

Content: TypeAlias = Element | str | None


def element(tag: str, /, *contents: Content, **attributes: object) -> Element:
    """In an attribute's name, _ stands for -, and a last one is dropped."""
    named = {key.rstrip("_").replace("_", "-"): _plain(value) for key, value in attributes.items()}
    made = Element(tag, named)
    for content in contents:
        if isinstance(content, Element):
            made.append(content)
        elif content and len(made):
            made[-1].tail = (made[-1].tail or "") + _plain(content)
        elif content:
            made.text = (made.text or "") + _plain(content)
    return made


def table(headings: Sequence[str], rows: Iterable[Sequence[Content]]) -> Element:
    """The first column names each row, and the others hold figures."""
    head = element("tr", *(element("th", heading, scope="col") for heading in headings))
    body = (
        element("tr", element("th", name, scope="row"), *(element("td", cell) for cell in cells))
        for name, *cells in rows
    )
    whole = element("table", element("thead", head), element("tbody", *body))
    return element("div", whole, class_="scrolls")


def section(title: str, *contents: Content) -> Element:
    return element("section", element("h2", title), *contents)


def paragraph(*sentences: str) -> Element | None:
    return element("p", " ".join(filter(None, sentences))) if any(sentences) else None


def bullets(items: Sequence[str]) -> Element | None:
    return element("ul", *(element("li", item) for item in items)) if items else None


def figure(value: complex | None, digits: int = 4) -> str:
    return "" if value is None else f"{value + 0:.{digits}g}".replace("-", "−")


def _plain(value: object) -> str:
    """Without control characters, or marks that turn the writing's direction."""
    text = f"{value:.1f}" if isinstance(value, float) else str(value)
    return "".join(char if char.isprintable() else " " for char in text)

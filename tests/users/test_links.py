"""Every relative link in the README and the manual leads to a file, and to a heading in it."""

import re
from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def _tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def _anchors(page):
    """As GitHub makes them: lower case, no punctuation, and a number on a repeated heading."""
    tokens, seen = _tokens(page), Counter()
    for position, token in enumerate(tokens):
        if token.type == "heading_open":
            title = "".join(part.content for part in tokens[position + 1].children)
            anchor = re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
            yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
            seen[anchor] += 1


def _links(page):
    for token in _tokens(page):
        for part in token.children or ():
            if link := part.attrGet("href") or part.attrGet("src"):
                yield link


def _broken_links(page):
    broken = []
    for link in _links(page):
        url = urlsplit(link)
        if url.scheme or url.netloc:
            continue
        target = page.parent / unquote(url.path) if url.path else page
        if not target.exists() or (url.fragment and unquote(url.fragment) not in _anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    assert _broken_links(page) == []


def test_every_image_is_shown():
    linked = {(page.parent / link).resolve() for page in PAGES for link in _links(page)}
    assert {image.resolve() for image in ROOT.glob("docs/images/*")} - linked == set()


def test_a_missing_file_or_heading_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `bp` problem, twice\n\n"
        "```sh\n# A comment\n```\n\n"
        "[good](page.md#the-bp-problem-twice) [bad](#a-comment) ![bad](absent.png)\n"
    )
    assert _broken_links(page) == ["#a-comment", "absent.png"]

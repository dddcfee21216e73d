"""Graphs saved by other tools: GML, GraphML, edge lists and adjacency lists."""

from __future__ import annotations

import csv
import re
import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

from dsrnode.errors import InputError
from dsrnode.topology.graph import Link, Topology, check_size
from dsrnode.topology.names import names_for, natural_key

Row: TypeAlias = tuple[int, list[str]]  # the line's number, and its cells

_GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_FROM_YED = re.compile(r'yworks\.com/xml|Creator\s+"yFiles"')
_HEADINGS = {
    ("source", "target"),
    ("source", "destination"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
}
_HEADER_ROWS = 5  # searched for a header, since a few lines of title may stand above it
_SORTED_CHARACTERS = 200  # of a label; Python refuses to read thousands of digits as one number
_CAUSE_CHARACTERS = 200  # of networkx's message, which may quote much of the file
_ARROWS = ("<->", "->", "<-", "--")
_ARROW = re.compile(r"\s*(<->|->|<-|(?<=\s)--(?=\s))\s*")
_WEIGHT = re.compile(r"[-+]?[0-9.,]+(e[-+]?[0-9]+)?", re.IGNORECASE)


def looks_like_toml(text: str) -> bool:
    return bool(re.search(r"^(nodes|links|one_way)[ \t]*=[ \t]*\[", text, re.MULTILINE))


def from_text(text: str, suffix: str) -> Topology:
    if suffix == ".graphml" or text.lstrip().startswith("<"):
        return _from_networkx(text, "GraphML")
    if suffix == ".gml" or _GML_START.search(text):
        return _from_networkx(text, "GML")
    return _from_lines(text, is_adjacency_list=suffix == ".adjlist")


def _from_networkx(text: str, kind: str) -> Topology:
    import networkx as nx

    if "<!ENTITY" in text:
        raise InputError("defines XML entities, which are not expanded. Remove its DOCTYPE.")
    try:
        with warnings.catch_warnings(action="ignore"):
            if kind == "GraphML":
                graph = nx.parse_graphml(re.sub(r"^\s*(<\?xml[^>]*\?>)?", "", text))
            else:
                # The Topology Zoo repeats links without declaring a multigraph.
                text = re.sub(r"^[ \t]*(multigraph|key)[ \t]+\d+[ \t]*$", "", text, flags=re.M)
                text = _GML_START.sub("graph [ multigraph 1 ", text, count=1)
                graph = nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label=None)
    except Exception as error:  # networkx lets errors of many kinds through on damaged files
        cause = str(error)[:_CAUSE_CHARACTERS]
        raise InputError(f"not valid {kind}: {cause}. Correct it or export it again.") from None
    labels = {node: _label(node, attributes) for node, attributes in graph.nodes(data=True)}
    edges = list(graph.edges())
    # yEd, in which the Topology Zoo was drawn, marks every graph as directed.
    if graph.is_directed() and not _FROM_YED.search(text):
        return _build(labels, [], edges)
    return _build(labels, edges, [])


def _label(node: Hashable, attributes: Mapping[str, Any]) -> str:
    return str(next((attributes[key] for key in ("label", "name") if key in attributes), node))


def _from_lines(text: str, *, is_adjacency_list: bool) -> Topology:
    lines = enumerate(text.split("\n"), 1)
    rows = [(number, cells) for number, line in lines if (cells := _cells(line, number))]
    if not rows:
        raise InputError("lists no links. Write one pair of names on each line.")
    if not is_adjacency_list:
        rows = _pairs(rows)
    labels: set[str] = set()
    links: list[Link] = []
    arcs: list[Link] = []
    for _, (first, *others) in rows:
        arrow = others.pop(0) if others and others[0] in _ARROWS else "--"
        labels.update([first, *others])
        found = [(other, first) if arrow == "<-" else (first, other) for other in others]
        (arcs if arrow in ("->", "<-") else links).extend(found)
    ordered = sorted(labels, key=lambda label: natural_key(label[:_SORTED_CHARACTERS]))
    spellings: dict[str, str] = {}
    for label in ordered:
        if spellings.setdefault(label.lower(), label) != label:
            raise InputError(
                f"{spellings[label.lower()]!r} and {label!r} differ only in letter case. "
                "Spell one node one way."
            )
    return _build(dict(zip(ordered, ordered, strict=True)), links, arcs)


def _pairs(rows: list[Row]) -> list[Row]:
    """An edge list's rows without its header and its weights."""
    is_square = len(rows) > 2 and all(len(cells) == len(rows) for _, cells in rows)
    if is_square and all({*cells} <= {"0", "1"} for _, cells in rows):
        raise InputError("is an adjacency matrix. Write one pair of names on each line instead.")
    rows = _under_header(rows)
    widths = {len(cells) for _, cells in rows if len(cells) > 1 and cells[1] not in _ARROWS}
    pairs = []
    for number, cells in rows:
        size = 3 if len(cells) > 2 and cells[1] in _ARROWS else 2
        is_weight = len(widths) == 1 and size == 2 and all(map(_WEIGHT.fullmatch, cells[2:]))
        if not all(cells[:size]) or (cells[size:] and not is_weight):
            raise InputError(
                f"line {number} is not one pair of names. Put a comma between names that "
                "hold spaces, or end the file's name in .adjlist for lists of neighbours."
            )
        pairs.append((number, cells[:size]))
    return pairs


def _under_header(rows: list[Row]) -> list[Row]:
    """The two columns that a header names; all rows if there is no header."""
    for at, (_, cells) in enumerate(rows[:_HEADER_ROWS]):
        words = [cell.lower() for cell in cells]
        for heading in _HEADINGS:
            if set(heading) <= set(words):
                ends = [words.index(word) for word in heading]
                return [
                    (number, [row[end] if end < len(row) else "" for end in ends])
                    for number, row in rows[at + 1 :]
                ]
        if len(cells) > 1:  # only a title can stand above a header
            break
    return rows


def _cells(line: str, number: int) -> list[str]:
    line = re.sub(r"(^|\s)(#|\{).*|^\s*%.*|^sep=.$", "", line).strip()  # networkx adds {attributes}
    if _ARROW.search(line):
        return _ARROW.split(line)
    delimiter = next((mark for mark in "\t;," if mark in line), " ")
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"line {number}: {error}. Write one pair of names on each line.") from None
    cells = [" ".join(cell.split()) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return [cell for cell in cells if cell] if delimiter == "\t" else cells


def _build(
    labels: Mapping[Any, str], links: Iterable[tuple[Any, Any]], arcs: Iterable[tuple[Any, Any]]
) -> Topology:
    check_size(len(labels), 0)
    names = dict(zip(labels, names_for(labels.values()), strict=True))
    both_ways, one_way = (
        [(names[first], names[second]) for first, second in pairs if first != second]
        for pairs in (links, arcs)
    )
    return Topology(names.values(), both_ways, phases=[one_way] if one_way else ())
